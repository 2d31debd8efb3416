"""Any column from any others, for questions that need hundreds of fits. None is made twice."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from mienf_tf.data import kinds, limits
from mienf_tf.data.column import Column
from mienf_tf.data.rows import FOLDS, Groups, folds_of
from mienf_tf.errors import TooFewRowsError
from mienf_tf.inference import entropy, interval
from mienf_tf.inference.combinations import Ranged, ranged
from mienf_tf.inference.covariances import Residuals
from mienf_tf.inference.interval import Scores, Term
from mienf_tf.prediction import cells, residuals, sieve
from mienf_tf.prediction.exact import is_exact
from mienf_tf.prediction.folds import Folds
from mienf_tf.prediction.given import Given
from mienf_tf.prediction.predictions import DEPTHS, USUAL_DEPTH, Prediction, Predictions
from mienf_tf.settings import Settings

Columns = Sequence[Column]
_Kept = TypeVar("_Kept")

# Results and whole fits are forgotten, oldest first, once they hold about so many rows in all.
_KEPT_ROWS, _FITTED_ROWS = 2_000_000, 100_000
# One link's test and MI share the projections of so many sets of given columns.
_KEPT_GIVENS = 3
# An exact relation shows as at least so many nats, even in a few dozen rows.
_STRONG = 0.5


class _Memory:
    def __init__(self, room: int) -> None:
        self._room, self._kept = room, collections.OrderedDict[Hashable, Any]()

    def __call__(self, key: Hashable, make: Callable[[], _Kept]) -> _Kept:
        found = self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > self._room:
            self._kept.popitem(last=False)
        return found


class Predictor:
    """All fits share one set of folds, so their rows' scores can be added and subtracted."""

    def __init__(
        self, groups: Groups, settings: Settings, depth: int = USUAL_DEPTH, *, sieves: bool = False
    ) -> None:
        """`depth` is that of a search's many fits. An estimate has at least the usual one.

        If it `sieves`, residuals are those of a series regression, and no learner's.
        """
        self.sieves = sieves
        self.draws, self.depth = len(groups.labels) / groups.design_effect, depth
        self.groups, self.rows, self.settings = groups, len(groups.labels), settings
        self.full_depth = max(USUAL_DEPTH, settings.effort.learners)
        self._fold = folds_of(groups.labels, settings.seed)
        self._results = _Memory(_KEPT_ROWS // self.rows)
        self._fits = _Memory(min(_FITTED_ROWS // self.rows + 4, 32))
        self._givens = _Memory(_KEPT_GIVENS)

    def given(self, columns: Columns, others: Columns) -> Given:
        """On the rows in which the `columns` and the `others` are all known."""
        known = np.logical_and.reduce([each.known for each in (*columns, *others)])
        rows = np.flatnonzero(known & np.ones(self.rows, bool))

        def make() -> Given:
            if len(rows) < limits.MIN_ROWS or len(np.unique(self._fold[rows])) < FOLDS:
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
        as_numbers |= not (first.has_few_values or kinds.may_be_classes(first.counts))
        return self._fits((given.key, as_numbers, *targets), make)

    def fit(self, given: Given, targets: Columns, depth: int | None = None) -> Prediction:
        """Of one label, or of numbers that keep their order."""
        found = self._predictions(given, targets, as_numbers=targets[0].is_number)
        return found.by(DEPTHS[self.depth if depth is None else depth])

    def _scores(self, target: Column, given: Given, depth: int) -> Scores:
        def make() -> Scores:
            both = np.full((2, self.rows), np.nan)
            both[:, given.rows] = 0
            if given.columns and len(target.at(given.rows).counts) > 1:
                predictions = self._predictions(given, [target], as_numbers=False)
                found = predictions.by(DEPTHS[depth]).scores
                both[:, given.rows] = found.held_out, found.training
            return Scores(*both)

        return self._results((target, given.key, depth), make)

    def scores(self, targets: Columns, given: Columns, depth: int | None = None) -> Scores:
        """Each row's PMI, or NaN. Several targets enter by the chain rule."""
        total, depth = Scores(*np.zeros((2, self.rows))), self.depth if depth is None else depth
        for place, target in enumerate(targets):
            more, fewer = (
                self._scores(target, self.given(known, [*given, *targets]), depth)
                for known in ([*given, *targets[:place]], targets[:place])
            )
            total += more - fewer
        return total

    def held_out(self, targets: Columns, given: Columns, depth: int | None = None) -> Term:
        """The mean of `scores`, with no bias correction."""
        return interval.infer(self.scores(targets, given, depth), self.groups, interval.UNCORRECTED)

    def information(self, targets: Columns, given: Columns) -> Term:
        """I(given; targets), with its bias correction."""
        scores = self.scores(targets, given, self.full_depth)
        found = interval.infer(scores, self.groups, interval.LEARNER)
        known = self.given(given, targets)
        sides = ([each.at(known.rows) for each in side] for side in (targets, given))
        return entropy.capped(found, sides, known.folds.groups)

    def added(
        self, targets: Columns, new: Columns, given: Columns, *, in_full: bool = False
    ) -> Ranged:
        """I(new; targets | given) = I(new, given; targets) − I(given; targets).

        `in_full`, it uses every learner.
        """
        depth = self.full_depth if in_full else None
        more, fewer = (self.given(each, [*new, *targets]) for each in ([*given, *new], given))
        is_quick = self.depth < USUAL_DEPTH and not in_full and len(targets) == 1
        if is_quick and cells.suffice(more, targets):
            gains = cells.scores(targets[0], more) - cells.scores(targets[0], fewer)
            return ranged(interval.infer(gains, more.folds.groups, interval.Overfitting()))
        gains = self.scores(targets, [*given, *new], depth) - self.scores(targets, given, depth)
        found = ranged(interval.infer(gains, self.groups, interval.LEARNER))
        if found.value > _STRONG and is_exact(new, targets, given):
            return Ranged(math.inf, found.low, math.inf)
        return found

    def depth_needed(self, targets: Columns, given: Columns) -> int:
        """The least depth that falls short of the full one by no more than noise."""
        best = self.held_out(targets, given, self.full_depth)
        return next(
            depth
            for depth in range(self.full_depth + 1)
            if best.value - self.held_out(targets, given, depth).value <= best.below / 2
        )

    def _fits_of(self, side: Columns, given: Given, depth: int | None) -> list[Prediction]:
        """One of all the side's numbers, and one of each label."""
        parts = [[each for each in side if each.is_number], *([e] for e in side if not e.is_number)]
        return [self.fit(given, part, depth) for part in parts if part]

    def residuals(self, side: Columns, given: Given, depth: int | None = None) -> Residuals:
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
                    for fit in self._fits_of(side, given, depth)
                ]
            )

        return self._results((Residuals, given.key, depth, *side), make)

    def effect(self, targets: Columns, new: Columns, given: Given) -> Residuals:
        """What the `new` columns add to the targets' predictions, beside those `given`."""
        wider = dataclasses.replace(given, columns=list(dict.fromkeys([*given.columns, *new])))
        fits = self._fits_of(targets, wider, None)
        return Residuals.joined([residuals.of_effect(fit, wider, new) for fit in fits])
