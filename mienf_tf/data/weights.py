"""Sampling weights: how many of the population each row stands for, on any scale."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mienf_tf.data import limits
from mienf_tf.data.column import Column
from mienf_tf.data.groups import Groups
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice


def of_columns(columns: Sequence[Column], missing: str) -> np.ndarray:
    """NaN for a row whose weight is missing."""
    if len(columns) != 1 or columns[0].width != 1 or columns[0].words is not None:
        raise InputError("`weights` must be one number for each row.")
    weights = np.concatenate([np.zeros(0), *columns[0].pieces()])
    require_usable(weights, missing)
    if not np.any(weights > 0):
        raise InputError("Every weight is zero. With none above 0, `weights` has no population.")
    return weights


def require_usable(weights: np.ndarray, missing: str) -> None:
    faults = {"negative": weights < 0, "infinite": np.isinf(weights)}
    faults |= {} if missing == "drop" else {"missing (NaN)": np.isnan(weights)}
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(
                f"`weights` must be finite and at least 0, and {rows.sum():,} of them are {fault}. "
                "Give a row the weight 0 to leave it out."
            )


def remarks(weights: np.ndarray | None) -> tuple[list[Notice], list[Notice]]:
    """A note on the effective number of rows, or else a warning."""
    groups = None if weights is None else Groups(np.arange(len(weights))).weighted(weights)
    if groups is None or groups.weights is None:
        return [], []
    text = (
        f"The {len(groups.labels):,} weighted rows are worth about {groups.draws:,.0f} equal ones."
    )
    if groups.draws < limits.MIN_ROWS:
        return [], [Notice("too_few_rows", f"{text} That is too few to trust. Trim the weights.")]
    return [Notice("weighted_rows", text)], []
