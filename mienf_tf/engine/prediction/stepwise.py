"""Stepwise search for a target's predictors: score tests propose, and held-out rows judge."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from mienf_tf.data import Column, Table
from mienf_tf.engine.inference import means
from mienf_tf.engine.prediction.exact import is_exact
from mienf_tf.engine.prediction.predictor import Columns, Predictor
from mienf_tf.engine.prediction.score_tests import Promise, ScoreTests
from mienf_tf.engine.prediction.screening import MOST_CROSSED
from mienf_tf.engine.preprocessing.coding import parts_of
from mienf_tf.engine.preprocessing.confounders import dated
from mienf_tf.engine.preprocessing.design import shortened
from mienf_tf.engine.settings import Settings
from mienf_tf.errors import TooFewRowsError
from mienf_tf.numerics import calendar

#: Each candidate's share of a test's level, for a weighted Bonferroni correction.
Candidates = Mapping[Column, float]
Chosen = tuple[Column, ...]

# So many proposals in a row may fail on held-out rows.
_PATIENCE = 2
# So many columns that tell nothing one by one are tried together.
_LEFT_OVER = 20
# In standard errors.
_CLEAR = 2.0
# Many faint effects, each already judged alone, add up to less than this share of what was found.
_NOTABLE = 0.1
# A score test only approximates a gain, to within about this ratio.
_CLOSE = 0.85
# Columns enter together if their squared correlations sum to less than this, so that neither
# stands in for the other, and if the first is at most so many times as strong.
_UNLIKE, _AS_STRONG = 0.02, 10


def without(chosen: Columns, *dropped: Column) -> Chosen:
    return tuple(each for each in chosen if each not in dropped)


def _best(promises: list[Promise]) -> Promise:
    """Of a column and its calendar parts, with Bonferroni's correction for all that it may have."""
    if len(promises) == 1:
        return promises[0]
    strengths, p_values = zip(*promises, strict=True)
    return Promise(max(strengths), min(p_values) * (1 + len(calendar.PARTS)))


class Stepwise:
    """Among the columns of a table whose rows are on one set of folds: see `Table.assuming`."""

    #: No search chooses more columns than this.
    MOST = 24

    def __init__(self, table: Table, targets: Columns, settings: Settings) -> None:
        assert table.groups is not None
        self.predictor = Predictor(table, table.groups, settings)
        self.targets = shortened(parts_of(targets))
        self._promises: dict[frozenset[Column], dict[Column, Promise]] = {}
        self._dated = functools.cache(lambda column: dated(table, [column], targets))

    def _read(self, columns: Columns) -> list[Column]:
        """A date brings its calendar parts."""
        return [part for column in columns for part in self._dated(column)]

    @staticmethod
    def evenly(candidates: Columns, level: float) -> dict[Column, float]:
        return dict.fromkeys(candidates, level / max(len(candidates), 1))

    def is_exact(self, chosen: Columns) -> bool:
        """Whether these columns fix the targets, so that nothing is left to find."""
        return is_exact(chosen, self.targets)

    def screen(self, chosen: Columns) -> ScoreTests:
        return ScoreTests(self.predictor, self.targets, self._read(chosen))

    def promises(self, chosen: Columns, candidates: Columns) -> dict[Column, Promise]:
        """For the candidates that are not chosen, strongest first."""
        known, others = (
            self._promises.setdefault(frozenset(chosen), {}),
            without(candidates, *chosen),
        )
        if new := [each for each in others if each not in known]:
            found = iter(self.screen(chosen).promises(self._read(new)))
            known.update({each: _best([next(found) for _ in self._dated(each)]) for each in new})
        return {each: known[each] for each in sorted(others, key=lambda v: -known[v].strength)}

    def significant(self, chosen: Columns, candidates: Candidates) -> list[Column]:
        found = self.promises(chosen, list(candidates))
        return [each for each, promise in found.items() if promise.p_value < candidates[each]]

    def product(self, chosen: Columns, candidates: Candidates) -> Chosen:
        """Two columns that matter only together, or nothing."""
        others = list(self.promises(chosen, list(candidates)))[:MOST_CROSSED]
        if len(others) < 2:
            return ()
        first, second, p_value = self.screen(chosen).best_product(others)
        return (first, second) if p_value < sum(candidates.values()) else ()

    def best(self, chosen: Columns, candidates: Candidates) -> list[Column]:
        """The first significant columns. Held-out rows order two that the score test cannot."""
        found = self.significant(chosen, candidates)[:_PATIENCE]
        strengths = [each.strength for each in self.promises(chosen, found).values()]
        if len(found) > 1 and strengths[-1] > _CLOSE * strengths[0]:
            found.sort(key=lambda each: -self.gain(chosen, (*chosen, each)).value)
        return found

    def proposals(self, chosen: Columns, candidates: Candidates) -> Iterator[Chosen]:
        yield from ((each,) for each in self.best(chosen, candidates))
        yield from filter(None, [self.product(chosen, candidates)])

    def gain(self, before: Columns, after: Columns) -> means.Mean:
        """The rise in the held-out mean PMI. Rows pair up, so most of their noise cancels."""
        try:
            scores = [
                self.predictor.scores(self.targets, self._read(given)).held_out
                for given in (before, after)
            ]
        except TooFewRowsError:
            return means.Mean(0.0, math.inf, 0.0)
        return means.mean(scores[1] - scores[0], self.predictor.groups)

    def is_confirmed(self, before: Columns, after: Columns) -> bool:
        """The columns must beat independence clearly, and the new ones must add to that."""
        total, gain = self.gain((), after), self.gain(before, after)
        return total.value > _CLEAR * total.error and gain.value > gain.error

    def is_needed(self, column: Column, rest: Columns, level: float) -> bool:
        """A redundant column can help a learner a little. So a small gain needs the score test."""
        chosen = (*rest, column)
        is_large = self.gain(rest, chosen).value > _NOTABLE * self.gain((), chosen).value
        is_seen = is_large or bool(self.significant(rest, {column: level}))
        return is_seen and self.is_confirmed(rest, chosen)

    def together(self, chosen: Columns, others: Columns, among: int | None = None) -> Chosen:
        """Those of the `others` that add only together, found by backward elimination.

        If they were picked from `among` more, they must also earn the nats that naming them takes.
        """
        others = without(others, *chosen)
        if len(others) < 2:
            return ()
        gain, draws = self.gain(chosen, (*chosen, *others)), self.predictor.draws
        naming = math.log(math.comb(among or len(others), len(others))) / draws
        if gain.value <= max(_CLEAR * gain.error + naming, _NOTABLE * self.gain((), chosen).value):
            return ()
        return without(self.eliminated((*chosen, *others), others), *chosen)

    def left_over(self, chosen: Columns, candidates: Columns) -> Chosen:
        """`together`, for the columns that came nearest to being chosen at any step."""
        others = list(self.promises(chosen, candidates))
        steps = self._promises.values()
        others.sort(key=lambda each: min(step[each].p_value for step in steps if each in step))
        return self.together(chosen, others[:_LEFT_OVER], len(others))

    def eliminated(self, chosen: Columns, doubtful: Columns) -> Chosen:
        """Drops what it can of the `doubtful`, by halves, and the last ones first."""
        rest = without(chosen, *doubtful)
        if not doubtful or not self.is_confirmed(rest, chosen):
            return rest
        if len(doubtful) > 1:
            for half in (doubtful[len(doubtful) // 2 :], doubtful[: len(doubtful) // 2]):
                chosen = self.eliminated(chosen, half)
        return tuple(chosen)

    def grown(self, chosen: Columns, candidates: Candidates, most: int) -> Chosen:
        """Adds what the score tests find, with no other judge, up to `most` in all."""
        chosen = tuple(chosen)
        while len(chosen) < most and (new := self._distinct(chosen, candidates)):
            chosen += new[: most - len(chosen)]
        return chosen

    def _distinct(self, chosen: Chosen, candidates: Candidates) -> Chosen:
        """The strongest column, with those about as strong that are unlike it, which saves fits."""
        found, promises = (
            self.significant(chosen, candidates),
            self.promises(chosen, list(candidates)),
        )
        if not found:
            return self.product(chosen, candidates)
        picked = found[:1]
        for each in found[1:_LEFT_OVER]:
            alike = max(
                np.sum(np.mean(each.curves[:, :2, None] * p.curves[:, None, :2], 0) ** 2)
                for p in picked
            )
            if (
                alike < _UNLIKE
                and _AS_STRONG * promises[each].strength > promises[found[0]].strength
            ):
                picked.append(each)
        return tuple(picked)

    def pruned(self, chosen: Columns, candidates: Candidates) -> Chosen:
        """Without the candidates that the score test no longer finds, given all the others."""
        for each in [each for each in chosen if each in candidates]:
            rest = without(chosen, each)
            if not self.significant(rest, {each: candidates[each]}):
                chosen = rest
        return tuple(chosen)
