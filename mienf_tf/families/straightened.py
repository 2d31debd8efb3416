"""A mixture, after one column of a bent side has lost its curve in the others."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mienf_tf.families import mixture
from mienf_tf.numerics import kernel
from mienf_tf.scorers.maps import Chain
from mienf_tf.scorers.regressions import KernelMap, Shear
from mienf_tf.search.folds import CrossValidation
from mienf_tf.search.queue import Cost, Offer, Search

# A kernel regression follows a curve in this many columns at most.
_MAX_COLUMNS, _CENTRES, _WIDTH = 4, 100, 0.3
# A curve must explain this many nats a row beyond a line, which a mixture has for free.
_WORTHWHILE = 0.05


def offers(cv: CrossValidation) -> Iterator[Offer]:
    def straightened(search: Search) -> Offer | None:
        x, y = (_shear(side.values, cv.rng(22)) for side in cv.affine.sides)
        if not (x or y):
            return None
        straight = cv.affine.then("straightened", x or Chain(), y or Chain())
        return mixture.offer(cv, lambda: [straight], np.zeros(cv.rows, int))

    few = 1 < max(cv.x.size, cv.y.size) <= _MAX_COLUMNS and cv.rows >= 4 * _CENTRES
    if few and mixture.reads(cv) and cv.settings.flows_are_ours and not cv.has_labels:
        yield Offer(Cost(cv.rows * (cv.x.size + cv.y.size) / 2e5, 0.05), straightened)


def _shear(values: np.ndarray, rng: np.random.Generator) -> Shear | None:
    """For the column that a curve in the others predicts best, on left-out rows."""
    size, best, most = values.shape[1], None, _WORTHWHILE
    for column, moved in enumerate(np.eye(size) if size > 1 else ()):
        others, target = values * (1 - moved), values[:, [column]]
        line = kernel.smooth_basis(others, 0, rng)
        basis = kernel.smooth_basis(others, _CENTRES, rng, _WIDTH)
        plain, curved = (kernel.Ridge(each(others)).fit(target) for each in (line, basis))
        if (gain := np.log(plain.errors.std() / curved.errors.std())) > most:
            best, most = (
                Shear(KernelMap(basis, curved.weights * moved, curved.bias * moved)),
                gain,
            )
    return best
