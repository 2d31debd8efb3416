"""Reorderings of one side that keep all but its dependence on the other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

# With `given`, rows swap within cells of at most this many neighbours.
_CELL_ROWS = 4


class Known(Protocol):
    """What is conditioned on."""

    @property
    def numbers(self) -> np.ndarray: ...

    @property
    def codes(self) -> np.ndarray: ...


def equal_groups(
    labels: np.ndarray, rows: np.ndarray, most: int, rng: np.random.Generator, whole: bool
) -> np.ndarray:
    """At `most` so many of these rows, as [groups, as many of each]: one, unless `whole`."""
    rows = rows[np.argsort(labels[rows], kind="stable")]
    _, starts, sizes = np.unique(labels[rows], return_index=True, return_counts=True)
    # Only groups of one size can change places, and three quarters have at least this many rows.
    length = max(min(int(np.quantile(sizes, 0.25)), most // len(sizes)), 1) if whole else 1
    starts = rng.permutation(starts[sizes >= length])[:most]
    return rows[starts[:, None] + np.arange(length)]


def shuffler(
    shape: tuple[int, ...], in_time: bool, given: Known | None, rng: np.random.Generator
) -> tuple[str, Callable[[], np.ndarray]]:
    """A way to reorder y that keeps all but its dependence on x."""
    rows = shape[0] * shape[1]
    if in_time:
        return "circular shifts", lambda: np.roll(np.arange(rows), rng.integers(rows))
    if given is None:
        method = "permutations of groups" if shape[1] > 1 else "permutations"
        return method, lambda: rng.permutation(np.arange(rows).reshape(shape)).ravel()
    cell = np.empty(rows, int)
    strata = (
        np.unique(given.codes, axis=0, return_inverse=True)[1]
        if given.codes.size
        else np.zeros(rows)
    )
    members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    for index, cell_rows in enumerate(c for m in members for c in _cells(given.numbers, m)):
        cell[cell_rows] = index
    place = np.argsort(np.argsort(cell, kind="stable"))
    return "local permutations", lambda: np.lexsort((rng.random(rows), cell))[place]


def _cells(points: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """Halves the rows along their widest axis until few are left."""
    if len(rows) <= _CELL_ROWS or not points.shape[1]:
        return [rows]
    inside = points[rows]
    halves = np.array_split(rows[np.argsort(inside[:, np.argmax(inside.var(axis=0))])], 2)
    return [cell for half in halves for cell in _cells(points, half)]


def signs(labels: np.ndarray, rng: np.random.Generator) -> Callable[[], np.ndarray]:
    """A random sign for each group's rows: the wild bootstrap (Wu, 1986; Liu, 1988).

    Rows of unequal weight cannot change places. Without dependence their doubly centred scores
    have mean 0, which is all that flipping signs needs.
    """
    group = np.unique(labels, return_inverse=True)[1]
    return lambda: rng.choice([-1.0, 1.0], group.max() + 1)[group]


def thinned(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Which rows to keep for an unweighted sample of the population, by rejection sampling."""
    return rng.random(len(weights)) < weights / weights.max()
