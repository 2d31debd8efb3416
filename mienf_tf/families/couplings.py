"""Couplings added to a closed-form fit, and trained together with its base."""

from __future__ import annotations

import functools
from collections.abc import Iterator

from mienf_tf.data import limits
from mienf_tf.families import trained
from mienf_tf.scorers.densities import Tridiagonal
from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.folds import FEW_DRAWS, CrossValidation
from mienf_tf.search.queue import Cost, Offer, Search

# Spline couplings need about this many rows for each column before they learn more than noise.
_ROWS_PER_COUPLED_COLUMN = 250
# Couplings do not make up a lag of so many nats: a column in likelihood, or in MI behind a learner.
_HOPELESS = 1.0


def _reads(cv: CrossValidation) -> bool:
    return (
        cv.takes("tridiagonal", "gaussian", "student", "mixture", "product")
        and cv.settings.flows_are_ours
        and not cv.has_labels
        and 1 < max(cv.x.size, cv.y.size) <= limits.WIDE_COLUMNS
        and cv.rows >= FEW_DRAWS
    )


def _coupled(kind: str, least_share: float, search: Search) -> Candidate | None:
    """On the likeliest Gaussian, if it has found such a share of what the leader has.

    Gradients can strengthen the pairs that a Gaussian has found, and seldom find new ones.
    """
    cv, leader = search.cv, search.leader
    if leader is None or trained.is_needless(search):
        return None
    likelihoods = {
        c: comparison.likelihood(c) for c in search.tried if c.cv is cv and c.is_bijective
    }
    gaussians = [c for c in likelihoods if isinstance(c.fit().scorer.density, Tridiagonal)]
    start = max(gaussians, key=lambda gaussian: likelihoods[gaussian], default=None)
    if start is None or likelihoods[start] < max(likelihoods.values()) - _HOPELESS * (
        cv.x.size + cv.y.size
    ):
        return None
    found = max(gaussian.held_out for gaussian in gaussians)
    if found < max(least_share * leader.held_out, leader.learns * leader.held_out - _HOPELESS):
        return None
    cv.settings.before_training()
    from mienf_tf.families import flow_training

    return flow_training.extended(start, (kind, kind))


def rotation_offers(cv: CrossValidation) -> Iterator[Offer]:
    if _reads(cv):
        offer = Offer(Cost(0.0, 10.0), functools.partial(_coupled, "rotation", 0.25))
        yield trained.unless_fast(cv, offer)


def spline_offers(cv: CrossValidation) -> Iterator[Offer]:
    size = cv.x.size + cv.y.size
    if _reads(cv) and size * _ROWS_PER_COUPLED_COLUMN <= cv.rows:
        offer = Offer(Cost(0.0, 12 + size / 2), functools.partial(_coupled, "spline", 0.5))
        yield trained.unless_fast(cv, offer)
