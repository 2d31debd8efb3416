"""Functions of a side, less what the given columns predict of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.data.column import Column
from mienf_tf.inference.covariances import Residuals
from mienf_tf.numerics.rank_tests import ranks
from mienf_tf.prediction.given import Given
from mienf_tf.prediction.predictions import Prediction

# A label's classes are dealt into at most so many sets for a test.
_TESTED_CLASSES = 24
# Beyond its mean and its size, an error is read through these cosines of its rank.
_ORDERS = (3, 4)
# One far outlier must not set a covariance.
_LARGEST_ERROR = 2.5


def _members(fit: Prediction) -> list[np.ndarray]:
    """Each learner's predictions, if they are few."""
    return [member.outputs for member in fit.means.members if member.outputs.shape[1] <= 2]


def of_classes(fit: Prediction) -> Residuals:
    hot, chances = fit.target.values, special.softmax(fit.means.outputs, axis=1)
    by_frequency = np.argsort(np.argsort(-hot.sum(axis=0), kind="stable"))
    count = 1 if hot.shape[1] == 2 else min(hot.shape[1], _TESTED_CLASSES)
    sets = by_frequency[:, None] % _TESTED_CLASSES == np.arange(count)
    hot, chances = hot @ sets, chances @ sets
    predictions = np.hstack([chances, *_members(fit)])
    return Residuals(hot - chances, chances * (1 - chances), np.zeros(count, int), hot, predictions)


def of_numbers(fit: Prediction, given: Given, columns: Sequence[Column]) -> Residuals:
    means, log_spreads, errors = fit.standardised
    # The shape of the noise often follows the mean, as a count's does.
    of_means = np.c_[means, Column(means[:, 0].round(9)).curves] if len(columns) == 1 else means
    quantiles = (ranks(errors) - 0.5) / len(errors)
    shapes = [np.cos(np.pi * order * quantiles) for order in _ORDERS]
    # Noise that wraps around, or has several modes, shows an effect best in the values themselves.
    shapes += [each.curves[given.rows, 1:] for each in columns]
    basis = given.basis(np.c_[of_means, log_spreads])
    others = np.hstack([np.minimum(np.abs(errors), _LARGEST_ERROR + 1), *shapes]) * given.roots
    others = (others - basis @ (basis.T @ others)) / given.roots
    # Far errors are pulled in, and not cut off, which would move a skewed error's mean more.
    values = np.c_[_LARGEST_ERROR * np.tanh(errors / _LARGEST_ERROR), others]
    size = errors.shape[1]
    # A projection on the rows themselves leaves fewer degrees of freedom than rows.
    inflation = np.r_[np.ones(size), np.full(others.shape[1], 1 + basis.shape[1] / len(basis))]
    return Residuals(
        values,
        np.ones_like(values) * values.var(axis=0) * inflation,
        np.repeat([0, 1, 2], [size, size, others.shape[1] - size]),
        fit.target.values[:, :size],
        np.hstack([of_means, log_spreads, means * np.exp(-log_spreads), *_members(fit)]),
    )


def as_one_column(fit: Prediction, rng: np.random.Generator) -> np.ndarray:
    """A residual whose distribution does not depend on what is given.

    A class becomes its randomised quantile residual (Dunn and Smyth, 1996).
    """
    if fit.target.is_label:
        chances = special.softmax(fit.means.outputs, axis=1)
        below = np.cumsum(chances, axis=1) - chances * rng.random((len(chances), 1))
        return np.sum(below * fit.target.values, axis=1)
    errors = fit.standardised[2][:, 0]
    if fit.target.columns[0].is_continuous:
        return errors
    # Tied values would show their predictions in their errors' last digits.
    return errors + rng.normal(0, 0.5, len(errors))
