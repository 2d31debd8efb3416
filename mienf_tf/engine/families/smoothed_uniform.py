"""The closed-form candidate with a smoothed-uniform base."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.errors import InputError
from mienf_tf.scorers.densities import SmoothedUniform
from mienf_tf.scorers.maps import Linear
from mienf_tf.scorers.scorer import Scorer

# Edges are known to about one row's share of the width, and are blurred over this many.
_BLUR_ROWS = 2.5


def offers(cv: CrossValidation) -> Iterator[Offer]:
    paired = cv.x.size == cv.y.size or cv.settings.base != "auto"
    if cv.takes("smoothed_uniform") and not cv.has_labels and paired:
        cost = Cost(cv.rows * cv.x.size / 4e5, 0.02)
        yield Offer(cost, lambda _: _candidate(cv, swap=False))
        yield Offer(cost, lambda _: _candidate(cv, swap=True))


def _candidate(cv: CrossValidation, *, swap: bool) -> Candidate:
    """Pairs the columns by correlation, and fits the tightest band to each pair, unrotated."""
    transform = cv.affine
    if transform.x.size != transform.y.size:
        raise InputError('base="smoothed_uniform" needs as many columns in x as in y.')

    def make(split: Split) -> Scorer:
        sides = [side.values[cv.training(split)] for side in transform.sides]
        source, total = sides[::-1] if swap else sides
        rows, size = source.shape
        correlation = np.corrcoef(source.T, total.T)[:size, size:]
        partner = optimize.linear_sum_assignment(-np.abs(correlation))[1]
        centre, width = _extent(source)
        source, total = (source - centre) / width, total[:, partner]
        slope = np.array([_tightest_slope(*pair) for pair in zip(source.T, total.T, strict=True)])
        offset, band = _extent(total - slope * source)
        order = np.eye(size)[:, partner]
        linear = [Linear(np.diag(1 / width), centre), Linear(order / slope, order @ offset)]
        density = SmoothedUniform(band / np.abs(slope) / 2, _BLUR_ROWS / rows, swap)
        return Scorer(linear[swap], linear[not swap], density, "smoothed_uniform")

    return Candidate(cv, transform, f"affine, from {'xy'[swap]}", make)


def _extent(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and width of the uniform behind each column."""
    low, high = values.min(axis=0), values.max(axis=0)
    return (low + high) / 2, np.maximum(high - low, 1e-9) * (1 + 4 / len(values))


def _tightest_slope(source: np.ndarray, total: np.ndarray) -> float:
    guess = np.cov(source, total)[0, 1] / source.var(ddof=1)
    noise = total - guess * source
    reach = max(float(np.ptp(noise)), 1e-9)
    found = optimize.minimize_scalar(
        lambda change: np.ptp(noise - change * reach * source),
        bounds=(-1, 1),
        options={"xatol": 1e-6},
    )
    return float(guess + found.x * reach) or 1e-9
