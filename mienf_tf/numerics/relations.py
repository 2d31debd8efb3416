"""Finds exact relations between continuous columns: lines, curves and surfaces."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from mienf_tf.numerics import rank_tests
from mienf_tf.numerics.cca import canonical
from mienf_tf.options import fixed_rng

# A linear relation this tight, in nats, is exact up to float32's rounding.
_EXACT_LINE = 15.5
# Neighbourhoods say nothing in more dimensions than this.
_LOCAL_DIMENSIONS = 6
_FLAT, _THINNING, _PROBES = 0.08, 8, 300
# A column is continuous if at least this share of its values are distinct.
_UNTIED = 0.8


def is_continuous(column: np.ndarray) -> bool:
    return len(np.unique(column)) > _UNTIED * len(column)


def obey_a_relation(x: np.ndarray, y: np.ndarray, known: np.ndarray) -> bool:
    """Takes the standardised continuous columns of both sides, and of `given`."""
    if not (x.shape[1] and y.shape[1]) or len(x) < 3 * (x.shape[1] + y.shape[1]) + 10:
        return False
    x, y, known = map(_without_repeats, (x, y, known))
    if _exactly_linear(x, y, known):
        return True
    if x.shape[1] + y.shape[1] + known.shape[1] <= _LOCAL_DIMENSIONS and _on_a_surface(x, y, known):
        return True
    if x.shape[1] + y.shape[1] == 2 or known.shape[1] or x.shape[1] + y.shape[1] > 200:
        return False
    pairs = rank_tests.closest_pairs(x, y, 4)
    return any(_on_a_surface(x[:, [i]], y[:, [j]], known) for i, j in pairs)


def _without_repeats(side: np.ndarray) -> np.ndarray:
    """A column that the others of its own side fix would put the rows on a surface too."""
    if not 1 < side.shape[1] <= min(_LOCAL_DIMENSIONS, len(side)):
        return side
    is_new = np.abs(np.diag(np.linalg.qr(side, "r"))) > 1e-4 * np.sqrt(len(side))
    is_monotone = np.abs(np.corrcoef(rank_tests.ranks(side).T)) > 1 - 1e-6
    return side[:, is_new & ~np.tril(is_monotone, -1).any(axis=1)]


def _exactly_linear(x: np.ndarray, y: np.ndarray, known: np.ndarray) -> bool:
    design = np.column_stack([np.ones(len(x)), known])
    x, y = (side - design @ np.linalg.lstsq(design, side)[0] for side in (x, y))
    x, y = (side[:, side.std(axis=0) > 1e-6] for side in (x, y))  # `given` alone fixes the rest
    return bool(x.size and y.size and canonical(x, y).pair_mi.max() > _EXACT_LINE)


def _on_a_surface(x: np.ndarray, y: np.ndarray, known: np.ndarray) -> bool:
    """On a surface, neighbourhoods grow flatter as they shrink. With noise they grow rounder."""
    points = np.hstack([x, y, known])
    fine = _flatness(points)
    if fine > _FLAT or fine > min(_flatness(np.hstack([side, known])) for side in (x, y)) / 4:
        return False
    coarse = _flatness(fixed_rng().permutation(points)[::_THINNING])
    return bool(fine < 1e-7 or fine < coarse * _THINNING ** (-0.6 / (points.shape[1] - 1)))


def _flatness(points: np.ndarray) -> float:
    """The median ratio of a neighbourhood's two shortest axes."""
    rows, size = points.shape
    if size == 1 or rows < 2 * size + 4:
        return 1.0 if size == 1 else 0.0
    nearest = spatial.KDTree(points).query(points[:: 1 + rows // _PROBES], 2 * size + 4)[1]
    around = points[nearest]
    axes = np.linalg.svd(around - around.mean(axis=1, keepdims=True), compute_uv=False)
    return float(np.median((axes[:, -1] + 1e-300) / (axes[:, -2] + 1e-300)))
