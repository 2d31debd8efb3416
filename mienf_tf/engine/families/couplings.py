"""Couplings added to a closed-form fit, and trained together with its base."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.engine.families import trained
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer, Standing, unless_a_code_leads
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.notices import Skipped
from mienf_tf.scorers.densities import Tridiagonal
from mienf_tf.training.memory import before_training

# Couplings do not make up a lag of so many nats: a column in likelihood, or in MI behind a learner.
_HOPELESS = 1.0
# Nor do they start from less than this share of the leader's MI.
_LEAST_SHARE = 0.25
_FAR_BEHIND = Skipped.unsuited("The Gaussian that they would start from is too far behind.")


def _reads(cv: CrossValidation) -> bool:
    return (
        cv.takes("tridiagonal", "gaussian", "student", "mixture", "product")
        and cv.settings.flows_are_ours
        and not cv.has_labels
        and max(cv.x.size, cv.y.size) > 1
    )


def _coupled(search: Standing) -> Candidate | Skipped:
    """On the likeliest Gaussian, unless that is far behind the leader.

    Gradients can strengthen the pairs that a Gaussian has found, and seldom find new ones.
    """
    cv, leader = search.cv, search.leader
    if (reason := trained.why_needless(search)) or leader is None:
        return reason or _FAR_BEHIND
    likelihoods = {
        c: comparison.likelihood(c) for c in search.tried if c.cv is cv and c.is_bijective
    }
    gaussians = [c for c in likelihoods if isinstance(c.fit().scorer.density, Tridiagonal)]
    start = max(gaussians, key=lambda gaussian: likelihoods[gaussian], default=None)
    if start is None or likelihoods[start] < max(likelihoods.values()) - _HOPELESS * (
        cv.x.size + cv.y.size
    ):
        return _FAR_BEHIND
    found = max(gaussian.held_out for gaussian in gaussians)
    if found < _LEAST_SHARE * leader.held_out:
        return _FAR_BEHIND
    if leader.learns and found < leader.held_out - _HOPELESS:
        return _FAR_BEHIND
    before_training()
    from mienf_tf.engine.families import flow_training

    return flow_training.extended(start, ("rotation", "rotation"))


def rotation_offers(cv: CrossValidation) -> Iterator[Offer]:
    if _reads(cv):
        offer = Offer(Cost(0.0, 5.5 + (cv.x.size + cv.y.size) ** 2 / 500), _coupled)
        yield trained.unless_fast(cv, unless_a_code_leads(offer) if cv.has_wide_side else offer)
