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

from mienf_tf.selection.candidate import Candidate

# The bound pairs each row with all others of its block, so a block's cost grows with its square.
_BLOCK_ROWS, _BLOCKS = 600, 2
# The bound cannot pass the log of a block's rows. It is saturated once that costs so many nats.
_SATURATED = 0.7
# A lead is clear at so many standard errors. A richer model needs one, and more than rounding.
_CLEAR, _MARGIN, _TIE = 3.0, 1.0, 2e-4
# More folds are not worth fitting to settle a difference below this, in nats.
_NEGLIGIBLE = 0.004
# One row counts for at most this many nats when judging whether a lead is real.
_ROW_LIMIT = 10.0
_ENOUGH_ROWS = 300
_FAILED = -1e30


@dataclasses.dataclass(frozen=True)
class Bound:
    """For some held-out `rows`, their `pmi`, and the log of the mean exp PMI of their block's
    `others`: with x's rows averaged over, and with y's. A model that fits has means near 1.
    """

    rows: np.ndarray
    pmi: np.ndarray
    others: np.ndarray
    block_rows: float

    def _terms(self, own: np.ndarray) -> np.ndarray:
        share = 1 / self.block_rows
        log_mean = np.logaddexp(self.others + math.log1p(-min(share, 0.5)), own + math.log(share))
        return np.nan_to_num(self.pmi - log_mean.mean(axis=0), nan=_FAILED)

    @property
    def terms(self) -> np.ndarray:
        return self._terms(self.pmi)

    @property
    def extended(self) -> np.ndarray:
        """The same, but past the block's reach a row is taken at the model's word. No bound."""
        return self._terms(np.minimum(self.pmi, math.log(self.block_rows)))

    @property
    def is_saturated(self) -> bool:
        return bool(np.mean(self.extended - self.terms) > _SATURATED)


_bounds: weakref.WeakKeyDictionary[Candidate, dict[tuple[int, bytes], Bound]] = (
    weakref.WeakKeyDictionary()
)


def bound(candidate: Candidate, fold: int = 0, among: np.ndarray | None = None) -> Bound:
    """On a fold's held-out rows, or those of them `among` some. There is none with `given`."""
    fit, cv = candidate.fit(fold), candidate.cv
    held_out = fit.held_out if among is None else among
    known, key = _bounds.setdefault(candidate, {}), (fold, np.packbits(held_out).tobytes())
    if key not in known:
        rows = cv.rng(15).permutation(np.flatnonzero(held_out))[: _BLOCKS * _BLOCK_ROWS]
        blocks = np.array_split(rows, -(-len(rows) // _BLOCK_ROWS))
        base = fit.layers.base.distribution()
        tables = (base._cross_pmi(*base.split(fit.latents[block])).numpy() for block in blocks)
        pmi, *others = np.hstack([_summed(table, cv.independent_share) for table in tables])
        known[key] = Bound(rows, pmi, np.array(others), len(rows) / len(blocks))
    return known[key]


def _summed(pmi: np.ndarray, floor: float) -> np.ndarray:
    """From the PMI of all pairings: a row's own, and the two log-means of its others."""
    ratios = np.exp(np.clip(pmi, -50, 300))
    own, count = np.diag(ratios).copy(), max(len(ratios) - 1, 1)
    np.fill_diagonal(ratios, 0)
    sums = np.array([own, ratios.sum(axis=0) / count, ratios.sum(axis=1) / count])
    return np.log(np.nan_to_num(sums) + floor)


class Lead(NamedTuple):
    """One candidate's mean lead over another, tamed, with its standard error, and untamed."""

    nats: float
    error: float
    plain: float
    rows: int


#: A candidate's score for each of some held-out rows of a fold.
Measure = Callable[[Candidate, int, np.ndarray], np.ndarray]


def _by_bound(candidate: Candidate, fold: int, rows: np.ndarray) -> np.ndarray:
    return bound(candidate, fold, rows).terms


def _by_extended_bound(candidate: Candidate, fold: int, rows: np.ndarray) -> np.ndarray:
    return bound(candidate, fold, rows).extended


def _by_pmi(candidate: Candidate, fold: int, rows: np.ndarray) -> np.ndarray:
    return candidate.fit(fold).pmi[rows]


def by_likelihood(candidate: Candidate, fold: int, rows: np.ndarray) -> np.ndarray:
    fit = candidate.fit(fold)
    return fit.log_prob[rows] + 0 * fit.pmi[rows]  # a PMI that overflows fails the row too


def _by_prediction(target: int, candidate: Candidate, fold: int, rows: np.ndarray) -> np.ndarray:
    """The log-density of x (0) or y (1) given all the rest."""
    cv, whole = candidate.cv, candidate.whole(fold)
    side, given = cv.sides[target], cv.given and cv.given.values[rows]
    base, flow = whole.base.distribution(given), (whole.flow_x, whole.flow_y)[target]
    latents, log_det = flow.transform(side.values[rows], given)
    marginal = (base.marginal_y() if target else base.marginal_x()).log_prob(latents)
    before = np.broadcast_to(side.origin.log_det if side.origin else 0.0, cv.rows)[rows]
    return candidate.fit(fold).pmi[rows] + marginal.numpy() + log_det.numpy() + before


def _shared_rows(a: Candidate, b: Candidate, fold: int) -> np.ndarray:
    return a.fit(fold).held_out & b.fit(fold).held_out


def _measures(a: Candidate, b: Candidate) -> list[Measure]:
    """The last decides, unless an earlier one is clear."""
    alike = a.is_bijective and b.is_bijective and a.cv is b.cv
    if a.cv.given is not None:
        kept = [side for side in (1, 0) if a.keeps[side] and b.keeps[side]]
        lossy = functools.partial(_by_prediction, kept[0]) if kept else _by_pmi
        return [by_likelihood if alike else lossy]
    if not (a.cv.x.width and a.cv.y.width):  # a lone block of a product
        return [by_likelihood]
    if alike and a.cv.is_classification:
        return [_by_pmi]
    if not alike:
        return [_by_extended_bound]
    if all(bound(c, 0, _shared_rows(a, b, 0)).is_saturated for c in (a, b)):
        return [by_likelihood]
    return [_by_bound, by_likelihood] if a.cv.needs_marginals else [_by_bound]


def _lead(measure: Measure, a: Candidate, b: Candidate, folds: int) -> Lead:
    def scores(candidate: Candidate) -> np.ndarray:
        each = [measure(candidate, fold, _shared_rows(a, b, fold)) for fold in range(folds)]
        return np.nan_to_num(np.concatenate(each), nan=_FAILED, posinf=_FAILED, neginf=_FAILED)

    leads = scores(a) - scores(b)
    tame = np.clip(leads, np.median(leads) - _ROW_LIMIT, np.median(leads) + _ROW_LIMIT)
    error = tame.std() * math.sqrt(a.cv.design_effect / len(leads))
    return Lead(float(tame.mean()), float(error), float(leads.mean()), len(leads))


def first_lead(a: Candidate, b: Candidate) -> Lead:
    """On the first fold alone, by the first measure that applies."""
    return _lead(_measures(a, b)[0], a, b, 1)


def beats(challenger: Candidate, leader: Candidate, *, wins_ties: bool = False) -> bool:
    """Compares on one fold after another, until the answer is clear: only close races cost more."""
    *first, last = _measures(challenger, leader)
    margin = 0.0 if wins_ties else _MARGIN
    for folds in range(1, min(challenger.folds, leader.folds) + 1):
        lead = _lead(last, challenger, leader, folds)
        is_lost = lead.nats < -_CLEAR * lead.error
        if not is_lost and lead.rows < min(_ENOUGH_ROWS, leader.cv.rows / 2):
            continue
        for early in (_lead(measure, challenger, leader, folds) for measure in first):
            if abs(early.nats) > _CLEAR * early.error + _NEGLIGIBLE:
                return early.nats > 0
        hopeless = lead.nats < (margin - 2) * lead.error or lead.nats + 2 * lead.error < _NEGLIGIBLE
        if lead.nats > _CLEAR * lead.error or hopeless:
            break
    return lead.plain > 0 and lead.nats > margin * lead.error + _TIE


def proves_more(a: Candidate, b: Candidate) -> bool:
    """By the bound alone, which takes no row at a model's word, on all folds that are worth it."""
    return _lead(_by_bound, a, b, min(a.folds, b.folds)).nats > 0


def score(candidate: Candidate) -> float:
    """One number for display and for ordering: the first fold's bound, or with `given` its PMI."""
    fit = candidate.fit(0)
    has_bound = candidate.cv.given is None and candidate.cv.x.width and candidate.cv.y.width
    found = (_by_extended_bound if has_bound else _by_pmi)(candidate, 0, fit.held_out).mean()
    return float(found) if np.isfinite(found) else _FAILED
