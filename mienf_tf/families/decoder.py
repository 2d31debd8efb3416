"""How much of a wide side's variance a decoder can restore from its code."""

from __future__ import annotations

import numpy as np

from mienf_tf.numerics import kernel
from mienf_tf.numerics.manifold import column_scales
from mienf_tf.selection.candidate import Candidate

_CENTRES, _VALUES = 500, 5_000_000


def unrestored(candidate: Candidate) -> dict[str, float]:
    """For each wide side, the share that a kernel regression on its latents misses, left out."""
    fit, cv, shares = candidate.fit(0), candidate.cv, {}
    for place, side in enumerate(cv.sides):
        if side.is_wide:
            rows = fit.rows[:: 1 + len(fit.rows) * side.size // _VALUES]
            code = np.split(fit.latents[rows], [fit.layers.base.size_x], axis=1)[place]
            values = side.numbers[rows]
            values = values / column_scales(values, pixels=bool(side.origin and side.origin.pixels))
            basis = kernel.smooth_basis(code, min(_CENTRES, len(code) // 4), cv.rng(18), width=0.6)
            missed = np.mean(kernel.Ridge(basis(code)).fit(values).errors ** 2)
            shares["xy"[place]] = float(min(missed / max(values.var(axis=0).mean(), 1e-300), 1))
    return shares
