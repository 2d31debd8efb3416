"""Picks the few rows and columns that a result's picture shows."""

from __future__ import annotations

import numpy as np

from mienf_tf.data.sample import Sample
from mienf_tf.numerics import rank_tests
from mienf_tf.prediction.folds import Split
from mienf_tf.results.plot_data import Axis, PlotData
from mienf_tf.search import goodness_of_fit
from mienf_tf.search.candidate import Candidate

_ROWS = 2000
# The most dependent pair is sought among this many columns of each side.
_COLUMNS = 64


def pick(sample: Sample, winner: Candidate, pmi: np.ndarray) -> PlotData:
    """`pmi` has a value for each row of the sample."""
    fit = winner.fit()
    rows = fit.rows[:: 1 + len(fit.rows) // _ROWS]
    drawn = goodness_of_fit.draws(winner, rows)
    latents = fit.xi[rows], fit.eta[rows]
    columns = [
        _codes(name, code) if side.is_wide else _columns(sample, name, rows)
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


def _columns(sample: Sample, name: str, rows: np.ndarray) -> list[Axis]:
    side, layout = sample.sides[name], sample.layouts[name]
    used = layout.used
    used = used[:: 1 + len(used) // (_COLUMNS + 1)]
    values = side.values[rows][:, used].T
    titles = [side.columns[c] + " (its gaps are drawn lowest)" * (c in side.gaps) for c in used]
    return [
        Axis(title, v, side.vocabulary.get(c))
        for title, c, v in zip(titles, used, values, strict=True)
    ]


def _strongest(x: np.ndarray, y: np.ndarray) -> tuple[int, int]:
    return rank_tests.closest_pairs(x[::4, :_COLUMNS], y[::4, :_COLUMNS], 1)[0]
