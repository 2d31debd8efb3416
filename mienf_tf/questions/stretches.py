"""A column's rows, cut into classes or stretches, and what another column does in each."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column

# A number gets √rows / 2 stretches, which balances their number against their rows, up to this.
_MOST = 40
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
# A target with more classes shows only its commonest.
_SHOWN_CLASSES = 7


def of(column: Column, weights: np.ndarray, count: int | None = None) -> list[np.ndarray]:
    """The rows of each, in the column's order. Tied rows stay together, and gaps come last."""
    count = count or int(np.clip(np.sqrt(len(weights)) / 2, 2, _MOST))
    places, is_gap = np.arange(len(column.counts)), np.isnan(column.values)
    if not column.has_few_values:
        sizes = np.bincount(column.places, weights * ~is_gap)
        sizes = sizes / sizes.sum()
        # A value that fills a stretch, such as an inflated zero, stands alone.
        is_common = (sizes > 1 / count) | column.atoms
        steps = np.diff(np.floor((np.cumsum(sizes) - sizes / 2) * count), prepend=0) > 0
        places = np.cumsum(steps | is_common | np.roll(is_common, 1))
    numbers = np.where(is_gap, len(weights) + 1, places[column.places])
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def stands_alone(column: Column, rows: np.ndarray) -> bool:
    """Whether a stretch is the gaps or an atom, which no curve need pass through."""
    return bool(np.isnan(column.values[rows[0]]) or column.atoms[column.places[rows[0]]])


def named(column: Column, values: np.ndarray) -> Any:
    """As the user wrote them: words, dates or numbers."""
    if column.words is not None:
        return np.array([*column.words, np.nan], object)[np.nan_to_num(values, nan=-1).astype(int)]
    return pd.to_datetime(np.round(values * 86_400), unit="s") if column.kind == "date" else values


def has_classes(column: Column) -> bool:
    return column.is_label or len(column.counts) <= _SHOWN_CLASSES


def spread_of(
    column: Column, members: list[np.ndarray], weights: np.ndarray, fewest: int = 1
) -> dict[str, Any]:
    """In each stretch: the `shares` of the `classes` that have `fewest` rows, or `quantiles`."""
    if has_classes(column):
        shown = np.sort(np.argsort(-column.counts, kind="stable")[:_SHOWN_CLASSES])
        shown = shown[column.counts[shown] >= fewest]
        values = [column.values[np.argmax(column.places == place)] for place in shown]
        shares = [
            np.bincount(column.places[m], weights[m], len(column.counts))[shown] / weights[m].sum()
            for m in members
        ]
        return {
            "classes": list(named(column, np.array(values))),
            "shares": np.array(shares).tolist(),
        }
    known = (m[~np.isnan(column.values[m])] for m in members)
    quantiles = [
        np.quantile(
            column.values[m], _QUANTILES, weights=weights[m], method="inverted_cdf"
        ).tolist()
        if len(m)
        else [np.nan] * len(_QUANTILES)
        for m in known
    ]
    return {"quantiles": quantiles}
