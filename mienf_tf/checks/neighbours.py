"""A second opinion from nearest neighbours, which see fine structure that a critic can miss."""

from __future__ import annotations

import numpy as np
from scipy import spatial, special, stats

from mienf_tf.families import product as blocks
from mienf_tf.selection.folds import CrossValidation

_NEIGHBOURS, _ROWS, _DIMENSIONS, _SCREENED_COLUMNS = 4, 4000, 6, 64
# The estimator's standard error is about 0.7 / √rows. This many over √rows is beyond its noise.
_NOISE = 2.0


def kraskov(sides: list[np.ndarray], neighbours: int) -> float:
    """The first estimator of Kraskov, Stögbauer and Grassberger, for two sides without ties."""
    joint = np.hstack(sides)
    radius = spatial.KDTree(joint).query(joint, [neighbours + 1], p=np.inf, workers=-1)[0][:, 0]
    inside = np.nextafter(radius, 0)
    # Each count includes the point itself, which is the formula's n + 1.
    counts = [
        spatial.KDTree(side).query_ball_point(
            side, inside, p=np.inf, return_length=True, workers=-1
        )
        for side in sides
    ]
    return float(
        special.digamma([neighbours, len(joint)]).sum() - special.digamma(counts).mean(axis=1).sum()
    )


def mi_at_least(cv: CrossValidation) -> float:
    """MI that neighbours see beyond their noise, in all columns or else in the closest pair.

    The estimator errs low, and some columns hold no more than all, so this is a floor.
    """
    if cv.given is not None or cv.design_effect > 1 or not (cv.x.size and cv.y.size):
        return 0.0
    rng = cv.rng(12)
    rows = rng.permutation(cv.rows)[:_ROWS]
    x, y = (stats.rankdata(side.numbers[rows, :_SCREENED_COLUMNS], axis=0) for side in (cv.x, cv.y))
    if x.shape[1] + y.shape[1] > _DIMENSIONS:
        i, j = blocks.closest_pairs(x, y, 1)[0]
        x, y = x[:, [i]], y[:, [j]]
    sides = [ranks + rng.uniform(-0.5, 0.5, ranks.shape) for ranks in (x, y)]
    return kraskov(sides, _NEIGHBOURS) - _NOISE / np.sqrt(len(rows))
