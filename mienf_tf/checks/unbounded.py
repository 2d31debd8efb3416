"""Tells when continuous data obeys an exact relation, which makes its MI infinite."""

from __future__ import annotations

import numpy as np
from scipy import spatial

from mienf_tf.notices import Notice
from mienf_tf.numerics import rank_tests
from mienf_tf.numerics.cca import canonical
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import transformed
from mienf_tf.preprocessing.preprocessor import Preprocessor

UNBOUNDED = Notice(
    "unbounded",
    "MI looks unbounded: x and y obey an exact relation, and between continuous values that "
    "carries infinite information. Add noise at the precision you care about, round the values, "
    "or remove the columns that are computed from the other side.",
)
# A wide side is probed along one principal component for every so many rows.
_ROWS_PER_COMPONENT, _PROBED_ROWS = 10, 3000
# A linear relation this tight, in nats, is exact up to float32's rounding.
_EXACT_LINE = 15.5
# Neighbourhoods say nothing in more dimensions than this.
_LOCAL_DIMENSIONS = 6
_FLAT, _THINNING, _PROBES = 0.08, 8, 300
# A column is continuous if at least this share of its values are distinct.
_UNTIED = 0.8


def is_unbounded(preprocessor: Preprocessor) -> bool:
    """Judges by the rows without atoms, and by the columns without ties: those hold finite MI."""
    sample, plain = preprocessor.sample, preprocessor.plain
    usable = np.ones(sample.rows, bool)
    for name, layout in sample.layouts.items():
        for column in layout.atoms:
            usable &= ~np.isin(sample.sides[name].values[:, column], layout.labels[column])
    rows = np.flatnonzero(usable)
    if any(side.is_wide for side in plain.values()):
        rows = rows[:: 1 + len(rows) // _PROBED_ROWS]
    if len(rows) < _ROWS_PER_COMPONENT:
        return False
    sides = []
    for name in "xy":
        numbers, origin = plain[name].numbers[rows], plain[name].origin
        assert origin is not None
        if not origin.reader.layout.is_wide:
            raw = sample.sides[name].values[rows][:, origin.reader.layout.numbers]
            numbers = numbers[:, [len(np.unique(column)) > _UNTIED * len(rows) for column in raw.T]]
        if origin.is_wide and numbers.size:
            numbers = Manifold(numbers, pixels=origin.pixels).components
            numbers = numbers[:, : len(rows) // _ROWS_PER_COMPONENT]
        scaling = warps.affine(numbers)
        scaling.build((None, numbers.shape[1]))
        sides.append(transformed(scaling, numbers)[0])
    known = plain["given"].numbers[rows] if "given" in plain else sides[0][:, :0]
    return _obey_a_relation(sides[0], sides[1], known)


def _obey_a_relation(x: np.ndarray, y: np.ndarray, known: np.ndarray) -> bool:
    """Takes the standardised continuous columns of both sides, and of `given`."""
    if not (x.shape[1] and y.shape[1]) or len(x) < 3 * (x.shape[1] + y.shape[1]) + 10:
        return False
    if _exactly_linear(x, y, known):
        return True
    if x.shape[1] + y.shape[1] + known.shape[1] <= _LOCAL_DIMENSIONS and _on_a_surface(x, y, known):
        return True
    if x.shape[1] + y.shape[1] == 2 or known.shape[1] or x.shape[1] + y.shape[1] > 200:
        return False
    pairs = rank_tests.closest_pairs(x, y, 4)
    return any(_on_a_surface(x[:, [i]], y[:, [j]], known) for i, j in pairs)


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
    coarse = _flatness(np.random.default_rng(0).permutation(points)[::_THINNING])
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
