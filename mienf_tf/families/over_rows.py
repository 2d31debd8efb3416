"""Replaces a model's marginals by stored rows, which cannot be misfitted."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.bases import Base
from mienf_tf.bases.internal import OverRows
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

# A pairing with PMI t is matched by about one row in eᵗ, and the stored rows must hold many such.
_MATCHES, _FEWEST_ROWS, _MOST_ROWS = 300, 1000, 4000
# A model's PMI is inflated if it exceeds that over rows by so many standard errors, and nats.
_CLEAR, _NOTABLE = 3.0, 0.01


def stored_rows(cv: CrossValidation, rows: np.ndarray, nats: float = math.inf) -> np.ndarray:
    """Enough of these rows to stand for a side that shares about so many nats."""
    count = np.clip(_MATCHES * math.exp(min(nats, 10)), _FEWEST_ROWS, _MOST_ROWS)
    return cv.rng(17).permutation(np.flatnonzero(rows))[: int(count)]


def base_over_rows(critic: Candidate, fold: int, *, swap: bool) -> Base:
    """A fold's base, normalised over the latents of rows that it has seen."""
    fit = critic.fit(fold)
    rows = stored_rows(critic.cv, fit.seen, yardstick.score(critic))
    sides = np.split(fit.latents[rows], [fit.layers.base.size_x], axis=1)
    return OverRows.of(sides[0], sides[1], fit.layers.base, swap=swap)


def reads(cv: CrossValidation) -> bool:
    return cv.given is None and cv.settings.base == "auto" and not cv.is_classification


def propose(search: Standing, evaluate: Evaluate) -> None:
    """A misfitted marginal inflates the PMI, and leaves the bound alone: then the two part."""
    leader = search.best
    if leader.over_rows:
        return
    # By Jensen's inequality the log-mean over other rows is at most 0, unless the PMI is inflated.
    others = np.hstack([yardstick.bound(leader, fold).others for fold in range(leader.folds)])
    swap = bool(np.argmin(others.mean(axis=1)))
    excess = others[int(swap)]
    if (
        excess.mean()
        < _CLEAR * excess.std() * math.sqrt(leader.cv.design_effect / len(excess)) + _NOTABLE
    ):
        return

    def make(fold: int) -> Layers:
        base = base_over_rows(leader, fold, swap=swap)
        return dataclasses.replace(leader.fit(fold).layers, base=base)

    name, keeps = f"{leader.base} over rows", (False, False)
    found = dataclasses.replace(leader, base=name, make=make, keeps=keeps, over_rows=True)
    evaluate(found, forced=True)
