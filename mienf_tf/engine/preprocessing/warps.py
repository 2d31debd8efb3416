"""Chooses each column's parametric map to a Gaussian, by penalised likelihood."""

from __future__ import annotations

import numpy as np
from scipy import special

from mienf_tf.numerics.shapes import Shape
from mienf_tf.scorers.maps import Chain, Map, Standardize, Warp, warped

# The likelihood is summed over this many order statistics, which lie densest in the tails.
_POINTS = 160
# A value is wild if it lies this many times the width of the middle 99% outside them. That
# width must be within so many robust deviations, or the column simply has heavy tails.
_WILD, _TAME_SPREADS = 3.0, 8.0
_FENCE = 0.004


def affine(values: np.ndarray) -> Map:
    """Centres and scales by the median and a spread that one outlier cannot set."""
    return Standardize(*_centre_and_spread(values))


def _centre_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not values.shape[1]:
        return np.zeros(0), np.ones(0)
    low, middle, high = np.percentile(values, [10, 50, 90], axis=0)
    spread = np.where(high > low, (high - low) / (2 * special.ndtri(0.9)), np.ptp(values, axis=0))
    return middle, np.where(spread > 0, spread, 1.0)


def fences(values: np.ndarray) -> tuple[Map, np.ndarray] | None:
    """A map that pulls in a few wild values of otherwise tame columns, and those columns.

    It is monotone, so it keeps the MI. Without it one typing error would set a column's scale.
    """
    ordered, few = np.sort(values, axis=0), 1 + len(values) // 200
    middle, spread = _centre_and_spread(values)
    core = ordered[-few - 1] - ordered[few]
    tame = (core > 0) & (core < _TAME_SPREADS * spread)
    near = (values > ordered[few] - _WILD * core) & (values < ordered[-few - 1] + _WILD * core)
    wild = tame & ~near.all(axis=0)
    if not wild.any():
        return None
    low = np.min(values, axis=0, where=near, initial=np.inf)
    width = np.max(values, axis=0, where=near, initial=-np.inf) - low
    table = [
        wild * Shape.FENCED,
        np.where(wild, low, middle),
        np.where(wild, width, 1.0),
        0 * core + _FENCE,
    ]
    return Warp(np.array(table)), np.flatnonzero(wild)


def likeliest(values: np.ndarray, design_effect: float = 1.0) -> Map | None:
    """A map that warps and standardises each column, or None if all are best left plain."""
    found = [_best(column, design_effect) for column in np.sort(values.T, axis=1)]
    if all(row[0] == Shape.PLAIN for row in found):
        return None
    table = np.array(found).T
    return Chain([Warp(table[:4]), Standardize(table[4], table[5])])


def _best(ordered: np.ndarray, design_effect: float) -> list[float]:
    """[shape, loc, scale, margin] of one sorted column's warp, and the mean and spread after."""
    rows = len(ordered)
    edge = special.logit(0.5 / rows)
    cuts = np.unique(np.round(rows * special.expit(np.linspace(edge, -edge, _POINTS))).astype(int))
    cuts = np.unique(np.r_[0, 1, cuts, rows - 1, rows])
    points, weights = ordered[(cuts[:-1] + cuts[1:] - 1) // 2], np.diff(cuts) / rows
    low, high = ordered[0], ordered[-1]
    (middle,), (spread,) = _centre_and_spread(ordered[:, None])
    if low == high:
        return [Shape.PLAIN, low, 1.0, 0.25, 0.0, 1.0]

    def judge(shape: Shape, loc: np.ndarray, scale: np.ndarray, cost: int) -> list[float]:
        loc, scale = (grid.ravel() for grid in np.broadcast_arrays(loc, scale))
        u = (points - loc[:, None]) / scale[:, None]
        values, log_slope = warped(shape, u, 0.0)
        mean = values @ weights
        deviation = np.sqrt((values - mean[:, None]) ** 2 @ weights)
        score = log_slope @ weights - np.log(np.abs(scale) * deviation)
        best = int(np.argmax(np.nan_to_num(score, nan=-np.inf, posinf=-np.inf)))
        margin = min(u[best, 0], 1 - u[best, -1]) if shape == Shape.TWO_BOUNDS else 0.25
        penalty = cost * design_effect * np.log(rows) / (2 * rows)
        return [
            score[best] - penalty,
            shape,
            loc[best],
            scale[best],
            margin,
            mean[best],
            deviation[best],
        ]

    # A bound comes no closer than the rows next to it are: there the likelihood explodes.
    near = np.maximum([ordered[3] - low, high - ordered[-4]], 1e-12 * spread) / 3
    gaps = [np.geomspace(max(gap, 1e-300) / 3, max(5 * spread, gap), 40) for gap in near]
    few = [np.geomspace(gap, max(high - low, gap), 9) for gap in near]
    few = [np.maximum(grid, 1e-12 * (high - low)) for grid in few]
    offsets = middle + spread * np.linspace(-1.5, 1.5, 13)[:, None]
    with np.errstate(all="ignore"):
        options = [
            judge(Shape.PLAIN, np.array(middle), np.array(spread), 0),
            judge(Shape.HEAVY, np.array(middle), spread * np.geomspace(1e-3, 4, 40), 1),
            judge(Shape.HEAVY, offsets, spread * np.geomspace(0.02, 4, 14), 2),
            judge(Shape.ONE_BOUND, np.array(low), gaps[0], 2),
            judge(Shape.ONE_BOUND, np.array(high), -gaps[1], 2),
            judge(
                Shape.TWO_BOUNDS, low - few[0][:, None], high - low + few[0][:, None] + few[1], 3
            ),
        ]
    return max(options, key=lambda option: np.nan_to_num(option[0], nan=-np.inf))[1:]


def tamed(values: np.ndarray) -> Map:
    """For a learner's inputs: long tails are drawn in by an arcsinh, and all is standardised."""
    middle, spread = _centre_and_spread(values)
    standard = (values - middle) / spread
    heavy = np.abs(standard).max(axis=0) > _TAME_SPREADS
    table = np.array([np.where(heavy, Shape.HEAVY, Shape.PLAIN), middle, spread, 0 * middle + 0.25])
    pulled = np.where(heavy, np.arcsinh(standard), standard)
    scale = np.where(pulled.std(axis=0) > 0, pulled.std(axis=0), 1.0)
    return Chain([Warp(table), Standardize(pulled.mean(axis=0), scale)])
