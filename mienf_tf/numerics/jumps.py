"""Least-squares searches for what smooth curves learn slowly: steps, and orders of columns.

A term must lower rows · log(residual sum of squares) by the log of the rows for each weight, and by
twice the log of the number of its rivals: the extended BIC of Chen and Chen (2008).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from mienf_tf.numerics.scatter import orthonormal

# A step leaves so many rows on either side, and a column has at most so many steps.
_FEWEST_ROWS, _MOST_STEPS = 4, 24
# Below so many rows the BIC's price lets chance in, in over one search of a hundred. And about so
# many degrees of freedom have gone to other terms.
_BIC_ROWS, _SPENT = 600, 8

#: The squares that a term explains, its columns, and a rank among them.
_Choice = tuple[float, tuple[int, ...], int]


def left_of(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - basis @ (basis.T @ values)


def _misfit(squares: float, rows: int) -> float:
    return (rows - _SPENT) * math.log(squares + 1e-9)


def _weight_price(rows: int) -> float:
    return math.log(max(rows, _BIC_ROWS))


def _step_price(rows: int) -> float:
    """A step's place costs about as much as two weights, since neighbouring places are alike."""
    return 2.5 * _weight_price(rows)


def _greedy_steps(ordered: np.ndarray, basis: np.ndarray, may_cut: np.ndarray) -> list[int]:
    """The best step beside the `basis`, again and again. Each is the count of rows below it."""
    rows, left, found = len(ordered), left_of(ordered, basis), list[int]()
    below = np.arange(1.0, rows + 1)
    lengths = below - np.sum(np.cumsum(basis, axis=0) ** 2, axis=1)
    while len(found) < _MOST_STEPS:
        gains = np.where(
            may_cut & (lengths > 0.5), np.cumsum(left) ** 2 / np.maximum(lengths, 0.5), 0
        )
        best, squares = int(np.argmax(gains)), float(left @ left)
        if _misfit(squares, rows) - _misfit(squares - gains[best], rows) < _step_price(rows):
            break
        step = left_of((below <= best + 1).astype(float), basis) / math.sqrt(lengths[best])
        basis, left = np.c_[basis, step], left - step * (step @ left)
        lengths -= np.cumsum(step) ** 2
        found.append(best + 1)
    return found


def _settled(ordered: np.ndarray, cuts: list[int], may_cut: np.ndarray) -> list[int]:
    """A staircase's steps, each moved to its best place between its neighbours, or dropped."""
    rows, totals, ends = (
        len(ordered),
        np.r_[0, np.cumsum(ordered)],
        [0, *sorted(cuts), len(ordered)],
    )
    noise = (ordered @ ordered - np.sum(np.diff(totals[ends]) ** 2 / np.diff(ends))) / rows
    for _ in range(2):
        place = 1
        while place < len(ends) - 1:
            first, last = ends[place - 1], ends[place + 1]
            at = np.arange(first + 1, last)
            low, whole = totals[at] - totals[first], totals[last] - totals[first]
            gains = (
                low**2 / (at - first) + (whole - low) ** 2 / (last - at) - whole**2 / (last - first)
            )
            best = int(np.argmax(gains * may_cut[at - 1]))
            if gains[best] < _step_price(rows) * noise:
                del ends[place]
            else:
                ends[place], place = int(at[best]), place + 1
    return ends[1:-1]


def steps_in(
    column: np.ndarray, curves: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where the target jumps along a column, and its fit: by a staircase, by steps on a line, or by
    steps on the smooth `curves`, of which the first is that line.
    """
    order, rows = np.argsort(column, kind="stable"), len(column)
    values, ordered, curves = column[order], target[order], np.c_[np.ones(rows), curves[order]]
    may_cut = np.r_[np.diff(values) > 0, False]
    may_cut[: _FEWEST_ROWS - 1] = may_cut[-_FEWEST_ROWS:] = False
    options = []
    for count in sorted({1, 2, min(4, curves.shape[1]), curves.shape[1]}):
        smooth = orthonormal(curves[:, :count])
        cuts = _greedy_steps(ordered, smooth, may_cut)
        cuts = _settled(ordered, cuts, may_cut) if count == 1 else sorted(cuts)
        basis = orthonormal(np.c_[smooth, np.arange(rows)[:, None] < np.array(cuts, int)])
        left = left_of(ordered, basis)
        price = count * math.log(rows) + len(cuts) * _step_price(rows)
        options.append((_misfit(left @ left, rows) + price, cuts, ordered - left))
    _, cuts, fitted = min(options, key=lambda option: option[0])
    at = np.array(cuts, int)
    return (values[at - 1] + values[at]) / 2, fitted[np.argsort(order, kind="stable")]


def order_statistic(
    columns: np.ndarray, basis: np.ndarray, target: np.ndarray
) -> tuple[Sequence[int], int] | None:
    """Some columns and a rank among them, such as their largest, if that adds to the `basis`."""
    (rows, count), left = columns.shape, left_of(target, basis)

    def best_of(subsets: Sequence[tuple[int, ...]]) -> _Choice:
        terms = left_of(np.hstack([np.sort(columns[:, each], axis=1) for each in subsets]), basis)
        gains = (left @ terms) ** 2 / (np.einsum("ij,ij->j", terms, terms) + 1e-9 * rows)
        names = [(each, rank) for each in subsets for rank in range(len(each))]
        return float(gains.max()), *names[int(np.argmax(gains))]

    return _best_subset(best_of, count, left, weights=lambda subset: 1)


def extreme_column(
    columns: np.ndarray, basis: np.ndarray, target: np.ndarray
) -> tuple[Sequence[int], int] | None:
    """Some columns and a rank, the first or the last, if it adds to know which of them holds it.

    That is the class which some scores predict.
    """
    left = left_of(target, basis)

    def gain(subset: tuple[int, ...], rank: int) -> _Choice:
        holder = (np.argmax if rank else np.argmin)(columns[:, subset], axis=1)
        # The squares between its classes. That is quick, and a little less than a regression's.
        sums, sizes = np.bincount(holder, left), np.maximum(np.bincount(holder), 1)
        return float(sums @ (sums / sizes)), subset, rank

    def best_of(subsets: Sequence[tuple[int, ...]]) -> _Choice:
        return max(gain(each, rank) for each in subsets for rank in (0, len(each) - 1))

    return _best_subset(best_of, columns.shape[1], left, weights=lambda subset: len(subset) - 1)


def _best_subset(
    best_of: Callable[[Sequence[tuple[int, ...]]], _Choice],
    count: int,
    left: np.ndarray,
    weights: Callable[[tuple[int, ...]], int],
) -> tuple[Sequence[int], int] | None:
    """Climbs from the best pair and from all columns, one column at a time."""

    def climbed(best: _Choice) -> _Choice:
        while near := [s for k in range(count) if len(s := tuple(sorted({*best[1]} ^ {k}))) > 1]:
            if (found := best_of(near))[0] <= best[0]:
                break
            best = found
        return best

    if count < 2:
        return None
    starts, rows = (list(itertools.combinations(range(count), 2)), [tuple(range(count))]), len(left)
    gain, chosen, rank = max(climbed(best_of(each)) for each in starts)
    price = weights(chosen) * _weight_price(rows) + 2 * math.log(count * 2**count)
    is_clear = _misfit(left @ left, rows) - _misfit(left @ left - gain, rows) > price
    return (chosen, rank) if is_clear else None
