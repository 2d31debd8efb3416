"""Functions of a side, less what the given columns predict of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.data import Column, limits
from mienf_tf.engine.inference.residuals import FITTED, Residuals
from mienf_tf.engine.prediction.given import Given
from mienf_tf.engine.prediction.learners import stacking
from mienf_tf.engine.prediction.predictions import Prediction
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.preprocessing.design import standardised
from mienf_tf.numerics.rank_tests import ranks
from mienf_tf.options import Stream

#: A label's classes are dealt into at most so many sets for a test.
TESTED_CLASSES = 24
# Beyond its mean and its size, an error is read through these cosines of its rank.
_ORDERS = (3, 4)
# One far outlier must not set a covariance.
_LARGEST_ERROR = 2.5
# The mean of so many shuffles adds a quarter to the variance of an effect.
_SHUFFLES = 4

#: A number's means, the logs of its spreads, and its errors in units of their spread.
Standardised = tuple[np.ndarray, np.ndarray, np.ndarray]


def _members(fit: Prediction) -> list[np.ndarray]:
    """Each learner's predictions, if they are few."""
    return [member.outputs for member in fit.means.members if member.outputs.shape[1] <= 2]


def class_sets(hot: np.ndarray) -> np.ndarray:
    """[classes, sets] marks of the sets of classes that are tested."""
    by_frequency = np.argsort(np.argsort(-hot.sum(axis=0), kind="stable"))
    count = 1 if hot.shape[1] == 2 else min(hot.shape[1], TESTED_CLASSES)
    return by_frequency[:, None] % TESTED_CLASSES == np.arange(count)


def _chances(fit: Prediction) -> np.ndarray:
    return special.softmax(fit.means.outputs, axis=1) @ class_sets(fit.target.values)


def of_classes(fit: Prediction, given: Given) -> Residuals:
    hot = fit.target.values @ class_sets(fit.target.values)
    return of_chances(hot, _chances(fit), given, _members(fit))


def of_chances(
    hot: np.ndarray, chances: np.ndarray, given: Given, members: Sequence[np.ndarray] = ()
) -> Residuals:
    return Residuals(
        hot - chances,
        chances * (1 - chances),
        np.zeros(hot.shape[1], int),
        hot,
        np.hstack([chances, *members]),
        given.less_lines(hot),
        chances,
    )


def _pulled_in(errors: np.ndarray) -> np.ndarray:
    """Cutting far errors off would move a skewed error's mean more."""
    return _LARGEST_ERROR * np.tanh(errors / _LARGEST_ERROR)


def of_numbers(fit: Prediction, given: Given, columns: Sequence[Column]) -> Residuals:
    targets = fit.target.values[:, : fit.target.size]
    return of_errors(targets, fit.standardised, given, columns, _members(fit))


def of_errors(
    targets: np.ndarray,
    found: Standardised,
    given: Given,
    columns: Sequence[Column],
    members: Sequence[np.ndarray] = (),
) -> Residuals:
    means, log_spreads, errors = found
    # The shape of the noise often follows the mean, as a count's does.
    of_means = np.c_[means, Column(means[:, 0].round(9)).curves] if len(columns) == 1 else means
    quantiles = (ranks(errors) - 0.5) / len(errors)
    shapes = [np.cos(np.pi * order * quantiles) for order in _ORDERS]
    # Noise that wraps around, or has several modes, shows an effect best in the values themselves.
    shapes += [each.curves[given.rows, 1:] for each in columns]
    basis = given.basis(np.c_[of_means, log_spreads])
    others = np.hstack([np.minimum(np.abs(errors), _LARGEST_ERROR + 1), *shapes]) * given.roots
    others = (others - basis @ (basis.T @ others)) / given.roots
    values, size = np.c_[_pulled_in(errors), others], errors.shape[1]
    filled = np.column_stack([each.at(given.rows).filled for each in columns])
    left = given.less_lines(standardised(filled))
    straight = _pulled_in(warps.tamed(left)(left)[0] / 2)
    return Residuals(
        values,
        np.ones_like(values),
        np.repeat([0, 1, 2], [size, size, others.shape[1] - size]),
        targets,
        np.hstack([of_means, log_spreads, means * np.exp(-log_spreads), *members]),
        straight,
        means,
    )


def of_effect(fit: Prediction, given: Given, new: Sequence[Column]) -> Residuals:
    """A held-out prediction, less its mean when the `new` columns are shuffled, as in the projected
    covariance measure (Lundborg, Kim, Shah and Samworth, 2024).

    One model gives both, so what it has learnt of the other columns alone cancels exactly.
    """
    folds, rng = given.folds, given.folds.rng(Stream.SHUFFLED_INPUTS)
    inputs = np.column_stack([each.at(given.rows).filled for each in given.ordered])
    is_new = np.array([each in new for each in given.ordered])

    def predicted(order: np.ndarray) -> np.ndarray:
        values = fit.task.design.map(np.where(is_new, inputs[order], inputs))[0]
        outputs = np.empty_like(fit.means.outputs)
        for fold in range(limits.FOLDS):
            rows = folds.held_out(fold)
            outputs[rows] = stacking.as_map([fit.means], fold)(values[rows])[0]
        if fit.target.is_label:
            return special.softmax(outputs, axis=1) @ class_sets(fit.target.values)
        return outputs[:, : fit.target.size]

    shuffled = np.mean([predicted(rng.permutation(folds.rows)) for _ in range(_SHUFFLES)], axis=0)
    change = (predicted(np.arange(folds.rows)) - shuffled).round(9)
    change = _pulled_in(standardised(change))
    kinds, nothing = np.full(change.shape[1], FITTED), np.empty((len(change), 0))
    return Residuals(change, np.ones_like(change), kinds, *[nothing] * 4)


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
