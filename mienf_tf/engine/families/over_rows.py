"""Replaces a model's marginals by stored rows, which cannot be misfitted."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.candidate import Candidate
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.options import Stream
from mienf_tf.scorers.over_rows import OverRows, rows_needed
from mienf_tf.scorers.scorer import Scorer

# A model's PMI is inflated if it exceeds that over rows by so many standard errors, and nats.
_CLEAR, _NOTABLE = 3.0, 0.01


def stored_rows(cv: CrossValidation, rows: np.ndarray, nats: float = math.inf) -> np.ndarray:
    """Enough of these rows to stand for a side that shares about so many nats."""
    return cv.rng(Stream.STORED_ROWS).permutation(cv.resampled(rows))[: rows_needed(nats)]


def normalised(joint: Candidate, fold: int, scorer: Scorer, *, swap: bool) -> Scorer:
    """`scorer`, which ends in a fold's `joint` density, over the latents of rows that it saw."""
    fit = joint.fit(fold)
    rows = stored_rows(joint.cv, fit.seen, comparison.score(joint))
    density = OverRows(fit.xi[rows], fit.eta[rows], scorer.density, swap)
    return dataclasses.replace(scorer, density=density, base=f"{scorer.base} over rows")


def deflated(winner: Candidate) -> Candidate:
    """A misfitted marginal inflates the PMI, and leaves the bound alone: then the two part."""
    cv = winner.cv
    is_ours = cv.given is None and cv.settings.base == "auto" and not cv.is_classification
    if not is_ours or not winner.has_marginals or winner.learns:
        return winner
    # By Jensen's inequality the log-mean over other rows is at most 0, unless the PMI is inflated.
    others = np.hstack([comparison.bound(winner, k).others for k in range(len(winner.fitted()))])
    swap = bool(np.argmin(others.mean(axis=1)))
    excess = others[int(swap)]
    if excess.mean() < _CLEAR * excess.std() * math.sqrt(cv.design_effect / len(excess)) + _NOTABLE:
        return winner

    def make(split: Split) -> Scorer:
        return normalised(winner, split.fold, winner.fit(split.fold).scorer, swap=swap)

    return Candidate(
        cv,
        winner.transform,
        winner.flow,
        make,
        encoding=lambda _: winner.encoding(winner),
        remainder=winner.constant_remainder,
    )
