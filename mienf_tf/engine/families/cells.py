"""Cuts two lone columns into cells with a table of their shares: for steps and sharp edges."""

from __future__ import annotations

import dataclasses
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
        rows = cv.training_rows(split)
        hard = [
            (Cells(at)(side.values[rows])[0], [len(at) + 1])
            if side.size
            else (side.values[rows], side.levels)
            for side, at in zip(cv.sides, cuts, strict=True)
        ]
        members = (hard[0][0][:, 0] == np.unique(hard[0][0])[:, None]).astype(float)
        table = em.maximise(em.Rows(hard), members, em.LIGHT_POOLING)
        maps: list[Map] = [Chain(), Chain()]
        tables = table.log_tables
        for place in (k for k in range(2) if cv.sides[k].size):
            edges, spread = grid.with_strips(columns[place], cuts[place])
            maps[place] = Cells(np.r_[edges, np.finfo(float).max])
            tables[place] = np.log(np.exp(tables[place]) @ spread)
        density = Mixture.of(table, (0, 0, 0), (0, 1, 1))
        density = dataclasses.replace(density, tables=[[], tables[:1], tables[1:]])
        x, y = (step(side.values)[0] for step, side in zip(maps, cv.sides, strict=True))
        # A row on the wrong side of a sharp edge costs far more than placing the edge gains.
        pmi = np.logaddexp(density.logs(x, y).pmi, np.log(cv.independent_share))
        weights = len(np.unique(x[seen] + 1j * y[seen])) + sum(levels[0] for _, levels in hard)
        gap = max(pmi[seen].mean() - pmi[held_out].mean(), 1e-9)
        optimism = float(np.clip(1 - weights / seen.sum() / gap, 0.5, 1))
        # An edge too faint to place is lost to the training rows too.
        theory = Overfitting(optimism, detection_limit=gap)
        return Scorer(maps[0], maps[1], density, "table", theory)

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
