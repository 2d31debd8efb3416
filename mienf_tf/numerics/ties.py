"""What the ties in a column of numbers say: few values, atoms, rounding, or codes of classes."""

from __future__ import annotations

import numpy as np

from mienf_tf.numerics import rank_tests

# Up to this many values, a table of their shares is cheaper than the edges of spread ties.
_FEW_VALUES = 12
# A value this common among otherwise distinct ones is an atom, such as an inflated zero.
_ATOM_SHARE = 0.02
# Within the range, up to so many spikes are atoms, such as filled-in gaps. They need this share,
# and so many rows more than chance would need.
_SPIKES, _SPIKE_SHARE, _SPIKE_ROWS = 2, 0.01, 10


def are_few(values: int, rows: int) -> bool:
    return values <= min(_FEW_VALUES, max(rows / 8, 3))


def atoms(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which of a number's sorted values tower over their neighbours, as an inflated zero does."""
    rows, none = counts.sum(), np.zeros(len(counts), bool)
    if are_few(len(counts), rows) or counts.max() < _SPIKE_SHARE * rows:
        return none
    padded = np.concatenate([[0], counts, [0]])
    excess = counts - 3 * np.maximum(padded[:-2], padded[2:])
    towers = (excess > 3) & (counts >= _ATOM_SHARE * rows)
    special = (distinct == 0) | (counts > 0.3 * rows)
    special[[0, -1]] = True
    spikes = (excess > _SPIKE_ROWS) & (counts >= _SPIKE_SHARE * rows) & ~special
    # Heaps all along the range are careless rounding.
    heaps = np.count_nonzero((excess > 3) & ~special)
    if heaps <= _SPIKES and (heaps < 2 or not np.any(towers & special)):
        return towers & special | spikes
    return none if np.count_nonzero(towers & ~special) > 1 else towers & special


def is_coarse(counts: np.ndarray) -> bool:
    """Whether a column's values, each seen so many times, mostly come again."""
    return bool(np.mean(counts > 1) > 0.5)


def lattice_step(distinct: np.ndarray) -> float | None:
    """The step to which sorted distinct values were rounded, if ties from it are likely."""
    gaps = np.diff(distinct)
    step = gaps.min()
    commonest = np.abs(gaps / step - 1) < 1e-2
    if commonest.mean() < 0.05 or commonest.sum() < min(2, len(gaps)):
        return None
    step = gaps[commonest].mean()
    near = gaps[gaps < 20 * step] / step
    return float(step) if np.all(np.abs(near - np.round(near)) < 0.1) else None


def probed_ranks(values: np.ndarray) -> np.ndarray:
    """Of up to 64 of the columns, from 0 to 1. Ties share a rank, or row order would leak in."""
    return rank_tests.ranks(values[:, :: 1 + values.shape[1] // 64]) / len(values)


def is_unordered(column: np.ndarray, ranks: np.ndarray, least: float = 0.0) -> bool:
    """Whether neighbouring values differ in the other side's ranks as much as distant ones do, and
    by at `least` so many times their noise.
    """
    _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    common = counts >= 3
    common[[0, -1]] = False  # a gap, a zero or a top code stands apart in any column
    if common.sum() < 8:
        return False
    means = np.array([np.bincount(codes, rank) / counts for rank in ranks.T]).T[common]
    noise = np.mean(1 / counts[common]) * ranks.var(axis=0)
    jumps = np.mean(np.diff(means, axis=0) ** 2, axis=0) / 2
    is_clear = jumps > (1 + max(8 / common.sum() ** 0.5, least)) * noise
    return bool(np.any(is_clear & (jumps > 0.5 * means.var(axis=0))))
