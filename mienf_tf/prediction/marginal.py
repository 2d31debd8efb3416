"""One continuous column's entropy: the mean surprise of its rows under a flow."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.data import kinds
from mienf_tf.data.column import Column
from mienf_tf.data.rows import FOLDS, Groups, folds_of
from mienf_tf.inference import interval
from mienf_tf.numerics import splines
from mienf_tf.preprocessing import warps
from mienf_tf.scorers.maps import Chain, Map, Spline

_KNOTS, _ROWS_PER_KNOT = (0, 7, 21, 45), 20


def of_density(column: Column, groups: Groups, seed: int) -> interval.Term:
    """Ties are spread over their step. An atom, such as an inflated zero, has a mass."""
    rng, others = np.random.default_rng([seed, 30]), ~column.atoms[column.places]
    distinct, counts = column.distinct[~column.atoms], column.counts[~column.atoms]
    step = kinds.lattice_step(distinct) if counts.max() > 1 and len(distinct) > 2 else None
    widths = np.gradient(distinct) if step is None and kinds.is_coarse(counts) else step or 0.0
    widths = (widths + 0 * distinct)[np.searchsorted(distinct, column.filled[others])]
    values = (column.filled[others] + widths * (rng.random(len(widths)) - 0.5))[:, None]
    parts = np.where(others, len(column.counts), column.places)
    held_out, training = np.tile(
        np.log(np.bincount(parts, groups.weights)[parts] / len(parts)), (2, 1)
    )
    rest, fold = groups.of_rows(others), folds_of(groups.labels, seed)[others]
    firsts = filter(None, [warps.likeliest(values, groups.design_effect), warps.affine(values)])
    sizes = [knots for knots in _KNOTS if knots * _ROWS_PER_KNOT <= len(values)]
    options = [_under_flow(values, first, k, fold, rest, rng) for first in firsts for k in sizes]
    best = max(options, key=lambda scores: np.average(scores[0], weights=rest.weights))
    held_out[others] += best[0]
    training[others] += best[1]
    found = interval.infer(interval.Scores(held_out, training), groups, interval.Overfitting())
    # A spline smooths, so it may have as much bias as variance.
    return -dataclasses.replace(found, above=math.hypot(found.above, found.correction))


def _under_flow(
    values: np.ndarray,
    first: Map,
    knots: int,
    fold: np.ndarray,
    groups: Groups,
    rng: np.random.Generator,
) -> np.ndarray:
    """[2, rows] held-out and training log-densities, under a spline onto a Gaussian."""
    found, (warped, log_det) = np.zeros((2, len(values))), first.in_pieces(values)
    for held_out in (fold == number for number in range(FOLDS)):
        rows = np.flatnonzero(~held_out)
        if groups.weights is not None:
            rows = rng.choice(
                rows, 5 * len(rows), p=groups.weights[rows] / groups.weights[rows].sum()
            )
        spline: Map = Chain()
        if knots:
            fitted = splines.fit(warped[rows], knots)
            spline = Spline(fitted.positions, fitted.log_slopes, fitted.shift, fitted.heavy_tails)
        latents, change = spline.in_pieces(warped)
        spread = latents[rows].std()
        logs = -(((latents[:, 0] - latents[rows].mean()) / spread) ** 2 + math.log(2 * math.pi)) / 2
        logs += log_det + change - math.log(spread)
        found += np.array([held_out, ~held_out / (FOLDS - 1)]) * logs
    return np.nan_to_num(found, nan=-1e30)
