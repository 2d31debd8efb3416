"""A discrete target, where the given columns cut the rows into well-filled cells.

A cell's own shares are then the regression, so no learner is needed.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mienf_tf.data import Column, limits
from mienf_tf.engine.inference.interval import Scores
from mienf_tf.engine.inference.residuals import Residuals
from mienf_tf.engine.prediction.given import Given
from mienf_tf.engine.prediction.residuals import TESTED_CLASSES

# How many rows' worth of the overall shares a cell starts with. Held-out rows choose.
_PRIORS = (0.25, 1.0, 4.0, 16.0, 64.0)


def suffice(given: Given, targets: Sequence[Column]) -> bool:
    is_few = all(each.has_few_values and each.levels <= TESTED_CLASSES for each in targets)
    return is_few and given.is_table


def residuals(target: Column, given: Given) -> Residuals:
    """Its contrasts less their cell's means, as in the test of Cochran, Mantel and Haenszel."""
    contrasts = target.curves[given.rows].astype(float)
    values, cells, weights = given.less_lines(contrasts), given.strata, given.folds.weights
    sizes = np.maximum(np.bincount(cells) - 1, 1) / np.bincount(cells) * np.bincount(cells, weights)
    variances = np.zeros_like(values)
    for place, column in enumerate(values.T):
        variances[:, place] = (np.bincount(cells, weights * column**2) / sizes)[cells]
    # A number's first contrast is a line. A label's have no order.
    kinds = np.minimum(np.arange(values.shape[1]), int(target.is_number))
    first, nothing = values[:, kinds == 0], np.empty((len(values), 0))
    return Residuals(values, variances, kinds, nothing, nothing, first, 0 * first)


def scores(target: Column, given: Given) -> Scores:
    """Each row's PMI under its cell's smoothed shares, from the folds without it and with it."""
    folds, cells, classes = given.folds, given.strata, target.at(given.rows).places
    shape = limits.FOLDS, cells.max() + 1, classes.max() + 1
    places = np.ravel_multi_index((folds.fold, cells, classes), shape)
    counts = np.bincount(places, folds.weights, np.prod(shape)).reshape(shape)
    training, shares = counts.sum(axis=0) - counts, counts.sum(axis=(0, 1)) / counts.sum()

    def smoothed(prior: float) -> Scores:
        chances = (training + prior * shares) / (training.sum(axis=2, keepdims=True) + prior)
        pmi = np.log(chances / shares)
        return Scores(pmi[folds.fold, cells, classes], pmi[folds.fold - 1, cells, classes])

    return max(map(smoothed, _PRIORS), key=lambda found: found.held_out @ folds.weights)
