"""Picks the few rows and columns that a result's picture shows."""

from __future__ import annotations

import numpy as np

from mienf_tf.families import product as blocks
from mienf_tf.preprocessing.preprocessor import Preprocessor
from mienf_tf.result import Axis, Exhibits
from mienf_tf.selection import goodness_of_fit as leftover
from mienf_tf.selection.search import Search

_ROWS = 2000
# The most dependent pair is sought among this many columns of each side.
_COLUMNS = 64


def exhibits(preprocessor: Preprocessor, search: Search, pmi: np.ndarray) -> Exhibits:
    """`pmi` has a value for each row of the sample."""
    cv, fit = preprocessor.cv, search.best.fit(0)
    rows = np.arange(cv.rows)[:: 1 + cv.rows // _ROWS]
    columns = [_columns(preprocessor, name, rows) for name in "xy"]
    shown = _strongest(*(np.column_stack([a.values for a in side]) for side in columns))
    base, drawn = leftover.base_and_draws(search.best, rows)
    latents = fit.latents[rows]
    i, j = _strongest(*np.split(latents, [base.size_x], axis=1))
    pair = [i, base.size_x + j]
    trained = [candidate for candidate in search.tried if candidate.trained]
    curves = {f"{c.base}, {c.flow.split(' + ')[-1]}": c.fit(0).parts.curve for c in trained}
    return Exhibits(
        columns[0][shown[0]],
        columns[1][shown[1]],
        pmi[preprocessor.cv_rows[rows]],
        latents[:, pair],
        drawn[:, pair],
        {name: curve for name, curve in curves.items() if curve is not None},
    )


def _columns(preprocessor: Preprocessor, name: str, rows: np.ndarray) -> list[Axis]:
    side, layout = preprocessor.sample.sides[name], preprocessor.sample.layouts[name]
    if preprocessor.encoders and name in preprocessor.encoders.flows:
        code = getattr(preprocessor.plain, name).numbers[rows, :_COLUMNS]
        return [Axis(f"code {k} of {name}", values, None) for k, values in enumerate(code.T)]
    used = sorted({*layout.numbers, *layout.labels})
    used = used[:: 1 + len(used) // (_COLUMNS + 1)]
    values = side.values[np.ix_(preprocessor.cv_rows[rows], used)].T
    return [
        Axis(side.columns[c], v, side.vocabulary.get(c)) for c, v in zip(used, values, strict=True)
    ]


def _strongest(x: np.ndarray, y: np.ndarray) -> tuple[int, int]:
    return blocks.closest_pairs(x[::4, :_COLUMNS], y[::4, :_COLUMNS], 1)[0]
