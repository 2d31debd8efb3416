"""How much of a wide side's variance a decoder can restore from its code."""

from __future__ import annotations

import numpy as np

from mienf_tf.engine.search.candidate import Candidate
from mienf_tf.numerics import kernel
from mienf_tf.numerics.manifold import column_scales
from mienf_tf.numerics.ridge import Regression
from mienf_tf.options import Stream

_CENTRES, _VALUES = 500, 5_000_000


def unrestored(candidate: Candidate) -> dict[str, float]:
    """For each encoded side, the share that a kernel regression on its latents misses, left out."""
    fit, cv, shares = candidate.fit(), candidate.cv, {}
    for place, side in enumerate(cv.sides):
        # A learner reads a table's columns as they are, and not through a code.
        is_coded = side.is_wide and (side.is_block or not candidate.learns)
        if is_coded and not candidate.remainder and not candidate.whole().maps[place].is_invertible:
            rows = fit.rows[:: 1 + len(fit.rows) * side.size // _VALUES]
            code = (fit.xi, fit.eta)[place][rows]
            values = side.numbers[rows]
            values = values / column_scales(values, pixels=side.has_pixels)
            basis = kernel.smooth_basis(
                code, min(_CENTRES, len(code) // 4), cv.rng(Stream.DECODER), width=0.6
            )
            missed = np.mean(Regression(basis(code), values).left_out_errors ** 2)
            shares["xy"[place]] = float(min(missed / max(values.var(axis=0).mean(), 1e-300), 1))
    return shares
