"""Picks the few rows and columns that a result's picture shows."""

from __future__ import annotations

import numpy as np

from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.coding import Coding
from mienf_tf.engine.search import goodness_of_fit
from mienf_tf.engine.search.candidate import Candidate
from mienf_tf.notices import Axis, PlotData
from mienf_tf.numerics import rank_tests

_ROWS = 2000
# The most dependent pair is sought among this many columns of each side.
_COLUMNS = 64


def pick(winner: Candidate, pmi: np.ndarray) -> PlotData:
    """`pmi` has a value for each row of the sample."""
    fit = winner.fit()
    rows = fit.rows[:: 1 + len(fit.rows) // _ROWS]
    drawn = goodness_of_fit.draws(winner, rows)
    latents = fit.xi[rows], fit.eta[rows]
    columns = [
        _codes(name, code) if side.is_wide else _columns(winner.cv.preprocessor.codings[name], rows)
        for name, side, code in zip("xy", winner.cv.sides, latents, strict=True)
    ]
    shown = _strongest(*(np.column_stack([axis.values for axis in side]) for side in columns))
    i, j = _strongest(*latents)
    pair = [i, fit.xi.shape[1] + j]
    curve = [
        (winner.cv.training(Split(0, size)).sum(), nats) for size, nats in winner.curve.items()
    ]
    return PlotData(
        columns[0][shown[0]],
        columns[1][shown[1]],
        pmi[rows],
        fit.latents(rows)[:, pair],
        drawn[:, pair],
        np.array(curve),
        np.zeros((0, 3)) if fit.scorer.history is None else fit.scorer.history,
    )


def _codes(name: str, latents: np.ndarray) -> list[Axis]:
    return [Axis(f"code {k} of {name}", v, None) for k, v in enumerate(latents.T[:_COLUMNS])]


def _columns(coding: Coding, rows: np.ndarray) -> list[Axis]:
    return [
        Axis(
            f"{c.name} (its gaps are drawn lowest)" if c.has_gaps else c.name,
            c.filled[rows],
            c.words,
        )
        for c in coding.columns[:: 1 + len(coding.used) // (_COLUMNS + 1)]
    ]


def _strongest(x: np.ndarray, y: np.ndarray) -> tuple[int, int]:
    return rank_tests.closest_pairs(x[::4, :_COLUMNS], y[::4, :_COLUMNS], 1)[0]
