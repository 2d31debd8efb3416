"""A column in a few named slices, of which none is so small that it shows a single row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mienf_tf.data import Column, Table
from mienf_tf.output import labels
from mienf_tf.questions import stretches

#: A page shows no label or value that fewer rows share.
FEWEST_ROWS = 5


class Slice(NamedTuple):
    """Its `kind` is "value", "range", "missing" or "others"."""

    name: str
    rows: np.ndarray
    kind: str


def weights_of(table: Table) -> np.ndarray:
    return np.ones(table.rows) if table.weights is None else table.weights


def text_of(column: Column, value: float, spread: float | None = None) -> str:
    """Exactly, or else rounded for values of this `spread`."""
    if column.kind == "date" and spread is not None and spread > 2:
        value = np.floor(value)
    if spread is None or column.kind == "date":
        return labels.text_of(stretches.named(column, np.array([value]))[0])
    return labels.rounded(value, spread)


def of(column: Column, weights: np.ndarray, count: int) -> list[Slice]:
    """Each class, or so many ranges of a number. Rare classes are pooled, or left out."""
    members = stretches.of(column, weights, count)
    gaps = [Slice("missing", m, "missing") for m in members if np.isnan(column.values[m[0]])]
    members = members[: len(members) - len(gaps)]
    found = _classes(column, members) if column.has_few_values else _ranges(column, members)
    return [each for each in (*found, *gaps) if len(each.rows) >= FEWEST_ROWS]


def _classes(column: Column, members: list[np.ndarray]) -> list[Slice]:
    common = [rows for rows in members if len(rows) >= FEWEST_ROWS]
    found = [Slice(text_of(column, column.values[rows[0]]), rows, "value") for rows in common]
    if column.words and (ranks := labels.ranks_of([each.name for each in found])):
        found = [found[k] for k in np.argsort(ranks, kind="stable")]
    rare = [rows for rows in members if len(rows) < FEWEST_ROWS]
    return [*found, Slice("rare values", np.concatenate(rare), "others")] if rare else found


def _ranges(column: Column, members: list[np.ndarray]) -> list[Slice]:
    starts = np.array([column.values[rows].min() for rows in members])
    spread = float(np.median(np.diff(starts[1:]))) if len(starts) > 2 else float(np.ptp(starts))
    spread = spread if np.any(starts % 1) or column.kind == "date" else max(spread, 5.0)
    edges, found = [text_of(column, start, spread) for start in starts], []
    below, above = ("before", "or later") if column.kind == "date" else ("under", "or more")
    for place, rows in enumerate(members):
        if np.ptp(column.values[rows]) == 0:
            found.append(Slice(text_of(column, starts[place]), rows, "value"))
        elif place == len(members) - 1:
            found.append(Slice(f"{edges[place]} {above}", rows, "range"))
        else:
            start = f"{edges[place]} to" if place else below
            found.append(Slice(f"{start} {edges[place + 1]}", rows, "range"))
    return found


def shortened(slices: list[Slice], scores: np.ndarray, most: int) -> list[Slice]:
    """Those with the highest `scores`, in their order, and the others as one."""
    if len(slices) <= most + 1:
        return slices
    kept = sorted(np.argsort(-scores, kind="stable")[:most])
    rest = [each.rows for place, each in enumerate(slices) if place not in kept]
    return [*(slices[place] for place in kept), Slice("all others", np.concatenate(rest), "others")]


def typical(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The mean of the middle half, which no outlier sways, and that half's width."""
    known = ~np.isnan(values)
    if np.count_nonzero(known) < FEWEST_ROWS:
        return np.nan, np.nan
    values, weights = values[known], weights[known]
    order = np.argsort(values, kind="stable")
    ends = np.r_[0, np.cumsum(weights[order])] / weights.sum()
    low, high = values[order][np.searchsorted(ends[1:], [0.25, 0.75])]
    return float(2 * np.diff(ends.clip(0.25, 0.75)) @ values[order]), float(high - low)
