"""Cuts two lone columns into cells with a table of their shares: for steps and sharp edges."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.search.candidate import (
    Candidate,
    Cost,
    Offer,
    tested_shortfall,
    unknown_shortfall,
)
from mienf_tf.engine.search.fits import Fit
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import em, grid, rank_tests
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Cells, Chain, Map
from mienf_tf.scorers.mixture import Mixture
from mienf_tf.scorers.scorer import Overfitting, Scorer


def offers(cv: CrossValidation) -> Iterator[Offer]:
    lone = cv.x.width == cv.y.width == 1 and cv.x.size + cv.y.size > 0
    if lone and cv.given is None and cv.settings.base == "auto" and cv.settings.flows_are_ours:
        # A mixture can blur sharp edges and still pass the test of fit.
        yield Offer(Cost(cv.rows / 5e4, 0.03), lambda _: _candidate(cv), headroom=0.02)


def _candidate(cv: CrossValidation) -> Candidate:
    def make(split: Split) -> Scorer:
        seen, held_out = cv.training(split), cv.held_out(split.fold)
        columns = [side.values[seen, 0] for side in cv.sides]
        if cv.has_labels:
            cuts = [grid.predicting_cuts(columns[cv.y.size], columns[cv.x.size])[0]] * 2
        else:
            cuts = grid.cuts(*columns)
        maps: list[Map] = []
        sides = []
        for side, at in zip(cv.sides, cuts, strict=True):
            maps.append(Cells(np.r_[at, np.finfo(float).max]) if side.size else Chain())
            sides.append((maps[-1](side.values)[0], side.levels or [len(at) + 1]))
        rows, (x, y) = cv.training_rows(split), (cells for cells, _ in sides)
        members = (x[rows, 0] == np.unique(x[rows])[:, None]).astype(float)
        table = em.maximise(em.Rows([(c[rows], n) for c, n in sides]), members, em.LIGHT_POOLING)
        density = Mixture.of(table, (0, 0, 0), (0, 1, 1))
        # A row on the wrong side of a sharp edge costs far more than placing the edge gains.
        pmi = np.logaddexp(density.logs(x, y).pmi, np.log(cv.independent_share))
        weights = len(np.unique(x[seen] + 1j * y[seen])) + sum(levels[0] for _, levels in sides)
        gap = max(pmi[seen].mean() - pmi[held_out].mean(), 1e-9)
        optimism = float(np.clip(1 - weights / seen.sum() / gap, 0.5, 1))
        return Scorer(maps[0], maps[1], density, "table", Overfitting(optimism))

    @functools.cache
    def shortfall(candidate: Candidate) -> float:
        return (tested_shortfall if _suffice(cv, candidate.fit()) else unknown_shortfall)(candidate)

    return Candidate(cv, cv.raw, "cells", make, shortfall=shortfall)


def _suffice(cv: CrossValidation, fit: Fit) -> bool:
    """Whether a value's place within its cell says nothing more about the other side."""
    rng, places, relative = cv.rng(Stream.CELLS), [], []
    rows = fit.rows
    cells = fit.xi[rows, 0], fit.eta[rows, 0]

    def within(values: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Ranks from 0 to 1 within each cell, with ties broken at random."""
        order = rng.permutation(len(rows))
        order = order[np.lexsort((values[order], cell[order]))]
        _, starts, sizes = np.unique(cell[order], return_index=True, return_counts=True)
        ranks = np.arange(len(rows)) - np.repeat(starts, sizes) + rng.random(len(rows))
        return (ranks / np.repeat(sizes, sizes))[np.argsort(order, kind="stable")]

    for side, cell, other in zip(cv.sides, cells, cells[::-1], strict=True):
        places.append(within(side.values[rows, 0], cell))
        relative.append(within(other, cell))
    linked = rank_tests.links(np.column_stack([*places, *relative]), cv.design_effect)
    return not (linked[0, 1] or linked[0, 2] or linked[1, 3])
