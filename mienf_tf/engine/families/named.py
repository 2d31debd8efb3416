"""Flows and bases that the user named, which are used whether or not they would win."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer, Standing
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.errors import InputError
from mienf_tf.numerics import cca
from mienf_tf.numerics.scatter import whitening_of
from mienf_tf.scorers.densities import Elliptical
from mienf_tf.scorers.scorer import Overfitting, Scorer
from mienf_tf.training.memory import before_training


def choices(cv: CrossValidation) -> tuple[Any, Any]:
    x, y = (flow if flow not in ("auto", "injective") else "linear" for flow in cv.settings.flows)
    return x, y


def require_suitable_base(cv: CrossValidation) -> None:
    base = cv.settings.base
    if isinstance(base, str) and cv.has_labels and base not in ("auto", "mixture", "product"):
        raise InputError(
            f"base={base!r} is for continuous data, and some columns are discrete or constant. "
            'Use base="auto", or discrete=False to read them as numbers.'
        )


def _has_no_start(cv: CrossValidation) -> bool:
    """A user's own base has no closed-form start."""
    return not isinstance(cv.settings.base, str)


def offers(cv: CrossValidation) -> Iterator[Offer]:
    def from_scratch(search: Standing) -> Candidate | None:
        if search.tried or isinstance(cv.settings.base, str):
            return None
        before_training()
        from mienf_tf.engine.families import flow_training

        chosen = ("spline", "spline") if cv.settings.flows == ("auto", "auto") else choices(cv)
        return flow_training.from_scratch(cv, cv.settings.base, chosen)

    if cv.has_density and _has_no_start(cv):
        yield Offer(Cost(0.0, 100.0), from_scratch)


def completed(winner: Candidate) -> Candidate:
    """The best closed-form fit, with the flows and the base that were asked for."""
    cv = winner.cv
    if not cv.has_density:
        return winner
    if choices(cv) != ("linear", "linear") and not _has_no_start(cv):
        before_training()
        from mienf_tf.engine.families import flow_training

        start, winner = winner, flow_training.extended(winner, choices(cv))
        if start.remainder:  # training stops early, and so learns no more of that
            winner.remainder = start.constant_remainder
    is_due = cv.settings.base == "gaussian" and not winner.remainder
    return _with_full_covariance(winner) if is_due else winner


def _with_full_covariance(start: Candidate) -> Candidate:
    """The same flows under the maximum-likelihood Gaussian of their latents: N-MIENF."""
    sizes = start.transform.x.size, start.transform.y.size

    def make(split: Split) -> Scorer:
        fit = start.fit(split.fold)
        latents = fit.latents(start.cv.resampled(fit.seen))
        covariance = (
            np.cov(latents.T, bias=True) if len(latents) > sum(sizes) else np.eye(sum(sizes))
        )
        density = Elliptical(latents.mean(axis=0), whitening_of(covariance), sizes[0])
        theory = Overfitting(cca.optimism(*sizes, len(latents)), 0.1)
        return dataclasses.replace(fit.scorer, density=density, base="gaussian", overfitting=theory)

    return dataclasses.replace(start, make=make)
