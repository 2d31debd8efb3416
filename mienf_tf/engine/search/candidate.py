"""A candidate model, and the offers of work from which candidates are made."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from mienf_tf.data import Groups
from mienf_tf.engine.inference import interval, means
from mienf_tf.engine.inference.interval import Encoding, Remainder, Scores
from mienf_tf.engine.inference.term import Term
from mienf_tf.engine.search import goodness_of_fit
from mienf_tf.engine.search.fits import Fits
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.notices import Notice, Skipped
from mienf_tf.scorers.scorer import Overfitting

# A wide side counts as so many columns: about the length of its code.
_CODE = 16


def unknown_shortfall(candidate: Candidate) -> float:
    """For a fit that is known to be wrong: the size of a miss that would mislead."""
    return 0.1 * (1 + max(candidate.held_out, 0.0))


def within_reach(misfit: float, found: float) -> float:
    """A misfit of x or of y alone moves their MI no further than a few times what was `found`."""
    return min(misfit, 2 * max(found, 0.0))


def tested_shortfall(candidate: Candidate) -> float:
    """A density that smooths can pass the test of fit, with a bias of a few times its variance."""
    if not candidate.passes_test_of_fit:
        return unknown_shortfall(candidate)
    return 2 * candidate.gap if candidate.smooths else 0.0


def _usual_shortfall(candidate: Candidate) -> float:
    """A code can fit well, and have lost anything."""
    return (tested_shortfall if candidate.is_bijective else unknown_shortfall)(candidate)


@dataclasses.dataclass(eq=False, kw_only=True)
class Candidate(Fits):
    """Fits, with what their family knows of the work that is left."""

    #: Work that builds on this candidate, once it has been fitted to all rows.
    follow_ups: Callable[[Candidate], Iterable[Offer]] = lambda candidate: ()
    #: How many nats another family may still find, if this one leads.
    shortfall: Callable[[Candidate], float] = _usual_shortfall
    encoding: Callable[[Candidate], Encoding] = lambda candidate: Encoding()
    #: If its family knows what the held-out PMI lacks.
    remainder: Callable[[Candidate], Remainder] | None = None
    #: Whether its `shortfall` rests on the same screening that an essential learner would start by.
    screens: bool = False
    #: Whether it learns from so many inputs at once that its gap shows only a part of its bias.
    learns_slowly: bool = False
    _passes: dict[int, bool] = dataclasses.field(default_factory=dict, init=False)

    @property
    def passes_test_of_fit(self) -> bool:
        if self.halvings not in self._passes:
            self._passes[self.halvings] = self.has_marginals and goodness_of_fit.passes(self)
        return self._passes[self.halvings]

    @property
    def constant_remainder(self) -> Callable[[Candidate], Remainder] | None:
        """For a candidate that is built on this one, and lacks the same."""
        found = self.remainder and self.remainder(self)
        return (lambda _: found) if found else None

    @functools.cached_property
    def inflation(self) -> float:
        """The nats by which its PMI is seen to be too high, where it has marginals of its own."""
        return goodness_of_fit.marginal_misfit(self) if self.has_marginals else 0.0

    def estimate(
        self,
        groups: Groups | None = None,
        encoding: Encoding | None = None,
        population: means.Mean | None = None,
    ) -> Term:
        """From the folds fitted so far. Other `groups` may say which rows are independent."""
        cv, scores, theory = self.cv, self.scores(), self.fit().scorer.overfitting
        if not (self.learns or self.is_bijective):
            # An effect that is spread over all of a code's weights hides in their noise.
            weights = math.prod(_CODE if side.is_wide else side.freedom for side in cv.sides)
            hidden = 3 * weights**0.5 / cv.draws if cv.has_wide_side else 0.0
            limit = max(hidden, theory.detection_limit)
            theory = dataclasses.replace(theory, smooths=True, detection_limit=limit)
        floor = -math.inf if self.learns else math.log(cv.independent_share)
        remainder = self.remainder and self.remainder(self)
        return interval.infer(
            scores,
            groups or cv.groups,
            theory,
            encoding,
            floor=floor,
            population=population,
            remainder=remainder,
        )


@dataclasses.dataclass(frozen=True, eq=False)
class ClosedForm:
    """A candidate that gives each row's scores at once, with no model to compare or to export.

    It is the answer if its `headroom`, the nats that it may have missed, is within the tolerance.
    """

    scores: Scores
    theory: Overfitting
    encoding: Encoding | None = None
    headroom: Callable[[], float] = lambda: 0.0
    warnings: tuple[Notice, ...] = ()
    #: Whether the question can afford nothing dearer, so the headroom only widens its interval.
    is_final: bool = False

    def estimate(self, groups: Groups) -> Term:
        found = interval.infer(self.scores, groups, self.theory, self.encoding)
        return found.but(warnings=self.warnings) if self.warnings else found


class Standing:
    """What a family may know of the search in which it runs."""

    def __init__(self, cv: CrossValidation) -> None:
        self.cv, self.tried = cv, list[Candidate]()
        self.leader: Candidate | None = None

    def withdraw(self, candidate: Candidate) -> None:
        """Lets a candidate give way to the one that completes it, which then takes its place."""
        self.tried.remove(candidate)
        if candidate is self.leader:
            self.leader = None


class Cost(NamedTuple):
    """Work in units of about 10¹⁰ operations. It is reckoned and never timed, so a seed repeats."""

    #: With all training rows, and in proportion to them.
    growing: float
    #: Paid once, at the first size: preparing inputs, or compiling.
    fixed: float = 0.01


@dataclasses.dataclass(frozen=True)
class Offer:
    """Work that a family would do. `make` gives a candidate, an offer at a truer cost, the reason
    for declining, or None where another candidate is the same.

    `sizes` are the halvings of the training rows that the candidate passes through. `headroom` is
    the nats that it may add: to the candidate that it follows up, or else beyond what the leader
    is known to lack.
    """

    cost: Cost
    make: Callable[[Standing], Candidate | Offer | Skipped | None]
    sizes: Sequence[int] = (0,)
    headroom: float = 0.0
    #: Whether it runs at any cost, because no test of another model could tell what it finds.
    is_essential: bool = False
    #: Whether it and its follow-ups may find what the leader lacks, even from far behind.
    outgrows: bool = False
    #: Whether its model has only a few directions, or stored rows that limit its PMI.
    is_short: bool = False
    #: What it may add to a leader, where the family knows better than that leader's shortfall.
    reach: Callable[[Candidate], float] | None = None


def unless_a_code_leads(offer: Offer) -> Offer:
    """For a density of all columns of a wide side, which is slow."""

    def make(search: Standing) -> Candidate | Offer | Skipped | None:
        if search.leader and not search.leader.is_bijective:
            return Skipped.unsuited("A Gaussian of all these columns has lost to a short code.")
        return offer.make(search)

    return dataclasses.replace(offer, make=make)


Family = Callable[[CrossValidation], Iterable[Offer | ClosedForm | Skipped]]


def sizes_from(cv: CrossValidation, fewest_rows: int = 2000) -> list[int]:
    """Each four times the last, from at least so many independent rows."""
    return [halvings for halvings in (4, 2) if cv.draws / 2**halvings >= fewest_rows] + [0]
