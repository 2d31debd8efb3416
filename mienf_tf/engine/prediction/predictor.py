"""Any column from any others, for questions that need hundreds of fits. None is made twice."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from mienf_tf.data import Column, Groups, Table, limits
from mienf_tf.engine.inference.interval import Scores
from mienf_tf.engine.inference.residuals import Residuals
from mienf_tf.engine.prediction import cells, residuals, sieve
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.prediction.given import Given
from mienf_tf.engine.prediction.predictions import DEPTHS, Prediction, Predictions
from mienf_tf.engine.settings import Settings
from mienf_tf.errors import TooFewRowsError
from mienf_tf.options import Stream

Columns = Sequence[Column]
_Kept = TypeVar("_Kept")

# Results and whole fits are forgotten, oldest first, once they hold about so many rows in all.
_KEPT_ROWS, _FITTED_ROWS = 2_000_000, 100_000
# One link's test and MI share the projections of so many sets of given columns.
_KEPT_GIVENS = 3
# Fits are kept for so many ways to deal the rows into folds.
_KEPT_FOLDS = 4
# A series comes whole, for its lags. A search of it reads more rows than the model that follows.
_MOST_ROWS = 2 * limits.FIT_ROWS


def _rounded(groups: Groups) -> Groups:
    """A fit needs the design effect only roughly, and can then serve asks that differ in it."""
    of_weights = 1.0 if groups.weights is None else float(np.mean(groups.weights**2))
    quarters = round(4 * math.log2(groups.design_effect / of_weights))
    return dataclasses.replace(groups, design_effect=of_weights * 2 ** (quarters / 4))


class _Memory:
    def __init__(self, room: int) -> None:
        self._room, self._kept = max(room, 2), collections.OrderedDict[Hashable, Any]()

    def __call__(self, key: Hashable, make: Callable[[], _Kept]) -> _Kept:
        found = self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > self._room:
            self._kept.popitem(last=False)
        return found


class Predictor:
    """All fits share one set of folds, so their rows' scores can be added and subtracted.

    They are kept with the table, by target and inputs, and so serve every later ask.
    """

    def __init__(self, table: Table, groups: Groups, settings: Settings) -> None:
        self.groups, self.rows, self.settings = _rounded(groups), table.rows, settings
        self.draws, self.depth, self.sieves = self.groups.draws, settings.depth, settings.sieves
        self._fold, self._is_read = groups.folds(settings.seed), np.ones(self.rows, bool)
        if self.rows > _MOST_ROWS:
            lots = Stream.SUBSAMPLE.rng(settings.seed).random(self.rows)
            self._is_read = lots < _MOST_ROWS / self.rows

        def memories() -> tuple[_Memory, ...]:
            fits = min(_FITTED_ROWS // self.rows + 4, 32)
            return _Memory(_KEPT_ROWS // self.rows), _Memory(fits), _Memory(_KEPT_GIVENS)

        key = hash(groups.labels.tobytes()), self.groups.design_effect, groups.span, settings.seed
        kept = table.base.cached(Predictor, lambda: _Memory(_KEPT_FOLDS))
        self._results, self._fits, self._givens = kept(key, memories)

    def kept(self, key: Hashable, make: Callable[[], _Kept]) -> _Kept:
        return self._results(key, make)

    def given(self, columns: Columns, others: Columns) -> Given:
        """On the rows in which the `columns` and the `others` are all known."""
        known = np.logical_and.reduce([each.known for each in (*columns, *others)])
        rows = np.flatnonzero(known & self._is_read)

        def make() -> Given:
            if len(rows) < limits.MIN_ROWS or len(np.unique(self._fold[rows])) < limits.FOLDS:
                raise TooFewRowsError(f"Too few rows: these columns are complete in {len(rows)}.")
            folds = Folds(self._fold[rows], self.groups.of_rows(rows), self.settings)
            return Given([each for each in columns if each.levels > 1], rows, folds)

        return self._givens((*columns, hash(rows.tobytes())), make)

    def _predictions(self, given: Given, targets: Columns, *, as_numbers: bool) -> Predictions:
        def make() -> Predictions:
            design = self._fits(given.key, given.design)
            columns = [each.at(given.rows) for each in targets]
            if as_numbers:
                return Predictions.of_numbers(given.folds, design, columns)
            return Predictions.of(given.folds, design, columns[0])

        first = targets[0]
        as_numbers |= not (first.has_few_values or first.may_be_classes)
        return self._fits((given.key, as_numbers, *targets), make)

    def fit(
        self, given: Given, targets: Columns, depth: int | None = None, halvings: int = 0
    ) -> Prediction:
        """Of one label, or of numbers that keep their order."""
        found = self._predictions(given, targets, as_numbers=targets[0].is_number)
        return found.by(DEPTHS[self.depth if depth is None else depth], halvings)

    def best(self, target: Column, given: Given) -> Prediction | None:
        """Of a target as a number or as classes, whichever is predicted better. None if either is
        constant.
        """
        if not given.columns or len(target.at(given.rows).counts) < 2:
            return None
        return self._predictions(given, [target], as_numbers=False).by(DEPTHS[self.depth])

    def _scores(self, target: Column, given: Given) -> Scores:
        def make() -> Scores:
            both = np.full((2, self.rows), np.nan)
            both[:, given.rows] = 0
            if found := self.best(target, given):
                both[:, given.rows] = found.scores.held_out, found.scores.training
            return Scores(both[0], both[1], bool(found and found.scores.are_capped))

        return self._results((target, given.key, self.depth), make)

    def scores(self, targets: Columns, given: Columns) -> Scores:
        """Each row's PMI, or NaN. Several targets enter by the chain rule."""
        total = Scores(np.zeros(self.rows), np.zeros(self.rows))
        for place, target in enumerate(targets):
            more, fewer = (
                self._scores(target, self.given(known, [*given, *targets]))
                for known in ([*given, *targets[:place]], targets[:place])
            )
            total += more - fewer
        return total

    def _fits_of(
        self, side: Columns, given: Given, depth: int | None, halvings: int = 0
    ) -> list[Prediction]:
        """One of all the side's numbers, and one of each label."""
        parts = [[each for each in side if each.is_number], *([e] for e in side if not e.is_number)]
        return [self.fit(given, part, depth, halvings) for part in parts if part]

    def residuals(
        self, side: Columns, given: Given, depth: int | None = None, halvings: int = 0
    ) -> Residuals:
        """From fits to the training rows, cut in half so many times."""
        learners = self.depth if depth is None else depth

        def make() -> Residuals:
            if cells.suffice(given, side):
                return Residuals.joined([cells.residuals(each, given) for each in side])
            if self.sieves:
                return Residuals.joined([sieve.residuals_of(each, given) for each in side])
            numbers = [each for each in side if each.is_number]
            return Residuals.joined(
                [
                    residuals.of_classes(fit, given)
                    if fit.target.is_label
                    else residuals.of_numbers(fit, given, numbers)
                    for fit in self._fits_of(side, given, depth, halvings)
                ]
            )

        return self._results((Residuals, given.key, self.sieves, learners, halvings, *side), make)

    def effect(self, targets: Columns, new: Columns, given: Given) -> Residuals:
        """What the `new` columns add to the targets' predictions, beside those `given`."""
        wider = dataclasses.replace(given, columns=list(dict.fromkeys([*given.columns, *new])))
        fits = self._fits_of(targets, wider, None)
        return Residuals.joined([residuals.of_effect(fit, wider, new) for fit in fits])
