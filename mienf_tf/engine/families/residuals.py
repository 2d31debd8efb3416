"""Two lone columns given others, as a smoothed table of their standardised residuals.

That is their conditional MI if both residuals are independent of what is given.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mienf_tf.data import Column, limits
from mienf_tf.engine.contingency import scalar_pair
from mienf_tf.engine.families import smoothed_table
from mienf_tf.engine.inference.interval import Encoding, Scores
from mienf_tf.engine.prediction import residuals, sieve
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.prediction.given import Given
from mienf_tf.engine.prediction.predictor import Predictor
from mienf_tf.engine.preprocessing.design import standardised
from mienf_tf.engine.search.candidate import ClosedForm, within_reach
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.options import Stream

# Ties hide at most about so many times what is seen of a dependence below so many nats.
_LOST_TO_TIES, _FAINT = 4.0, 0.01


class _Residual(NamedTuple):
    errors: Column
    means: Column


def closed_form(cv: CrossValidation) -> Iterator[ClosedForm]:
    x, y, given, _ = cv.preprocessor.columns
    if not given or len(x) > 1 or len(y) > 1:
        return
    predictor, ends = cv.preprocessor.predictor, [x[0], y[0]]
    if any(end.levels < 2 or (predictor.sieves and end.has_few_values) for end in ends):
        return
    if any(end.is_label and end.levels > 2 for end in ends):  # one residual cannot stand for them
        return
    known = predictor.given(given, ends)
    a, b = (_residual(predictor, end, known) for end in ends)
    # Centring in strata costs their degrees of freedom, and leaves nothing of a lone row.
    rows = np.flatnonzero(_sizes(known) > 1)
    if len(rows) < limits.MIN_ROWS or len(np.unique(cv.fold[rows])) < limits.FOLDS:
        return
    design_effect = cv.design_effect * len(rows) / max(known.freedom, 1)
    groups = dataclasses.replace(cv.groups.of_rows(rows), design_effect=design_effect)
    folds = Folds(cv.fold[rows], groups, cv.settings)
    found = smoothed_table.of_columns(a.errors.at(rows), b.errors.at(rows), folds)
    moderated, both = _moderated(a.errors, b.errors, known), np.full((2, cv.rows), np.nan)
    both[:, rows] = found.scores.held_out, found.scores.training
    seen = float(np.average(found.scores.held_out, weights=folds.weights)) + moderated
    # Tied values lose their detail to noise, or else show their predictions in their residuals.
    if seen > 0 and not all(end.is_continuous for end in ends):
        left = _LOST_TO_TIES * seen if seen < _FAINT else math.inf
    else:
        shapes = (_left_in(predictor, each, cv) for each in (a, b) if seen > 0)
        left = within_reach(max(shapes, default=0.0), seen)
    limit = found.theory.detection_limit + (left if math.isfinite(left) else 0.0)
    coarseness = (found.encoding or Encoding()).coarseness + moderated
    yield ClosedForm(
        Scores(both[0], both[1]),
        dataclasses.replace(found.theory, detection_limit=limit),
        Encoding(coarseness=coarseness),
        lambda: max(found.headroom(), moderated, left),
    )


def _sizes(known: Given) -> np.ndarray:
    """Of each row's stratum."""
    return np.bincount(known.strata)[known.strata]


def _residual(predictor: Predictor, column: Column, known: Given) -> _Residual:
    """By the learners of a question's many tests, so that those share the fit."""
    depth = min(predictor.depth, predictor.settings.effort.learners)

    def make() -> _Residual:
        if predictor.sieves:
            means, _, errors = sieve.of_number(column, known).standardised
        else:
            fit, rng = predictor.fit(known, [column], depth), known.folds.rng(Stream.RESIDUALS)
            # Each column needs noise of its own.
            rng = np.random.default_rng([rng.integers(2**31), *column.places[:64]])
            means, errors = fit.means.outputs, residuals.as_one_column(fit, rng)[:, None]
            if known.strata.any() and column.is_continuous and not fit.target.is_label:
                # The learners may have drawn curves where the strata alone fit better.
                target = fit.target.values[:, :1]
                learnt, plain = (known.less_lines(target - each) for each in (means[:, :1], 0.0))
                errors = target if plain.var() < learnt.var() else errors
        if known.strata.any():  # a regression shrinks their effects, and leaves the rest in both
            # A small stratum's residuals are smaller, and on both sides alike.
            kept = np.maximum(1 - 1 / _sizes(known), 0.5)
            errors = known.less_lines(errors) / np.sqrt(kept)[:, None]
        return _Residual(Column(errors[:, 0]), Column(means[:, 0].round(9)))

    return predictor.kept((_Residual, column, known.key, predictor.sieves, depth), make)


def _left_in(predictor: Predictor, residual: _Residual, folds: Folds) -> float:
    """The nats by which a residual's distribution still follows its prediction."""
    return predictor.kept(
        residual, lambda: scalar_pair.fit(*residual, folds.fold, folds.groups).nats
    )


def _moderated(a: Column, b: Column, known: Given) -> float:
    """The nats of the strongest slope that varies with a given column, beyond chance."""
    factors = [each.curves[known.rows, : 2 if each.is_number else None] for each in known.columns]
    x, y = (np.clip(standardised(side.values), -3, 3) for side in (a, b))
    if not factors:
        return 0.0
    products = standardised(np.hstack(factors) * x[:, None]) * y[:, None]
    means = np.average(products, axis=0, weights=known.folds.weights)
    # The largest of k chance scores has a square of about 2 log k, and 9 more is a clear excess.
    chance = (2 * math.log(len(means)) + 9) * products.var(axis=0) / known.folds.draws
    return -math.log1p(-float(np.clip(np.max(means**2 - chance), 0, 0.99))) / 2
