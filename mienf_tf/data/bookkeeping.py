"""Columns that differ between any two exports, and say nothing of what is in them."""

from __future__ import annotations

import numpy as np

from mienf_tf.data.column import Column

# Ranges barely overlap if one table has under this share of its rows within the other's.
_OVERLAP = 0.25
# A counter's values are spread evenly: in order, they correlate so well with their ranks.
_EVEN = 0.99


def reason(column: Column, halves: list[Column]) -> str | None:
    """Why it is left out of a comparison by default. The `halves` are its rows of each table."""
    values = [each.values[~np.isnan(each.values)] for each in halves if column.width == 1]
    if not values or min(map(len, values)) < 2:
        return None
    if all(each.names_its_rows or each.names_its_subjects for each in halves):
        return "an identifier"
    if column.kind == "date":
        return "dates of two different periods" if _barely_overlap(*values) else None
    if column.kind != "number" or column.verdict is not None or not all(map(_is_even, values)):
        return None
    return "a counter" if _barely_overlap(*values) or all(map(_counts, values)) else None


def _barely_overlap(first: np.ndarray, second: np.ndarray) -> bool:
    def within(values: np.ndarray, other: np.ndarray) -> float:
        low, high = np.quantile(other, [0.01, 0.99])  # a few stray dates make no overlap
        return float(np.mean((low <= values) & (values <= high)))

    return min(within(first, second), within(second, first)) < _OVERLAP


def _is_even(values: np.ndarray) -> bool:
    """Whole numbers, mostly distinct, that fill their range evenly."""
    if np.any(values % 1) or 2 * len(np.unique(values)) <= len(values):
        return False
    # Draws from an even spread stray from it by about 0.4 / rows in this correlation.
    least = min(_EVEN, 1 - 2 / len(values))
    return bool(np.corrcoef(np.sort(values), np.arange(len(values)))[0, 1] > least)


def _counts(values: np.ndarray) -> bool:
    """They run in one direction, or are too dense for random draws to have no tie."""
    steps, is_unique = np.diff(values), len(np.unique(values)) == len(values)
    is_dense = is_unique and len(values) ** 2 > 20 * np.ptp(values)
    return bool(np.all(steps >= 0) or np.all(steps <= 0) or is_dense)
