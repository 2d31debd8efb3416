"""One queue of jobs. A job fits one family's setting to one number of rows.

Closed forms are the cheapest, and come first. If one leaves no headroom, nothing else is built.

A job that may gain g nats takes g² off the squared error, and the job with the most of that for
its cost runs next, much as in FLAML (Wang, Wu, Weimer and Zhu, 2021). The search ends when no job
promises one squared standard error for the effort's price.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from mienf_tf.clock import OutOfTimeError
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.candidate import Candidate, ClosedForm, Family, Offer, Standing
from mienf_tf.engine.search.folds import FEW_DRAWS, CrossValidation
from mienf_tf.notices import Skipped

# A gain of this many nats matters however noisy the estimate is.
_NOTABLE = 0.02
# Of one nat plus the estimate. A remainder with a larger error is that of a misfit.
_USUAL_ERROR = 0.06
_TOO_COSTLY = Skipped("cost", "What it might add to the leading model was not worth its cost.")
_UNSUITED = Skipped.unsuited("It is no model of such columns, or the options rule it out.")
_OUT_OF_TIME = Skipped("time_limit", "The time was up before its turn.")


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
    """Before there is a leader to measure a gain from. An offer with a `reach` needs one."""
    return 0.0 if job.offer.reach else (_NOTABLE + job.offer.headroom) ** 2 / job.cost


def name_of(family: Family) -> str:
    """Its module's name, and its function's unless that is `offers`."""
    function = getattr(family, "func", family)
    words = function.__module__.rpartition(".")[2], function.__name__.removesuffix("offers")
    return " ".join(words).replace("_", " ").strip()


class Search(Standing):
    """The race of some families on one set of folds. After any `step`, `best` is a valid answer."""

    def __init__(self, cv: CrossValidation, families: Iterable[Family]) -> None:
        super().__init__(cv)
        self.work, self.lacks_an_essential = 0.0, False
        #: The answer, if a closed form will do.
        self.closed_form: ClosedForm | None = None
        self._largest_shortfall, self._is_outermost = 0.0, False
        self._origins: dict[Candidate | ClosedForm, Family] = {}
        self._jobs: list[_Job] = []
        self._skipped: list[tuple[Family, Skipped]] = []
        for family in families:
            self._open(family)
            if self.closed_form is not None:
                break

    def _open(self, family: Family) -> None:
        is_suited = False
        for offer in family(self.cv):
            is_suited = True
            if not isinstance(offer, ClosedForm):
                self._take(family, offer)
            elif self._will_do(offer):
                self.closed_form, self._origins[offer] = offer, family
                return
        if not is_suited:
            self._take(family, _UNSUITED)

    def _will_do(self, found: ClosedForm) -> bool:
        """Where the MI is unbounded no model is right, so the first will do for the lower end."""
        cv, tolerance = self.cv, self.cv.settings.tolerance or 0.0
        if math.isinf(tolerance) or found.is_final or (headroom := found.headroom()) <= tolerance:
            return True
        # Its own coarseness must not excuse it, so that is left out of the standard error.
        plain = dataclasses.replace(found, encoding=None).estimate(cv.groups)
        if cv.preprocessor.ask.given:  # the whole search then also errs by a share of the MI
            tolerance *= max(plain.value, 1.0)
        return headroom <= tolerance + plain.stderr or cv.preprocessor.is_unbounded

    def _take(
        self, family: Family, offer: Offer | Skipped, parent: Candidate | None = None
    ) -> None:
        if isinstance(offer, Offer):
            self._jobs.append(_Job(family, offer, parent))
        else:
            self._skipped.append((family, offer))

    @property
    def skipped(self) -> list[Skipped]:
        """What failed or was declined, and the families that never had a turn."""
        ran = set(self._origins.values())
        waiting = [job.family for job in self._jobs if job.family not in ran]
        reason = _OUT_OF_TIME if self.cv.settings.clock.ran_out else _TOO_COSTLY
        every = [*self._skipped, *((family, reason) for family in waiting)]
        return list(dict.fromkeys(dataclasses.replace(why, family=name_of(f)) for f, why in every))

    @property
    def best(self) -> Candidate:
        if self.leader is None:
            raise np.linalg.LinAlgError("No candidate could be fitted.")
        return self.leader

    @property
    def offered_work(self) -> float:
        """The cost of the jobs in the queue."""
        return sum(job.cost for job in self._jobs)

    def family_of(self, candidate: Candidate | ClosedForm) -> Family:
        return self._origins[candidate]

    def without_leader(self) -> Search:
        """Goes on from the best of the others."""
        self._take(self.family_of(self.best), Skipped("failed", "It diverged on a later fold."))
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
        sampling = min(max(float(spread), 0.5) / math.sqrt(self.cv.draws), _NOTABLE)
        # Any other model would need the same correction, and be no more precise than that.
        return max(sampling, self._error_of_remainder()[0])

    def _error_of_remainder(self) -> tuple[float, float]:
        """The part that a model which fits may have, and the rest, which a better one may find."""
        if self.best.remainder is None:
            return 0.0, 0.0
        found = self.best.remainder(self.best)
        usual = min(found.error, _USUAL_ERROR * (1 + max(self.best.held_out + found.nats, 0.0)))
        return usual, found.error - usual

    def _out_of_a_codes_reach(self) -> float:
        """The nats that were found in more directions than a short model can hold."""
        found = [(each.remainder(each), each) for each in self.tried if each.remainder]
        return max([0.0, *(r.beyond_a_code - 2 * r.error - each.inflation for r, each in found)])

    def _shortfall(self) -> float:
        """The nats by which the leader may fall short of the MI.

        That is what its own family's test of fit says. Few rows leave such a test blind to errors
        as large as the estimate's own. And once a simpler density has failed it, one that passes
        may still hide about a nat in all rows for each pair of columns.
        """
        cv, tested = self.cv, self.best.shortfall(self.best) + self._error_of_remainder()[1]
        for each in self._screening:  # what that one may lack holds for any that has beaten it
            tested = min(tested, each.shortfall(each))
        self._largest_shortfall = max(self._largest_shortfall, tested)
        if cv.draws >= FEW_DRAWS:
            return tested
        hidden = (cv.x.width + cv.y.width) ** 2 / cv.draws if self.best.is_bijective else 0.0
        return max(tested, min(hidden, self._largest_shortfall)) + self.tolerance

    def _gain(self, job: _Job, shortfall: float) -> float:
        """The nats by which a job is expected to beat the leader: where it starts, measured from
        the leader, plus its headroom.

            job                  starts at                     headroom
            a new family         the leader's shortfall        its offer's
            a follow-up          its parent's lead             its offer's
            more rows            its pilot's lead              what overfitting costs the pilot

        A family that knows its own `reach` says so itself. One that `outgrows` the others may win
        its headroom from any start, up to the leader's shortfall. One that `is_short` starts
        behind by what it cannot hold.
        """
        leader, offer = self.best, job.offer
        if offer.is_short and job.candidate is None and job.parent is None:
            shortfall -= self._out_of_a_codes_reach()
        if job.candidate is leader:
            return shortfall
        if job.candidate is not None:
            # A follow-up shares its parent's gap, which all rows have already been seen to close.
            most = comparison.lead(job.parent, leader) + offer.headroom if job.parent else math.inf
            expected = comparison.potential(job.candidate, leader, most)
            opened = list(job.candidate.follow_ups(job.candidate)) if offer.outgrows else []
        elif offer.is_essential and self._screening:
            return shortfall
        elif offer.reach:
            return offer.reach(leader)
        else:
            start = comparison.lead(job.parent, leader) if job.parent else shortfall
            expected, opened = start + offer.headroom, [offer] if offer.outgrows else []
        return max([expected, *(min(each.headroom, shortfall) for each in opened)])

    def _is_essential(self, job: _Job) -> bool:
        return job.offer.is_essential and not job.step and not self._screening

    @property
    def _screening(self) -> list[Candidate]:
        return [each for each in self.tried if each.screens]

    def _pays(self, gain: float, cost: float) -> bool:
        return gain > self.tolerance * math.sqrt(cost / self.cv.settings.effort.price)

    def _next(self) -> _Job | None:
        if self.leader is None:
            return max(self._jobs, key=_first_promise, default=None)
        if stale := [job for job in self._jobs if job.gain is None]:
            shortfall = self._shortfall()
            for job in stale:
                job.gain = self._gain(job, shortfall)
        paying = [
            job
            for job in self._jobs
            if job.candidate is self.leader
            or self._is_essential(job)
            or self._pays(job.gain or 0.0, job.cost)
        ]
        in_time = [job for job in paying if self._has_time_for(job.cost)]
        if self._is_outermost:  # the winner's other folds and its checks take about a third more
            planned = self.work + sum(job.cost for job in in_time)
            self.cv.settings.clock.work = self.work, 4 / 3 * planned
        self.cv.settings.clock.ran_out |= bool(paying) and not in_time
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
        try:
            made = job.candidate or job.offer.make(self)
            if isinstance(made, Candidate):
                self._grow(made, job)
            elif made is not None:
                self._take(job.family, made, job.parent)
        except np.linalg.LinAlgError as error:
            self.lacks_an_essential |= job.offer.is_essential
            self._take(job.family, Skipped("failed", f"The fit was degenerate. {error}"))
        except OutOfTimeError:
            self._jobs.append(job)
            raise
        return True

    def _grow(self, candidate: Candidate, job: _Job) -> None:
        is_last = job.step + 1 == len(job.offer.sizes)
        try:
            candidate.grow(job.offer.sizes[job.step])
        except np.linalg.LinAlgError:
            if is_last:
                raise
            self._jobs.append(dataclasses.replace(job, step=job.step + 1, gain=None))
            return  # more rows may do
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
            self._jobs.append(_Job(job.family, job.offer, job.parent, candidate, job.step + 1))

    def finish(self) -> Search:
        """Runs a search that is part of another's job."""
        while self.step():
            pass
        return self

    def run(self) -> Search:
        """Runs an estimate's own search, which shows its answer and keeps to the time limit."""
        clock, self._is_outermost = self.cv.settings.clock, True
        with contextlib.suppress(OutOfTimeError):
            while self.step():
                if (leader := self.leader) is not None:
                    unlearnt = leader.remainder(leader).nats if leader.remainder else 0.0
                    clock.estimate, clock.may_interrupt = max(leader.held_out + unlearnt, 0.0), True
        clock.may_interrupt = False
        return self
