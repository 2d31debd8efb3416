"""Picks the few rows and columns that a result's picture shows."""

from __future__ import annotations

import numpy as np

from mienf_tf.data.sample import Sample
from mienf_tf.inference.learning_curve import Curve
from mienf_tf.numerics import rank_tests
from mienf_tf.plot_data import Axis, PlotData
from mienf_tf.selection import goodness_of_fit
from mienf_tf.selection.candidate import Candidate

_ROWS = 2000
# The most dependent pair is sought among this many columns of each side.
_COLUMNS = 64


def pick(sample: Sample, winner: Candidate, pmi: np.ndarray, curve: Curve | None) -> PlotData:
    """`pmi` has a value for each row of the sample."""
    fit = winner.fit(0)
    rows = fit.rows[:: 1 + len(fit.rows) // _ROWS]
    base, drawn = goodness_of_fit.base_and_draws(winner, rows)
    latents = np.split(fit.latents[rows], [base.size_x], axis=1)
    columns = [
        _codes(name, own) if side.is_wide else _columns(sample, name, rows)
        for name, side, own in zip("xy", winner.cv.sides, latents, strict=True)
    ]
    shown = _strongest(*(np.column_stack([axis.values for axis in side]) for side in columns))
    i, j = _strongest(*latents)
    pair = [i, base.size_x + j]
    return PlotData(
        columns[0][shown[0]],
        columns[1][shown[1]],
        pmi[rows],
        fit.latents[rows][:, pair],
        drawn[:, pair],
        np.zeros((0, 2)) if curve is None else np.c_[curve.rows, curve.pmi],
        np.zeros((0, 3)) if fit.layers.curve is None else fit.layers.curve,
    )


def _codes(name: str, latents: np.ndarray) -> list[Axis]:
    return [Axis(f"code {k} of {name}", v, None) for k, v in enumerate(latents.T[:_COLUMNS])]


def _columns(sample: Sample, name: str, rows: np.ndarray) -> list[Axis]:
    side, layout = sample.sides[name], sample.layouts[name]
    used = sorted({*layout.numbers, *layout.labels})
    used = used[:: 1 + len(used) // (_COLUMNS + 1)]
    values = side.values[rows][:, used].T
    return [
        Axis(side.columns[c], v, side.vocabulary.get(c)) for c, v in zip(used, values, strict=True)
    ]


def _strongest(x: np.ndarray, y: np.ndarray) -> tuple[int, int]:
    return rank_tests.closest_pairs(x[::4, :_COLUMNS], y[::4, :_COLUMNS], 1)[0]
