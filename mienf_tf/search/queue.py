"""One queue of jobs. A job fits one family's setting to one number of rows.

A job that may gain g nats takes g² off the squared error, and the job with the most of that for
its cost runs next, much as in FLAML (Wang, Wu, Weimer and Zhu, 2021). The search ends when no job
promises one squared standard error for the effort's price.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.clock import OutOfTimeError
from mienf_tf.search.folds import FEW_DRAWS, CrossValidation

# A gain of this many nats matters however noisy the estimate is.
_NOTABLE = 0.02


class Cost(NamedTuple):
    """Work in units of about 10¹⁰ operations. It is reckoned and never timed, so a seed repeats."""

    #: With all training rows, and in proportion to them.
    growing: float
    #: Paid once, at the first size: preparing inputs, or compiling.
    fixed: float = 0.01


@dataclasses.dataclass(frozen=True)
class Offer:
    """Work that a family would do. `make` gives a candidate, an offer at a truer cost, or nothing.

    `sizes` are the halvings of the training rows that the candidate passes through. `headroom` is
    the nats that it may add: to the candidate that it follows up, or else beyond what the leader
    is known to lack.
    """

    cost: Cost
    make: Callable[[Search], Candidate | Offer | None]
    sizes: Sequence[int] = (0,)
    headroom: float = 0.0


Family = Callable[[CrossValidation], Iterable[Offer]]


def sizes_from(cv: CrossValidation, fewest_rows: int) -> list[int]:
    """Each four times the last, from at least so many independent rows."""
    return [halvings for halvings in (4, 2) if cv.draws / 2**halvings >= fewest_rows] + [0]


@dataclasses.dataclass(eq=False)
class _Job:
    family: Family
    offer: Offer
    #: The candidate that it follows up, and the one that it grows.
    parent: Candidate | None = None
    candidate: Candidate | None = None
    #: Its place in the offer's sizes.
    step: int = 0
    gain: float | None = None

    @property
    def cost(self) -> float:
        growing, fixed = self.offer.cost
        return growing / 2 ** self.offer.sizes[self.step] + (0 if self.candidate else fixed)


def _first_promise(job: _Job) -> float:
    """Before there is a leader to measure a gain from."""
    return (_NOTABLE + job.offer.headroom) ** 2 / job.cost


class Search:
    """The race of some families on one set of folds. After any `step`, `best` is a valid answer."""

    def __init__(self, cv: CrossValidation, families: Iterable[Family]) -> None:
        self.cv, self.work = cv, 0.0
        self.tried: list[Candidate] = []
        self.leader: Candidate | None = None
        #: The option, `effort` or `time_limit`, that ruled out a job which was worth its cost.
        self.cut_short_by: str | None = None
        self._origins: dict[Candidate, Family] = {}
        self._jobs: list[_Job] = []
        for family in families:
            self.invite(family, cv)

    def invite(self, family: Family, cv: CrossValidation) -> None:
        """Queues a family's offers for these rows, in this or another reading of the columns."""
        self._jobs += [_Job(family, offer) for offer in family(cv)]

    @property
    def best(self) -> Candidate:
        if self.leader is None:
            raise np.linalg.LinAlgError("No candidate could be fitted.")
        return self.leader

    @property
    def offered_work(self) -> float:
        """The cost of the jobs in the queue."""
        return sum(job.cost for job in self._jobs)

    def family_of(self, candidate: Candidate) -> Family:
        return self._origins[candidate]

    def withdraw(self, candidate: Candidate) -> None:
        """Lets a candidate give way to the one that completes it, which then takes its place."""
        self.tried.remove(candidate)
        if candidate is self.leader:
            self.leader = None

    def without_leader(self) -> Search:
        """Goes on from the best of the others."""
        self.withdraw(self.best)
        self.leader = max(self.tried, key=comparison.score)
        for job in self._jobs:
            job.gain = None
        return self.run()

    @property
    def tolerance(self) -> float:
        """The leader's standard error, which near independence is that of a weak dependence."""
        fit = self.best.fit()
        spread = np.nan_to_num(fit.pmi[fit.held_out].std(), nan=np.inf)
        return min(max(float(spread), 0.5) / math.sqrt(self.cv.draws), _NOTABLE)

    def _gain(self, job: _Job, shortfall: float) -> float:
        leader = self.best
        if job.candidate is leader:
            return shortfall
        if job.candidate is not None:
            return comparison.potential(job.candidate, leader)
        headroom = job.offer.headroom
        return headroom + (comparison.lead(job.parent, leader) if job.parent else shortfall)

    def _pays(self, gain: float, cost: float) -> bool:
        return gain > self.tolerance * math.sqrt(cost / self.cv.settings.effort.price)

    def _next(self) -> _Job | None:
        if self.leader is None:
            return max(self._jobs, key=_first_promise, default=None)
        if stale := [job for job in self._jobs if job.gain is None]:
            # With few rows, a test of fit misses errors as large as the estimate's own.
            undetected = self.tolerance * (self.cv.draws < FEW_DRAWS)
            shortfall = self.leader.shortfall(self.leader) + undetected
            for job in stale:
                job.gain = self._gain(job, shortfall)
        paying = [
            job
            for job in self._jobs
            if job.candidate is self.leader or self._pays(job.gain or 0.0, job.cost)
        ]
        in_time = [job for job in paying if self._has_time_for(job.cost)]
        if paying and not in_time:
            self.cut_short_by = "time_limit"
        return max(in_time, key=lambda job: (job.gain or 0.0) ** 2 / job.cost, default=None)

    def _has_time_for(self, cost: float) -> bool:
        clock = self.cv.settings.clock
        # A unit is about a second, and the work done so far tells how far that is off.
        return not clock.may_interrupt or cost * (1 + clock.elapsed) / (1 + self.work) < clock.left

    def step(self) -> bool:
        """Runs the most promising job, if any is worth its cost."""
        if (job := self._next()) is None:
            return False
        self._jobs.remove(job)
        self.work += job.cost
        with contextlib.suppress(np.linalg.LinAlgError):  # a degenerate fit is no candidate
            made = job.candidate or job.offer.make(self)
            if isinstance(made, Offer):
                self._jobs.append(_Job(job.family, made, job.parent))
            elif made is not None:
                self._grow(made, job)
        return True

    def _grow(self, candidate: Candidate, job: _Job) -> None:
        is_last = job.step + 1 == len(job.offer.sizes)
        try:
            candidate.grow(job.offer.sizes[job.step])
        except np.linalg.LinAlgError:  # more rows may do
            if not is_last:
                self._jobs.append(dataclasses.replace(job, step=job.step + 1, gain=None))
            raise
        leader = self.leader
        if leader is None or leader is candidate or comparison.beats(candidate, leader):
            self.leader = candidate
            for waiting in self._jobs:
                waiting.gain = None
        if candidate not in self.tried:
            self.tried.append(candidate)
        self._origins[candidate] = job.family
        if is_last:
            self._jobs += [_Job(job.family, o, candidate) for o in candidate.follow_ups(candidate)]
        else:
            self._jobs.append(_Job(job.family, job.offer, None, candidate, job.step + 1))

    def finish(self) -> Search:
        """Runs a search that is part of another's job."""
        while self.step():
            pass
        return self

    def run(self) -> Search:
        """Runs an estimate's own search, which shows its answer and keeps to the time limit."""
        clock = self.cv.settings.clock
        try:
            while self.step():
                if self.leader is not None:
                    clock.estimate, clock.may_interrupt = max(self.leader.held_out, 0.0), True
        except OutOfTimeError:
            self.cut_short_by = "time_limit"
        clock.may_interrupt = False
        return self
