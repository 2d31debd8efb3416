"""Couplings added to a closed-form fit, and trained together with its base."""

from __future__ import annotations

import math
from collections.abc import Iterator

from mienf_tf.data import limits
from mienf_tf.families import trained
from mienf_tf.scorers.densities import Product, Tridiagonal
from mienf_tf.scorers.mixture import Mixture
from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.folds import FEW_DRAWS, CrossValidation
from mienf_tf.search.queue import Cost, Offer, Search

# The components of a larger mixture are so thin that any step of a coupling misses them.
_MAX_COMPONENTS = 32
# Spline couplings need about this many rows for each column before they learn more than noise.
_ROWS_PER_COUPLED_COLUMN = 250
# Couplings do not make up a Gaussian's lag of so many nats a column.
_HOPELESS = 1.0


def _reads(cv: CrossValidation) -> bool:
    return (
        cv.takes("tridiagonal", "gaussian", "student", "mixture", "product")
        and cv.settings.flows_are_ours
        and not cv.has_labels
        and 1 < max(cv.x.size, cv.y.size) <= limits.WIDE_COLUMNS
        and cv.rows >= FEW_DRAWS
    )


def _starts(search: Search) -> list[Candidate]:
    """The closed-form bijections that do not trail too far, from the likeliest down."""
    cv = search.cv
    # A learner that leads against one lone column already follows any function of the others.
    if search.leader is None or (search.leader.learns and min(cv.x.size, cv.y.size) == 1):
        return []
    closed = [
        c for c in search.tried if c.cv is cv and c.is_bijective and c.fit().scorer.history is None
    ]
    likelihoods = {candidate: comparison.likelihood(candidate) for candidate in closed}
    least = max(likelihoods.values(), default=-math.inf) - _HOPELESS * (cv.x.size + cv.y.size)
    return sorted((c for c in closed if likelihoods[c] > least), key=lambda c: -likelihoods[c])


def _gaussian(starts: list[Candidate]) -> Candidate | None:
    return next((c for c in starts if isinstance(c.fit().scorer.density, Tridiagonal)), None)


def _coupled(start: Candidate | None, kind: str) -> Candidate | None:
    if start is None:
        return None
    start.cv.settings.before_training()
    from mienf_tf.families import flow_training

    return flow_training.extended(start, (kind, kind))


def rotation_offers(cv: CrossValidation) -> Iterator[Offer]:
    if _reads(cv):
        offer = Offer(
            Cost(0.0, 5.0), lambda search: _coupled(_gaussian(_starts(search)), "rotation")
        )
        yield trained.unless_fast(cv, offer)


def spline_offers(cv: CrossValidation) -> Iterator[Offer]:
    """On the likeliest Gaussian, and on any other base that is likelier still."""

    def on_another_base(search: Search) -> Candidate | None:
        starts = _starts(search)
        density = starts[0].fit().scorer.density if starts else None
        is_large = isinstance(density, Mixture) and len(density.logits) > _MAX_COMPONENTS
        leader = search.best.fit().scorer
        if (
            isinstance(density, Tridiagonal | Product | None)
            or is_large
            or leader.history is not None
        ):
            return None
        return _coupled(starts[0], "spline")

    size = cv.x.size + cv.y.size
    if _reads(cv) and size * _ROWS_PER_COUPLED_COLUMN <= cv.rows:
        cost = Cost(0.0, 10 + size / 2)
        yield trained.unless_fast(
            cv, Offer(cost, lambda s: _coupled(_gaussian(_starts(s)), "spline"))
        )
        yield trained.unless_fast(cv, Offer(cost, on_another_base))
