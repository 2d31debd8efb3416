"""One column's entropy: the mean surprise of its rows, under its counts or under a flow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.data import gaps, kinds
from mienf_tf.data.rows import FOLDS, Groups, folds_of
from mienf_tf.inference import interval
from mienf_tf.numerics import splines
from mienf_tf.numerics.binning import Tally
from mienf_tf.preprocessing import warps
from mienf_tf.scorers.maps import Chain, Map, Spline

_KNOTS, _ROWS_PER_KNOT = (0, 7, 21, 45), 20


def is_discrete(column: Tally) -> bool:
    """Labels, a few values, or whole numbers that mostly come again."""
    is_count = not np.any(column.distinct[column.has_gaps :] % 1) and kinds.is_coarse(column.counts)
    return column.is_label or is_count or kinds.are_few(len(column.counts), len(column.values))


def of_counts(column: Tally, groups: Groups) -> tuple[interval.Estimate, np.ndarray]:
    """With Miller's (1955) correction, and each row's surprise."""
    rows = len(column.values)
    surprise = -np.log(np.bincount(column.places, groups.weights) / rows)[column.places]
    bias = (len(column.counts) - 1) / (2 * rows)
    theory = interval.Overfitting(0.5, 0.125, unobserved_entropy(column))
    return interval.of_density(
        interval.Scores(surprise, surprise + 2 * bias), groups, theory
    ), surprise


def entropy_range(column: Tally, groups: Groups) -> np.ndarray:
    """A discrete column's entropy, and the two ends of its interval."""
    estimate = of_counts(column, groups)[0]
    most = math.log(len(column.counts)) + unobserved_entropy(column)
    return np.minimum([estimate.mi, *estimate.interval], most)


def unobserved_entropy(column: Tally) -> float:
    """In nats. Values seen once tell how much was not seen at all (Good, 1953)."""
    return -math.log1p(-np.count_nonzero(column.counts == 1) / (len(column.values) + 1))


def of_density(column: Tally, groups: Groups, seed: int) -> tuple[interval.Estimate, np.ndarray]:
    """The estimate of minus the entropy, and each row's held-out log-density.

    Ties are spread over their step. An atom, such as an inflated zero, has a mass and no density.
    """
    rng, others = np.random.default_rng([seed, 30]), ~column.atoms[column.places]
    distinct, counts = column.distinct[~column.atoms], column.counts[~column.atoms]
    step = kinds.lattice_step(distinct) if counts.max() > 1 and len(distinct) > 2 else None
    widths = np.gradient(distinct) if step is None and kinds.is_coarse(counts) else step or 0.0
    widths = (widths + 0 * distinct)[np.searchsorted(distinct, column.values[others])]
    values = (column.values[others] + widths * (rng.random(len(widths)) - 0.5))[:, None]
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
    scores = interval.Scores(held_out, training)
    estimate = interval.of_density(scores, groups, interval.Overfitting())
    return estimate.widened_above(estimate.overfitting_bias), held_out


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


def share_of(mi: float, entropy: float | None) -> float | None:
    """The uncertainty coefficient (Theil, 1970)."""
    return entropy and min(mi / entropy, 1.0)


def discrete_entropy(
    values: np.ndarray, said: Sequence[bool | None], weights: np.ndarray | None
) -> float | None:
    """The entropy of these rows, or None unless every column is discrete.

    `said` has each column's verdict, if it is known: True for labels, False for numbers.
    """
    for column, verdict in zip(values.T, said, strict=True):
        tally = Tally.of(column, is_label=bool(verdict))
        if verdict is False or not is_discrete(tally):
            return None
    counts = np.bincount(combinations(values).places, weights)
    entropy = special.entr(counts / counts.sum()).sum() + (len(counts) - 1) / (2 * len(values))
    return float(entropy)


def combinations(values: np.ndarray) -> Tally:
    """Several discrete columns as one."""
    filled = np.column_stack([*map(gaps.filled, values.T)])
    return Tally(np.unique(filled, axis=0, return_inverse=True)[1].ravel(), is_label=True)
