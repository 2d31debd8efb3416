"""Least squares on fixed curves in the given columns and their products: a series regression.

It has a closed form, leave-one-out errors included, so a table's many pairs take little time.
"""

from __future__ import annotations

import dataclasses
import itertools
import weakref
from typing import NamedTuple

import numpy as np

from mienf_tf.data import Column
from mienf_tf.engine.inference.residuals import Residuals
from mienf_tf.engine.prediction import residuals
from mienf_tf.engine.prediction.given import ROWS_A_TERM, Given
from mienf_tf.engine.prediction.predictions import SIZE_OFFSET
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.preprocessing.design import standardised
from mienf_tf.numerics.projection import side_by_side
from mienf_tf.numerics.scatter import orthonormal

# A term's degree is the sum of its curves' orders. The regression reads products up to the first,
# and the check of a finding up to the second.
_DEGREES = 2, 4


def terms(given: Given, degree: int = _DEGREES[1]) -> np.ndarray:
    """All curves, and products of two up to this `degree`, with the smoothest first."""
    # Each column's curves with their orders. A label's contrasts are all of the first.
    curves = [
        [
            (1 + k if each.is_number else 1, curve[given.rows])
            for k, curve in enumerate(each.curves.T)
        ]
        for each in given.columns
    ]
    found: list[tuple[float, np.ndarray]] = [term for each in curves for term in each]
    firsts = [each[:2] for each in curves]
    for one, other in itertools.combinations(firsts, 2):
        pairs = itertools.product(one, other)
        found += [(i + j + 0.5, a * b) for (i, a), (j, b) in pairs if i + j <= degree]
    found.sort(key=lambda term: term[0])
    return np.array([values for _, values in found]).reshape(-1, len(given.rows)).T


class _Series:
    """Least squares on as many of the smoothest terms as the rows allow."""

    def __init__(self, given: Given) -> None:
        room, self._roots = int(given.folds.draws / ROWS_A_TERM), given.roots
        both = side_by_side(np.ones(len(given.rows)), given.lines, terms(given, _DEGREES[0]))
        self._basis = basis = orthonormal(both[:, : 1 + room] * self._roots)
        # A row that is alone in its corner would be predicted wildly without itself.
        self._free = np.maximum(1 - np.einsum("ij,ij->i", basis, basis), 0.5)[:, None]
        self.fits: dict[Column, _Fit] = {}

    def fitted(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's prediction from all rows, and from all the others.

        The second mirrors the row's own error, so it must never be projected out of that.
        """
        means = self._basis @ (self._basis.T @ (values * self._roots)) / self._roots
        return means, values - (values - means) / self._free


_kept: weakref.WeakKeyDictionary[Given, _Series] = weakref.WeakKeyDictionary()


def _series(given: Given) -> _Series:
    if given not in _kept:
        _kept[given] = _Series(given)
    return _kept[given]


class _Fit(NamedTuple):
    """A number on the scale that is predicted better, and its prediction from the other rows."""

    target: np.ndarray
    left_out: np.ndarray
    standardised: residuals.Standardised


def of_number(column: Column, given: Given) -> _Fit:
    series, present = _series(given), column.at(given.rows).values
    if column in series.fits:
        return series.fits[column]
    values = np.nan_to_num(present, nan=np.nanmedian(present))[:, None]
    scales = standardised(np.c_[warps.tamed(values)(values)[0], column.curves[given.rows, :1]])
    both = series.fitted(scales)
    best = [int(np.argmin(np.var(scales - both[1], axis=0)))]
    target, means, left_out = (each[:, best] for each in (scales, *both))
    errors = target - left_out
    sizes = np.log(np.abs(errors) / (np.abs(errors).mean() + 1e-30) + SIZE_OFFSET)
    spreads, of_others = series.fitted(sizes := sizes - sizes.mean())
    # The predicted spreads count as far as they hold for rows that they were not fitted to.
    spreads *= np.clip(np.sum(of_others * sizes) / (np.sum(of_others**2) + 1e-30), 0, 1)
    found = _Fit(target, left_out, (means, spreads, standardised(errors * np.exp(-spreads))))
    return series.fits.setdefault(column, found)


def residuals_of(column: Column, given: Given) -> Residuals:
    if column.is_number:
        fit = of_number(column, given)
        found = residuals.of_errors(fit.target, fit.standardised, given, [column])
        return dataclasses.replace(found, means=fit.left_out)
    hot = np.eye(len(column.counts))[column.places[given.rows]]
    hot = hot @ residuals.class_sets(hot)
    means, left_out = _series(given).fitted(hot)
    least = 0.1 * np.minimum(hot.mean(0), 1 - hot.mean(0))
    found = residuals.of_chances(hot, np.clip(means, least, 1 - least), given)
    return dataclasses.replace(found, values=hot - means, means=left_out)


def gains(target: Column, source: Column, given: Given) -> np.ndarray:
    """What the source adds to each left-out row's log-density, were the errors Gaussian."""
    values, left_out, (_, log_spreads, _) = of_number(target, given)
    wider = _Series(dataclasses.replace(given, columns=[source, *given.columns]))
    errors = (values - np.hstack([left_out, wider.fitted(values)[1]])) * np.exp(-log_spreads)
    variances = np.average(errors**2, 0, given.folds.weights)
    return (errors**2 / variances + np.log(variances)) @ [0.5, -0.5]
