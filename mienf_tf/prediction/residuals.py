"""Functions of a side, less what the given columns predict of them."""

from __future__ import annotations

import numpy as np

from mienf_tf.inference.covariances import Residuals
from mienf_tf.numerics.rank_tests import ranks
from mienf_tf.prediction.fits import Classes, Numbers

# A label's rarer classes are left out of a test.
_TESTED_CLASSES = 24
# Beyond its mean and its size, an error is read through these cosines of its rank.
_ORDERS = (3, 4)
# One far outlier must not set a covariance.
_LARGEST_ERROR = 2.5


def _members(fit: Classes | Numbers) -> list[np.ndarray]:
    """Each learner's predictions, if they are few."""
    return [member.outputs for member in fit.stack.members if member.outputs.shape[1] <= 2]


def of_classes(fit: Classes) -> Residuals:
    chances = np.exp(fit.log_chances)
    kept = np.argsort(-fit.targets.sum(axis=0), kind="stable")
    kept = kept[: 1 if len(kept) == 2 else _TESTED_CLASSES]
    errors, chances = (fit.targets - chances)[:, kept], chances[:, kept]
    predictions = np.hstack([chances, *_members(fit)])
    return Residuals(
        errors, chances * (1 - chances), np.zeros(len(kept), int), fit.targets[:, kept], predictions
    )


def of_numbers(fit: Numbers) -> Residuals:
    design, errors = fit.design, fit.errors / fit.spreads
    quantiles = (ranks(errors) - 0.5) / len(errors)
    shapes = [np.cos(np.pi * order * quantiles) for order in _ORDERS]
    # Noise that wraps around, or has several modes, shows an effect best in the values themselves.
    shapes += [each.curves[design.rows, 1:] for each in fit.variables]
    basis = design.basis(np.c_[fit.curves_of_means, fit.expected_sizes])
    others = np.hstack([np.minimum(np.abs(errors), _LARGEST_ERROR + 1), *shapes]) * design.roots
    others = (others - basis @ (basis.T @ others)) / design.roots
    # Far errors are pulled in, and not cut off, which would move a skewed error's mean more.
    values = np.c_[_LARGEST_ERROR * np.tanh(errors / _LARGEST_ERROR), others]
    size = errors.shape[1]
    # A projection on the rows themselves leaves fewer degrees of freedom than rows.
    inflation = np.r_[np.ones(size), np.full(others.shape[1], 1 + basis.shape[1] / len(basis))]
    return Residuals(
        values,
        np.ones_like(values) * values.var(axis=0) * inflation,
        np.repeat([0, 1, 2], [size, size, others.shape[1] - size]),
        fit.targets,
        np.hstack(
            [fit.curves_of_means, fit.expected_sizes, fit.means / fit.spreads, *_members(fit)]
        ),
    )


def as_one_column(fit: Classes | Numbers, rng: np.random.Generator) -> np.ndarray:
    """A residual whose distribution does not depend on what is given.

    A class becomes its randomised quantile residual (Dunn and Smyth, 1996).
    """
    if isinstance(fit, Classes):
        chances = np.exp(fit.log_chances)
        below = np.cumsum(chances, axis=1) - chances * rng.random((len(chances), 1))
        return np.sum(below * fit.targets, axis=1)
    errors = (fit.errors / fit.spreads)[:, 0]
    if fit.variables[0].is_continuous:
        return errors
    # Tied values would show their predictions in their errors' last digits.
    return errors + rng.normal(0, 0.5, len(errors))
