"""Two lone columns as a smoothed table of cells: the quickest family."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from mienf_tf.data import Column
from mienf_tf.engine.contingency import scalar_pair
from mienf_tf.engine.inference.interval import Encoding, Scores
from mienf_tf.engine.prediction import noise
from mienf_tf.engine.prediction.folds import Folds, Split
from mienf_tf.engine.search.candidate import Candidate, ClosedForm, Cost, Offer
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.scorers.scorer import Overfitting, Scorer


def _theory(x: Column, y: Column, fitted: scalar_pair.FittedTable, folds: Folds) -> Overfitting:
    smooths = not (x.is_label and y.is_label)
    return Overfitting(detection_limit=fitted.detection_limit(folds.draws), smooths=smooths)


def of_columns(x: Column, y: Column, folds: Folds) -> ClosedForm:
    fitted = scalar_pair.fit(x, y, folds.fold, folds.groups)
    choice = fitted.choice
    pmi = fitted.table.out_of_fold(choice) if choice else np.zeros(folds.rows)
    scores, left = Scores(pmi, pmi + (choice.gap if choice else 0.0)), fitted.unresolved
    theory = _theory(x, y, fitted, folds)
    return ClosedForm(scores, theory, Encoding(coarseness=fitted.lost), lambda: left)


def closed_form(cv: CrossValidation) -> Iterator[ClosedForm]:
    if (ask := cv.preprocessor.columns).is_pair:
        yield of_columns(ask.x[0], ask.y[0], cv)


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if cv.x.raw_width == cv.y.raw_width == 1 and cv.given is None and cv.settings.all_is_ours:
        yield Offer(Cost(cv.rows / 3e5, 0.04), lambda _: _candidate(cv))


def _candidate(cv: CrossValidation) -> Candidate | None:
    cv = cv.with_sides(x=cv.x.exact, y=cv.y.exact)
    x, y = (side.columns[0] for side in cv.sides)
    fitted = scalar_pair.fit(x, y, cv.fold, cv.groups)
    if (choice := fitted.choice) is None:
        return None
    table, theory = noise.table(x, y, fitted), _theory(x, y, fitted, cv)

    def make(split: Split) -> Scorer:
        return dataclasses.replace(table.scorer(split.fold), overfitting=theory)

    # It has looked everywhere, so it knows how much is left.
    left, encoding = choice.gap + fitted.unresolved, Encoding(coarseness=fitted.lost)
    return Candidate(
        cv, cv.raw, "cells", make, shortfall=lambda _: left, encoding=lambda _: encoding
    )
