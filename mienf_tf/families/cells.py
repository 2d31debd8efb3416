"""Cuts two lone columns into cells with a table of their shares: for steps and sharp edges."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import pandas as pd

from mienf_tf import bases, flows
from mienf_tf.flows.internal import Cells
from mienf_tf.numerics import em, grid, rank_tests
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing


def reads(cv: CrossValidation) -> bool:
    lone = cv.x.width == cv.y.width == 1 and cv.x.size + cv.y.size > 0
    return lone and cv.given is None and cv.settings.base == "auto" and cv.settings.flows_are_ours


def propose(search: Standing, evaluate: Evaluate) -> None:
    cv = search.cv

    @functools.cache
    def cut(fold: int) -> list[tuple[flows.Flow, np.ndarray, list[int]]]:
        """For each side: its flow, each row's cell, and the number of cells."""
        columns = [side.values[cv.training(fold), 0] for side in cv.sides]
        if cv.has_labels:
            found = [grid.predicting_cuts(columns[cv.y.size], columns[cv.x.size])[0]] * 2
        else:
            found = grid.cuts(*columns)
        knots = [np.r_[cuts, np.finfo(float).max] for cuts in found]  # a layer needs at least one
        return [
            (
                Cells.at(own[None], smooth=False),
                np.searchsorted(own, side.values, "right"),
                [len(own)],
            )
            if side.size
            else (flows.Chain(), side.values, list(side.levels))
            for side, own in zip(cv.sides, knots, strict=True)
        ]

    def make(fold: int) -> Layers:
        (flow_x, x, levels_x), (flow_y, y, levels_y) = cut(fold)
        x, y = x[cv.training(fold)], y[cv.training(fold)]
        members = (x[:, 0] == np.unique(x)[:, None]).astype(float)
        table = em.maximise(em.Rows([(x, levels_x), (y, levels_y)]), members, em.LIGHT_POOLING)
        return Layers(flow_x, flow_y, bases.Mixture._of(table, levels_x, levels_y))

    keeps, cells = (not cv.x.size, not cv.y.size), [own[1][:, 0] for own in cut(0)]
    plain = Candidate(cv, cv.raw, "table", "cells", make, keeps=keeps)

    def with_optimism(fold: int) -> Layers:
        """A row on the wrong side of a sharp edge costs far more than placing the edge gains."""
        fit, ((_, x, levels_x), (_, y, levels_y)) = plain.fit(fold), cut(fold)
        occupied = len(np.unique(np.hstack([x, y])[fit.seen], axis=0))
        gained = (occupied + levels_x[0] + levels_y[0]) / fit.seen.sum()
        optimism = float(np.clip(1 - gained / max(plain.gap(fold), 1e-9), 0.5, 1))
        return dataclasses.replace(fit.layers, optimism=optimism)

    evaluate(dataclasses.replace(plain, make=with_optimism, sufficient=_suffice(cv, cells)))


def _suffice(cv: CrossValidation, cells: list[np.ndarray]) -> bool:
    """Whether a value's place within its cell says nothing more about the other side."""
    rng, places, relative = cv.rng(20), [], []

    def within(values: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Ranks from 0 to 1 within each cell, with ties broken at random."""
        order = rng.permutation(cv.rows)
        grouped = pd.Series(values[order]).groupby(own[order])
        ranks = (grouped.rank(method="first") - rng.random(cv.rows)) / grouped.transform("size")
        return ranks.to_numpy()[np.argsort(order)]

    for side, own, other in zip(cv.sides, cells, cells[::-1], strict=True):
        places.append(within(side.values[:, 0], own))
        relative.append(within(other, own))
    linked = rank_tests.links(np.column_stack([*places, *relative]), cv.design_effect)
    return not (linked[0, 1] or linked[0, 2] or linked[1, 3])
