"""The false discovery rate of many tests."""

from __future__ import annotations

import numpy as np


def q_values(p: np.ndarray, untested: int = 0) -> np.ndarray:
    """Benjamini and Hochberg's (1995). NaN is skipped, and `untested` hypotheses have p = 1.

    SciPy's version can do neither without an array as long as all the hypotheses.
    """
    order = np.argsort(p, kind="stable")[: np.count_nonzero(~np.isnan(p))]
    q = np.full(len(p), np.nan)
    scaled = p[order] * (len(order) + untested) / np.arange(1, len(order) + 1)
    q[order] = np.minimum.accumulate(np.minimum(scaled, 1)[::-1])[::-1]
    return q
