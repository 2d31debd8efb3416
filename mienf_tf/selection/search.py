"""The search: a pilot from each family, and the rest of the work for those that can still win."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mienf_tf.errors import InputError
from mienf_tf.selection import goodness_of_fit, yardstick
from mienf_tf.selection.candidate import Candidate
from mienf_tf.selection.folds import CrossValidation


class Standing(Protocol):
    """What a family may know of the search."""

    @property
    def cv(self) -> CrossValidation: ...

    @property
    def tried(self) -> Sequence[Candidate]: ...

    @property
    def best(self) -> Candidate: ...

    @property
    def best_bijection(self) -> Candidate | None: ...

    @property
    def is_settled(self) -> bool: ...


class Evaluate(Protocol):
    """Enters a candidate, and says whether it now leads.

    A pilot names the work that may follow it as `then`, and the nats that this could add as
    `headroom`. A `forced` candidate takes the lead unjudged. An `exhaustive` one has looked
    everywhere, so that no model will pass it by more than its `headroom`.
    """

    def __call__(
        self,
        candidate: Candidate,
        *,
        then: Callable[[], object] | None = None,
        headroom: float = 0.0,
        forced: bool = False,
        exhaustive: bool = False,
    ) -> bool: ...


def _never(cv: CrossValidation) -> bool:
    return False


@dataclasses.dataclass(frozen=True)
class Family:
    name: str
    propose: Callable[[Standing, Evaluate], None]
    #: Whether its models can take the data and the options at all, at a cost within the budget.
    reads: Callable[[CrossValidation], bool]
    #: Whether it runs even if the leader seems to fit, since no test of fit sees what it finds.
    unseen: Callable[[CrossValidation], bool] = _never
    #: Whether it takes gradient steps unasked, which a low effort forbids.
    trains: bool = False
    #: Whether it builds on the leader, and so waits for all the others to finish.
    refines: bool = False


class _Waiting(NamedTuple):
    pilot: Candidate
    then: Callable[[], object]
    headroom: float


class Search:
    """The candidates tried on one set of folds. Making it runs the pilots."""

    def __init__(self, cv: CrossValidation, families: Sequence[Family]) -> None:
        self.cv, self._families = cv, families
        self.tried: list[Candidate] = []
        self.best_bijection: Candidate | None = None
        #: Whether the effort kept a family from running.
        self.skipped_training = False
        self._leader: Candidate | None = None
        self._fits_well: dict[Candidate, bool] = {}
        self._waiting: list[_Waiting] = []
        self._ceiling: tuple[Candidate, float] | None = None
        for family in families:
            if not family.refines:
                self.run(family)

    @property
    def best(self) -> Candidate:
        if self._leader is None:
            raise np.linalg.LinAlgError("No candidate could be fitted.")
        return self._leader

    @property
    def headroom(self) -> float:
        """How far above the leader the unfinished work may still end."""
        reach = [yardstick.score(w.pilot) + w.headroom for w in self._waiting]
        return max([0.0, *(nats - yardstick.score(self.best) for nats in reach)])

    @property
    def fits_well(self) -> bool:
        """Whether the leader's latents look like draws of its base."""
        if self.best not in self._fits_well:
            self._fits_well[self.best] = goodness_of_fit.passes(self.best)
        return self._fits_well[self.best]

    @property
    def is_settled(self) -> bool:
        """Whether nothing is left to gain. A code can fit well, and have lost something."""
        return self._leader is not None and self._leader.loses_nothing and self.fits_well

    @property
    def _is_near_ceiling(self) -> bool:
        """Whether other families could add too little, though a test may fault the leader."""
        if self._ceiling is None or not self.best.is_bijective:
            return False
        scout, headroom = self._ceiling
        return yardstick.first_lead(scout, self.best).nats + headroom < self.best.noise

    def run(self, family: Family) -> None:
        if not family.reads(self.cv) or (family.refines and self._leader is None):
            return
        if not family.unseen(self.cv) and (
            self.is_settled or (not family.refines and self._is_near_ceiling)
        ):
            return
        if family.trains and not self.cv.settings.effort.trains:
            self.skipped_training = True
            return
        with contextlib.suppress(np.linalg.LinAlgError):  # a degenerate fit is no candidate
            family.propose(self, self.evaluate)

    def evaluate(
        self,
        candidate: Candidate,
        *,
        then: Callable[[], object] | None = None,
        headroom: float = 0.0,
        forced: bool = False,
        exhaustive: bool = False,
    ) -> bool:
        if candidate not in self.tried:
            candidate.fit(0)
            self._judge(candidate, forced=forced)
            self.tried.append(candidate)
        if exhaustive:
            self._ceiling = candidate, headroom
        if then is not None:
            self._waiting.append(_Waiting(candidate, then, headroom))
        return candidate is self._leader

    def _judge(self, candidate: Candidate, *, forced: bool) -> None:
        leader, bijection = self._leader, self.best_bijection
        # Of two that tie, a learner's interval allows for what it lacks, and a misfit's cannot.
        wins_ties = (
            candidate.learns and leader is not None and (leader.learns or not self.fits_well)
        )
        if forced or leader is None or yardstick.beats(candidate, leader, wins_ties=wins_ties):
            self._leader = candidate
        if (
            candidate.is_bijective
            and candidate.cv is self.cv
            and (
                self._leader is candidate
                or bijection is None
                or (bijection is not leader and yardstick.beats(candidate, bijection))
            )
        ):
            self.best_bijection = candidate

    def finish(self) -> Search:
        """Completes the pilots that can still win, best first, and then refines the leader."""
        while self._waiting:
            self._waiting.sort(key=lambda waiting: yardstick.score(waiting.pilot))
            pilot, then, headroom = self._waiting.pop()
            with contextlib.suppress(np.linalg.LinAlgError):
                lead = yardstick.first_lead(pilot, self.best)
                # A learner's further work is dear, and so must promise more than noise.
                least = self.best.noise if pilot.learns else -lead.error
                if lead.nats + headroom >= least:
                    then()
        for family in self._families:
            if family.refines:
                self.run(family)
        return self


def select(readings: Sequence[CrossValidation], families: Sequence[Family]) -> Search:
    """The finished search of the first reading, in which the others' best have competed."""
    search = Search(readings[0], families)
    for cv in readings[1:]:
        with contextlib.suppress(np.linalg.LinAlgError):
            rival = Search(
                cv, [family for family in families if not (family.trains or family.refines)]
            )
            search.evaluate(rival.best, then=_finishing(rival, search), headroom=rival.headroom)
    if not search.tried:
        raise InputError("No model could be fitted: the columns are degenerate in these rows.")
    return search.finish()


def _finishing(rival: Search, search: Search) -> Callable[[], object]:
    return lambda: search.evaluate(rival.finish().best)
