"""Compares any two candidates on held-out rows.

For any score T, the mean of T(xᵢ, yᵢ) − log meanⱼ exp T(xⱼ, yᵢ) is a lower bound on MI in
expectation (InfoNCE), whatever an encoder lost or a base misfitted.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.data import limits
from mienf_tf.engine.search.candidate import Candidate
from mienf_tf.options import Stream

# The bound pairs each row with all others of its block, so a block's cost grows with its square.
_BLOCK_ROWS, _BLOCKS = 600, 2
# The bound cannot pass the log of a block's rows. It is saturated once that costs so many nats.
_SATURATED = 0.7
# A lead is clear at so many standard errors. Below so many nats it is a tie.
_CLEAR, _TIE = 3.0, 2e-4
# More folds are not worth fitting to settle a difference below this, in nats.
_NEGLIGIBLE = 0.004
# One row counts for at most this many nats when judging whether a lead is real.
_ROW_LIMIT = 10.0
_ENOUGH_ROWS = 300
# A correction from the gap has an error of a third of itself, so a third is left after two.
_TRUSTED_SHARE = 1 / 3
_FAILED = -1e30


@dataclasses.dataclass(frozen=True)
class Bound:
    """For some held-out `rows`: their `pmi`, their `share` of their block, and the log of the mean
    exp PMI of its `others`, over x's rows and over y's. A model that fits has means near 1.
    """

    rows: np.ndarray
    pmi: np.ndarray
    share: np.ndarray
    others: np.ndarray
    #: The PMI as the estimate has it, which stored rows limit to what they can show.
    trusted: np.ndarray

    def _terms(self, pmi: np.ndarray, in_mean: np.ndarray) -> np.ndarray:
        log_mean = np.logaddexp(self.others + np.log1p(-self.share), in_mean + np.log(self.share))
        return np.nan_to_num(pmi - log_mean.mean(axis=0), nan=_FAILED)

    @property
    def terms(self) -> np.ndarray:
        return self._terms(self.pmi, self.pmi)

    @property
    def extended(self) -> np.ndarray:
        """InfoNCE saturates at log(block size). Above that this uses the PMI, and is no bound."""
        limited = np.minimum(self.pmi, -np.log(self.share))
        return self._terms(np.fmax(limited, self.trusted), limited)

    @property
    def is_saturated(self) -> bool:
        return bool(np.mean(self.extended - self.terms) > _SATURATED)


_bounds: weakref.WeakKeyDictionary[Candidate, dict[tuple[int, ...], Bound]] = (
    weakref.WeakKeyDictionary()
)


def bound(candidate: Candidate, fold: int = 0, among: np.ndarray | bool = True) -> Bound:
    """On a fold's held-out rows, or those `among` some. There is none with `given`."""
    fit, cv = candidate.fit(fold), candidate.cv
    rows = np.flatnonzero(fit.held_out & among)
    known, key = _bounds.setdefault(candidate, {}), (fold, candidate.halvings, len(rows))
    if key not in known:
        rows = cv.rng(Stream.BOUND).permutation(rows)[: _BLOCKS * _BLOCK_ROWS]
        found = []
        for block in np.array_split(rows, -(-len(rows) // _BLOCK_ROWS)):
            with np.errstate(all="ignore"):
                table = fit.scorer.density.pairings(fit.xi[block], fit.eta[block])
            found.append(_summed(table, cv.weights[block], cv.independent_share))
        pmi, share, *others = np.hstack(found)
        known[key] = Bound(rows, pmi, share, np.array(others), fit.pmi[rows])
    return known[key]


def _summed(pmi: np.ndarray, weights: np.ndarray, floor: float) -> np.ndarray:
    """From the PMI of all pairings: a row's own, its share, and the two log-means of its others."""
    ratios, weights = np.exp(np.clip(pmi, -50, 70).astype(np.float32)), weights.astype(np.float32)
    paired, rest = np.diag(ratios).copy(), np.maximum(weights.sum() - weights, weights + 1e-30)
    np.fill_diagonal(ratios, 0)
    means = np.array([paired, weights @ ratios / rest, ratios @ weights / rest], float)
    logs = np.log(np.nan_to_num(means) + floor)
    return np.insert(logs, 1, weights / (weights + rest), axis=0)


class Lead(NamedTuple):
    """One candidate's mean lead over another, winsorised, with its standard error, and plain."""

    nats: float
    error: float
    plain: float
    rows: int


#: Some held-out rows of a fold among those marked, the same for all candidates, and their scores.
Measure = Callable[[Candidate, int, np.ndarray], tuple[np.ndarray, np.ndarray]]


def _by_bound(candidate: Candidate, fold: int, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = bound(candidate, fold, among)
    return found.rows, found.terms


def _by_extended_bound(
    candidate: Candidate, fold: int, among: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    found = bound(candidate, fold, among)
    return found.rows, found.extended


def _by_density(
    sides: list[int], candidate: Candidate, fold: int, among: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The PMI plus some sides' log-densities: the log-density of those sides, given the rest."""
    fit = candidate.fit(fold)
    rows = np.flatnonzero(fit.held_out & among)
    # Candidates may read a side with or without what `given` predicts of it.
    log_dets = np.zeros(candidate.cv.rows)
    for side in sides:
        log_dets += candidate.cv.sides[side].log_det
    return rows, fit.pmi[rows] + fit.log_marginals[rows][:, sides].sum(axis=1) + log_dets[rows]


_by_pmi = functools.partial(_by_density, [])
_by_likelihood = functools.partial(_by_density, [0, 1])


def _are_alike(a: Candidate, b: Candidate) -> bool:
    """Whether both are densities of the same columns, which one may read less what is given.

    The likelier of two misfits need not have the better MI. So a density that fails its test of fit
    is not like one that knows its remainder, unless it finds as much.
    """
    if not (a.is_bijective and b.is_bijective):
        return False
    if bool(a.remainder) == bool(b.remainder):
        return a.cv is b.cv or bool(a.remainder)
    known, other = (a, b) if a.remainder else (b, a)
    return other.passes_test_of_fit or other.estimate().value >= known.estimate().interval[0]


def _measures(a: Candidate, b: Candidate) -> list[Measure]:
    """The last decides, unless an earlier one is clear."""
    alike = _are_alike(a, b)
    if a.cv.given is not None and not alike:
        kept = [k for k in (1, 0) if all(c.whole().maps[k].is_invertible for c in (a, b))]
        return [functools.partial(_by_density, kept[:1]) if kept else _by_pmi]
    if a.cv.given is not None or not (a.cv.x.width and a.cv.y.width):  # or a product's lone block
        return [_by_likelihood]
    if not alike:
        return [_by_extended_bound]
    if a.cv.is_classification:
        return [_by_pmi]
    if bound(a).is_saturated and bound(b).is_saturated:
        return [_by_likelihood]
    return [_by_bound, _by_likelihood] if a.cv.needs_marginals else [_by_bound]


def _lead(measure: Measure, a: Candidate, b: Candidate, folds: int) -> Lead:
    among = (a.cv.fold >= 0) & (b.cv.fold >= 0)  # a shared encoder's rows are never held out

    def scores(candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
        rows, found = map(
            np.concatenate, zip(*(measure(candidate, k, among) for k in range(folds)), strict=True)
        )
        return rows, np.nan_to_num(found, nan=_FAILED, posinf=_FAILED, neginf=_FAILED)

    rows, ours = scores(a)
    leads, shares = ours - scores(b)[1], a.cv.weights[rows] / a.cv.weights[rows].sum()
    tame = np.clip(leads, np.median(leads) - _ROW_LIMIT, np.median(leads) + _ROW_LIMIT)
    error = tame.std() * math.sqrt(a.cv.design_effect / len(leads))
    credit = _credit(a, b)
    return Lead(
        float(shares @ tame) + credit, float(error), float(shares @ leads) + credit, len(leads)
    )


def _enough_folds(candidate: Candidate) -> int:
    """So many hold out the rows that the bound reads in one fold of a large sample."""
    return 1 + _BLOCKS * _BLOCK_ROWS * limits.FOLDS // candidate.cv.rows


def _cheap_folds(a: Candidate, b: Candidate) -> int:
    return min(len(a.fitted()), len(b.fitted()), _enough_folds(a))


def lead(a: Candidate, b: Candidate) -> float:
    """In nats of MI where they can be told, on folds that both have fitted."""
    return 0.0 if a is b else _lead(_measures(a, b)[0], a, b, _cheap_folds(a, b)).nats


def potential(pilot: Candidate, leader: Candidate, promised: float = math.inf) -> float:
    """How far above the leader all rows may carry a pilot. Its gap alone cannot raise what it has
    been `promised` to add.

    Overfitting costs it half of the gap to its training rows, and that falls as 1 / rows, or
    faster if more rows also buy more detail. The leader's scores of the same rows take most of the
    sampling noise out of that gap.
    """
    fit, gain = pilot.fit(), 0.0
    share = 0.5 if pilot.smooths else (1 - 2.0**-pilot.halvings) / 2
    if pilot.learns and pilot.cv.has_wide_side:
        share = 1.0  # it stops early there, so that bias costs it as much again
    for measure in _measures(pilot, leader):
        if measure is _by_likelihood:
            excess = fit.log_prob - leader.fit().log_prob
        else:
            excess = fit.pmi - leader.scores().pmi
        excess = np.clip(np.nan_to_num(excess - np.nanmedian(excess)), -_ROW_LIMIT, _ROW_LIMIT)
        gap = max(excess[fit.seen].mean() - excess[fit.held_out].mean(), 0.0)
        found = _lead(measure, pilot, leader, _cheap_folds(pilot, leader))
        nats = found.nats + gap * share
        gain = max(gain, _expected_gain(nats, found.error))
        if nats < -_CLEAR * found.error:  # as in `beats`, a later measure cannot undo this
            break
    gain = min(gain, promised)
    # Two learners' curves run about side by side, so a lead at the same size tends to last.
    if pilot.learns and leader.learns and pilot.has_marginals == leader.has_marginals:
        return max(gain, pilot.held_out - leader.curve.get(pilot.halvings, math.inf))
    return gain


def _expected_gain(nats: float, error: float) -> float:
    """The mean of max(0, a Gaussian): the expected improvement of Bayesian optimisation."""
    z = np.clip(nats / (error + 1e-12), -30, 30)
    return float(nats * special.ndtr(z) + error * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))


def credit_of(candidate: Candidate) -> float:
    """What would be reported beyond its held-out score, less two of that correction's errors.

    A bound that is saturated takes the PMI on trust, so what a marginal inflates is taken off.
    """
    if candidate.remainder is None:
        found = candidate.estimate(encoding=candidate.encoding(candidate))
        credit = 0.0 if candidate.halvings else _TRUSTED_SHARE * (found.value - found.held_out)
    else:
        remainder = candidate.remainder(candidate)
        credit = max(remainder.nats - 2 * remainder.error, min(remainder.nats, 0.0))
    is_on_trust = candidate.cv.given is None and bound(candidate).is_saturated
    return credit - (candidate.inflation if is_on_trust else 0.0)


def _credit(a: Candidate, b: Candidate) -> float:
    """Densities of the same columns are judged as fits. Others are judged by what they report, if
    one of them knows what its held-out score lacks.
    """
    if _are_alike(a, b) or not (a.remainder or b.remainder):
        return 0.0
    return credit_of(a) - credit_of(b)


def _credit_of_codes(a: Candidate, b: Candidate) -> float:
    """Between a learnt and a kernel code of a wide side, half of each bias correction counts."""
    is_mixed = a.learns != b.learns and not any(c.is_bijective or c.remainder for c in (a, b))
    if not (a.cv.has_wide_side and is_mixed):
        return 0.0
    ours, theirs = (
        0.0 if c.halvings else c.estimate().correction + c.encoding(c).correction for c in (a, b)
    )
    return (ours - theirs) / 2


def _is_wide_misfit(candidate: Candidate) -> bool:
    """Over hundreds of coordinates, no critic can tell how much such a density's PMI is off."""
    is_wide = candidate.cv.has_wide_side
    return is_wide and candidate.is_bijective and not candidate.passes_test_of_fit


def _margin(challenger: Candidate, leader: Candidate) -> float:
    """The standard errors by which a challenger must lead.

    A learner needs two over a density that fits. But it wins a tie with a misfit, because its
    interval allows for what it has yet to learn.
    """
    if not challenger.learns:
        return 1.0
    return 0.0 if leader.smooths or not leader.passes_test_of_fit else 2.0


def beats(challenger: Candidate, leader: Candidate) -> bool:
    """Whether its lead by the deciding measure is more than its margin.

    Folds are added until the answer is clear, so only close races cost more. Any encoder wins a
    tie with a misfit of a wide side.
    """
    if _is_wide_misfit(leader) and not challenger.is_bijective:
        return not beats(leader, challenger)
    *first, last = _measures(challenger, leader)
    margin, credit = _margin(challenger, leader), _credit_of_codes(challenger, leader)
    # A pilot's close race is settled by more rows, and not by more folds.
    is_pilot = challenger.halvings > leader.halvings
    for folds in range(1, 2 if is_pilot else min(challenger.folds, leader.folds) + 1):
        found = _lead(last, challenger, leader, folds)
        found = found._replace(nats=found.nats + credit, plain=found.plain + credit)
        is_lost = found.nats < -_CLEAR * found.error
        if not is_lost and found.rows < min(_ENOUGH_ROWS, leader.cv.rows / 2):
            continue
        for early in (_lead(measure, challenger, leader, folds) for measure in first):
            if abs(early.nats) > _CLEAR * early.error + _NEGLIGIBLE:
                return early.nats > 0
        is_hopeless = found.nats + 2 * found.error < max(margin * found.error, _NEGLIGIBLE)
        if found.nats > _CLEAR * found.error or is_hopeless:
            break
    return found.plain > 0 and found.nats > margin * found.error + _TIE


def has_higher_bound(a: Candidate, b: Candidate) -> bool:
    """By the bound alone, which takes no PMI on trust."""
    return _lead(_by_bound, a, b, min(a.folds, b.folds, _enough_folds(a))).nats > 0


def likelihood(candidate: Candidate) -> float:
    """The first fold's held-out mean log-density."""
    return _mean(_by_likelihood, candidate)


def score(candidate: Candidate) -> float:
    """One number for display and for ordering: the first fold's bound, or with `given` its PMI."""
    has_bound = candidate.cv.given is None and candidate.cv.x.width and candidate.cv.y.width
    return _mean(_by_extended_bound if has_bound else _by_pmi, candidate)


def _mean(measure: Measure, candidate: Candidate) -> float:
    rows, scores = measure(candidate, 0, candidate.cv.fold >= 0)
    found = np.average(scores, weights=candidate.cv.weights[rows])
    return float(found) if np.isfinite(found) else _FAILED
