"""Given these columns, the held-out log-likelihood of that one. No fit is made twice."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import special

from mienf_tf.data import limits
from mienf_tf.data.rows import FOLDS, Groups, folds_of
from mienf_tf.errors import TooFewRowsError
from mienf_tf.families.learners import task
from mienf_tf.inference import interval, means
from mienf_tf.inference.combinations import Ranged, Term
from mienf_tf.inference.covariances import Residuals
from mienf_tf.prediction import likelihood, regression, residuals
from mienf_tf.prediction.exact import is_exact
from mienf_tf.prediction.fits import Classes, Design, Numbers
from mienf_tf.prediction.variables import Variable
from mienf_tf.preprocessing.features import Features
from mienf_tf.search.folds import CrossValidation
from mienf_tf.search.settings import Settings

Variables = Sequence[Variable]
_Kept = TypeVar("_Kept")

# Fits are forgotten, oldest first, once they hold about so many rows in all.
_KEPT_ROWS = 1_200_000
# With no learning curve, a gain may be too low by this share of itself.
_LEARNING_SHARE = 0.1
# An exact relation shows as at least so many nats, even in a few dozen rows.
_STRONG = 0.5


class Predictor:
    """All fits share one set of folds, so their rows' scores can be added and subtracted."""

    def __init__(
        self, groups: Groups, settings: Settings, depth: int = regression.ALL_LEARNERS
    ) -> None:
        """`depth` is how many learners may follow the additive model."""
        self.draws, self._depth = len(groups.labels) / groups.design_effect, depth
        self.groups, self.rows, self.settings = groups, len(groups.labels), settings
        self._fold = folds_of(groups.labels, settings.seed)
        self._kept: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()

    def _once(self, key: Hashable, make: Callable[[], _Kept]) -> _Kept:
        if key not in self._kept:
            self._kept[key] = make()
            if len(self._kept) * self.rows > _KEPT_ROWS:
                self._kept.popitem(last=False)
        self._kept.move_to_end(key)
        return self._kept[key]

    def design(self, given: Variables, others: Variables, **options: int) -> Design:
        """On the rows in which `given` and the `others` are all known."""
        known = np.logical_and.reduce([each.known for each in (*given, *others)])
        rows = np.flatnonzero(known & np.ones(self.rows, bool))
        if len(rows) < limits.MIN_ROWS or len(np.unique(self._fold[rows])) < FOLDS:
            raise TooFewRowsError(f"Too few rows: these columns are complete in {len(rows)}.")
        nothing = Features(np.zeros((len(rows), 0)))
        groups = self.groups.of_rows(rows)
        cv = CrossValidation(nothing, nothing, None, self._fold[rows], groups, self.settings)
        varying = [each for each in given if len(each.counts) > 1]
        return Design(varying, rows, cv, **{"depth": self._depth} | options)

    @staticmethod
    def _key(design: Design) -> Hashable:
        return frozenset(design.given), hash(design.rows.tobytes()), design.halvings, design.depth

    def classes(self, design: Design, target: Variable) -> Classes:
        return self._once((Classes, target, self._key(design)), lambda: Classes(design, target))

    def numbers(self, design: Design, targets: Variables) -> Numbers:
        return self._once((Numbers, *targets, self._key(design)), lambda: Numbers(design, targets))

    def _pmi(self, target: Variable, design: Design) -> np.ndarray:
        def make() -> np.ndarray:
            pmi = np.full(self.rows, np.nan)
            if not design.given or len(target.counts) < 2:
                pmi[design.rows] = 0
            elif target.is_class:
                pmi[design.rows] = likelihood.of_classes(self.classes(design, target))
            else:
                pmi[design.rows] = likelihood.of_numbers(self.numbers(design, [target]))
            return pmi

        return self._once((target, self._key(design)), make)

    def scores(self, targets: Variables, given: Variables, **options: int) -> np.ndarray:
        """Each row's held-out PMI, or NaN. Several targets enter by the chain rule."""
        total = np.zeros(self.rows)
        for place, target in enumerate(targets):
            for sign, known in ((1, [*given, *targets[:place]]), (-1, targets[:place])):
                total += sign * self._pmi(target, self.design(known, [*given, *targets], **options))
        return total

    def held_out(self, targets: Variables, given: Variables, **options: int) -> Term:
        """The mean of `scores`, with no bias correction."""
        return self._term(self.scores(targets, given, **options), None)

    def information(self, targets: Variables, given: Variables) -> Term:
        """I(given; targets), with the bias correction from its learning curve."""
        scores, design = self.scores(targets, given), self.design(given, targets)
        if not design.given or task.sizes(design.cv) == [0]:
            return self._term(scores, None)
        quarter = means.mean(self.scores(targets, given, halvings=2), self.groups).value
        found = self._term(scores, quarter)
        if not all(each.is_class for each in targets):
            return found
        # A correction must not pass the classes' entropy, which is all that there is to learn.
        entropy = sum(special.entr(each.counts / each.counts.sum()).sum() for each in targets)
        value = min(found.value, max(entropy, found.value - found.correction))
        error = self._term(scores, None).above
        above = min(found.above, max(entropy - value, 0) + error)
        correction = found.correction - (found.value - value)
        return Term(value, min(found.below, correction + error), above, scores, correction)

    def added(
        self, targets: Variables, new: Variables, given: Variables, *, in_full: bool = False
    ) -> Ranged:
        """I(new; targets | given) = I(new, given; targets) − I(given; targets).

        `in_full`, it uses every learner, and the bias correction from its learning curve.
        """
        depth = regression.ALL_LEARNERS if in_full else self._depth

        def gains(halvings: int) -> np.ndarray:
            after, before = (
                self.scores(targets, v, halvings=halvings, depth=depth)
                for v in ([*given, *new], given)
            )
            return after - before

        if in_full and task.sizes(self.design([*given, *new], targets).cv) != [0]:
            found = self._term(gains(0), means.mean(gains(2), self.groups).value).ranged
        else:
            found = self._term(gains(0), None).ranged
            found = found.widened(0.0, _LEARNING_SHARE * max(found.value, 0.0))
        if found.value > _STRONG and is_exact(new, targets, given):
            return Ranged(math.inf, found.low, math.inf)
        return found

    def depth_needed(self, targets: Variables, given: Variables) -> int:
        """How many learners beyond the additive model earn their time, in nats that matter."""
        best = self.held_out(targets, given)
        depths = range(self._depth + 1)
        return next(
            depth
            for depth in depths
            if best.value - self.held_out(targets, given, depth=depth).value <= best.below / 2
        )

    def _term(self, scores: np.ndarray, quarter: float | None) -> Term:
        if not np.nan_to_num(scores).any():
            return dataclasses.replace(Term.nothing(self.rows), scores=scores, above=3 / self.rows)
        found = interval.of_curve(scores, self.groups, quarter)
        return Term(found.value, *found.reaches, scores, found.correction)

    def residuals(self, side: Variables, design: Design) -> Residuals:
        def make() -> Residuals:
            numbers = [each for each in side if each.is_number]
            parts = [residuals.of_numbers(self.numbers(design, numbers))] if numbers else []
            labels = (each for each in side if not each.is_number)
            parts += [residuals.of_classes(self.classes(design, each)) for each in labels]
            return Residuals.joined(parts)

        return self._once((Residuals, *side, self._key(design)), make)
