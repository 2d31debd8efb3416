"""One column cut into cells, and the ways to smooth over them."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np
from scipy import linalg, special

from mienf_tf.data import Column

# Cells are even in normal score, out to where about this many rows are left.
_TAIL_ROWS = 2.0
# The widest kernel leaves little but the linear trend. Each next one diffuses this much less.
_LONGEST_TIME, _TIME_STEP = 1.5, 2.5
# Cells count as at least this far apart, or the eigenvalues would span too many digits.
_CLOSEST, _ROUNDING = 1e-2, 1e-9
# Values further out than about so many standard deviations are pulled in.
_TAME = 4.0
# How many rows' worth of the overall shares a class starts with.
_CLASS_PRIORS = (1000.0, 100.0, 20.0, 4.0, 1.0, 0.2, 0.0)


class Classes:
    """Cells in no order, which are smoothed towards the overall shares.

    `gains` has a row for each level of smoothing, from most to least, and a column for each of
    the `modes` of a table. Without dependence, a mode's variance is its `noise`.
    """

    def __init__(self, counts: np.ndarray) -> None:
        self.shares = counts / counts.sum()
        priors = np.array(_CLASS_PRIORS if len(counts) > 2 else [0.0])
        priors = priors[priors <= max(counts.max(), 1)]
        self.gains = counts / (counts + priors[:, None])
        self.noise = 1 - self.shares
        #: About how many directions a weak dependence may take.
        self.freedom = len(counts) - 1

    def recounted(self, counts: np.ndarray) -> Classes:
        return Classes(counts)

    def modes(self, table: np.ndarray) -> np.ndarray:
        """Takes shares with a row for each cell."""
        expected = self.shares[:, None] * table.sum(axis=-2, keepdims=True)
        return (table - expected) / np.sqrt(self.shares)[:, None]

    def smoothed(self, table: np.ndarray, level: int) -> np.ndarray:
        """Each cell's row over its share, leaning on other cells' rows."""
        kept = self.gains[level][:, None]
        itself, others = kept / self.shares[:, None], 1 - kept
        return (table * itself + others * table.sum(-2, keepdims=True)).astype(np.float32)


class Ordered:
    """Cells along a line, smoothed by a diffusion that keeps their shares.

    It has the interface of `Classes`. Between normal scores it is Mehler's kernel. Nothing
    diffuses into or out of the `isolated` cells.
    """

    def __init__(self, counts: np.ndarray, positions: np.ndarray, isolated: np.ndarray) -> None:
        self.shares = shares = counts / counts.sum()
        root, flow = np.sqrt(shares), np.zeros(len(counts) + 1)
        apart = np.maximum(np.diff(positions), _CLOSEST)
        speed = ~(isolated[:-1] | isolated[1:]) / apart**2
        flow[1:-1] = speed * root[:-1] * root[1:]
        rates, vectors = linalg.eigh_tridiagonal(
            (flow[:-1] + flow[1:]) / shares, -speed, check_finite=False
        )
        # Isolated cells give several modes that never fade, so none need be the constant one.
        along = root @ vectors
        self._vectors = vectors / root[:, None]
        self._centred = (self._vectors - along).T
        self.noise = 1 - along**2
        steps = math.log(_LONGEST_TIME * max(rates[-1], 1)) / math.log(_TIME_STEP)
        times = _LONGEST_TIME / _TIME_STEP ** np.arange(math.ceil(steps) + 1)
        self.gains = np.exp(-np.append(times, 0.0)[:, None] * rates)
        self.freedom = min(len(counts) - 1, 2)
        self._kernels: dict[int, np.ndarray] = {}
        self._cells = positions, isolated

    def recounted(self, counts: np.ndarray) -> Ordered:
        return Ordered(counts, *self._cells)

    def modes(self, table: np.ndarray) -> np.ndarray:
        return self._centred @ table

    def smoothed(self, table: np.ndarray, level: int) -> np.ndarray:
        if level not in self._kernels:
            kernel = (self._vectors * self.gains[level]) @ self._vectors.T
            self._kernels[level] = np.where(kernel > _ROUNDING, kernel, 0).astype(np.float32)
        return self._kernels[level] @ table


@functools.lru_cache(32)
def _at_scores(sizes: bytes, isolated: bytes) -> Ordered:
    """At each cell's mean normal score. All columns without ties share the answer."""
    counts = np.frombuffer(sizes, np.int64)
    density = np.zeros(len(counts) + 1)
    density[1:-1] = np.exp(-(special.ndtri(np.cumsum(counts[:-1]) / counts.sum()) ** 2) / 2)
    scores = (density[:-1] - density[1:]) * counts.sum() / counts / math.sqrt(2 * math.pi)
    return Ordered(counts, scores, np.frombuffer(isolated, bool))


@dataclasses.dataclass(frozen=True)
class Binned:
    """Each row's cell. `firsts` gives each cell's first place among the distinct values."""

    cells: np.ndarray
    firsts: np.ndarray
    #: Which cells hold more than one value.
    merged: np.ndarray
    axis: Classes | Ordered

    def __len__(self) -> int:
        return len(self.firsts)

    def weighted(self, weights: np.ndarray | None) -> Binned:
        """The same cells, with their shares of the population."""
        if weights is None:
            return self
        counts = np.maximum(np.bincount(self.cells, weights), 1e-6)
        return dataclasses.replace(self, axis=self.axis.recounted(counts))


def as_classes(column: Column) -> Binned:
    """A cell for each value."""
    if None not in column.cuts:
        count, axis = len(column.counts), Classes(column.counts)
        column.cuts[None] = Binned(column.places, np.arange(count), np.zeros(count, bool), axis)
    return column.cuts[None]


def binned(column: Column, cells: int, *, by_value: bool = False) -> Binned:
    """In about so many cells, which are even in normal score or else in value."""
    if column.is_label or len(column.distinct) <= 2 + column.has_gaps:
        return as_classes(column)
    if (cells, by_value) not in column.cuts:
        column.cuts[cells, by_value] = (_by_value if by_value else _by_rank)(column, cells)
    return column.cuts[cells, by_value]


def _firsts(column: Column, keys: np.ndarray, edges: np.ndarray) -> np.ndarray:
    if len(keys) <= len(edges) // 2:
        return np.arange(len(keys))
    atoms = np.flatnonzero(column.atoms)
    starts = np.concatenate([[0], np.searchsorted(keys, edges), atoms, atoms + 1])
    return np.unique(starts[starts < len(keys)])


def _cut_at(column: Column, firsts: np.ndarray, axis: Ordered) -> Binned:
    if len(firsts) == len(column.counts):
        return Binned(column.places, firsts, np.zeros(len(firsts), bool), axis)
    spans = np.diff(firsts, append=len(column.counts))
    return Binned(np.repeat(np.arange(len(firsts)), spans)[column.places], firsts, spans > 1, axis)


def _by_rank(column: Column, cells: int) -> Binned:
    counts = column.counts
    absent = counts[0] if column.has_gaps else 0
    edges = absent + _rank_edges(max(len(column.values) - absent, 5), cells)
    firsts = _firsts(column, np.cumsum(counts) - counts / 2, edges)
    sizes = np.add.reduceat(counts, firsts).astype(np.int64)
    return _cut_at(column, firsts, _at_scores(sizes.tobytes(), column.atoms[firsts].tobytes()))


def _by_value(column: Column, cells: int) -> Binned:
    """Ranks stretch the gaps between clusters, and bend a relation that is straight."""
    counts, others = column.counts, column.distinct[~column.atoms]
    low, middle, high = others[np.array([1, 10, 19]) * len(others) // 20]
    scale = _TAME * (high - low) / 3.3
    tamed = _TAME * np.arcsinh((column.distinct - middle) / scale)
    absent = counts[0] if column.has_gaps else 0
    tails = absent + _TAIL_ROWS, len(column.values) - _TAIL_ROWS
    ends = np.searchsorted(np.cumsum(counts), tails)
    firsts = _firsts(column, tamed, np.linspace(tamed[ends[0]], tamed[ends[1]], cells - 1))
    sizes = np.add.reduceat(counts, firsts)
    means = np.add.reduceat(tamed * counts, firsts) / sizes
    return _cut_at(column, firsts, Ordered(sizes, means, column.atoms[firsts]))


@functools.lru_cache(4)
def _rank_edges(rows: int, cells: int) -> np.ndarray:
    reach = -special.ndtri(_TAIL_ROWS / rows)
    return special.ndtr(np.linspace(-reach, reach, cells - 1)) * rows
