"""The closed-form candidate with a smoothed-uniform base."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from mienf_tf import bases, flows
from mienf_tf.errors import InputError
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

# Edges are known to about one row's share of the width, and are blurred over this many.
_BLUR_ROWS = 2.5


def reads(cv: CrossValidation) -> bool:
    paired = cv.x.size == cv.y.size or cv.settings.base != "auto"
    return cv.takes("smoothed_uniform") and not cv.has_labels and paired


def propose(search: Standing, evaluate: Evaluate) -> None:
    for swap in (False, True):
        evaluate(_candidate(search.cv, swap=swap))


def _candidate(cv: CrossValidation, *, swap: bool) -> Candidate:
    """Pairs the columns by correlation, and fits the tightest band to each pair, unrotated."""
    transform = cv.affine
    if transform.x.size != transform.y.size:
        raise InputError('base="smoothed_uniform" needs as many columns in x as in y.')

    def make(fold: int) -> Layers:
        sides = [side.values[cv.training(fold)] for side in (transform.x, transform.y)]
        source, total = sides[::-1] if swap else sides
        rows, size = source.shape
        correlation = np.corrcoef(source.T, total.T)[:size, size:]
        partner = optimize.linear_sum_assignment(-np.abs(correlation))[1]
        centre, width = _extent(source)
        source, total = (source - centre) / width, total[:, partner]
        slope = np.array([_tightest_slope(*pair) for pair in zip(source.T, total.T, strict=True)])
        offset, band = _extent(total - slope * source)
        order = np.eye(size)[:, partner]
        linear = [
            flows.Linear._at(np.diag(1 / width), centre),
            flows.Linear._at(order / slope, order @ offset),
        ]
        base = bases.SmoothedUniform(swap=swap)._started_at(
            log_half_width=np.log(band / np.abs(slope) / 2),
            log_softness=np.full(size, np.log(_BLUR_ROWS / rows)),
        )
        return Layers(linear[swap], linear[not swap], base)

    return Candidate(cv, transform, "smoothed_uniform", f"affine, from {'xy'[swap]}", make)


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
