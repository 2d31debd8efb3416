"""A mixture, after one column of a bent side has lost its curve in the others."""

from __future__ import annotations

import numpy as np

from mienf_tf import flows
from mienf_tf.families import mixture
from mienf_tf.flows.internal import KernelMap, Shear
from mienf_tf.numerics import kernel
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

# A kernel regression follows a curve in this many columns at most.
_MAX_COLUMNS, _CENTRES, _WIDTH = 4, 100, 0.3
# A curve must explain this many nats a row beyond a line, which a mixture has for free.
_WORTHWHILE = 0.05


def reads(cv: CrossValidation) -> bool:
    few = 1 < max(cv.x.size, cv.y.size) <= _MAX_COLUMNS and cv.rows >= 4 * _CENTRES
    return few and mixture.reads(cv) and cv.settings.flows_are_ours and not cv.has_labels


def propose(search: Standing, evaluate: Evaluate) -> None:
    cv = search.cv
    x, y = (_shear(side.values, cv.rng(22)) for side in (cv.affine.x, cv.affine.y))
    if x or y:
        straight = cv.affine.then("straightened", x or flows.Chain(), y or flows.Chain())
        mixture.propose(search, evaluate, straight)


def _shear(values: np.ndarray, rng: np.random.Generator) -> flows.Flow | None:
    """For the column that a curve in the others predicts best, on left-out rows."""
    size, best, most = values.shape[1], None, _WORTHWHILE
    for column, moved in enumerate(np.eye(size) if size > 1 else ()):
        others, own = values * (1 - moved), values[:, [column]]
        line = kernel.smooth_basis(others, 0, rng)
        basis = kernel.smooth_basis(others, _CENTRES, rng, _WIDTH)
        plain, curved = (kernel.Ridge(each(others)).fit(own) for each in (line, basis))
        if (gain := np.log(plain.errors.std() / curved.errors.std())) > most:
            best, most = (
                Shear(KernelMap.of(basis, curved.weights * moved, curved.bias * moved)),
                gain,
            )
    return best
