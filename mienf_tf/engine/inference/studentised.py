"""A sum of products of two residuals, as a score that is about Gaussian under the null."""

from __future__ import annotations

import numpy as np
from scipy import special

# A variance keeps at least this share once its mean is taken out.
_LEAST_SHARE = 0.1


def skews_of(values: np.ndarray) -> np.ndarray:
    """Each column's third moment over its second. A product's is that of one times the other's."""
    squares, ones = values**2, np.ones(len(values), values.dtype)  # a product sums fastest
    return ones @ (squares * values) / (ones @ squares + 1e-30)


def per_unit(
    totals: np.ndarray,
    expected: np.ndarray,
    seen: np.ndarray,
    skews: np.ndarray,
    rows: int,
    inflation: float | np.ndarray,
) -> np.ndarray:
    """The factors that turn `totals` into scores, which for Gaussian rows are Pearson's t.

    A total's `expected` variance holds unless the `seen` one is more than its mean explains, since
    `seen` alone would cap a rare event's score at √(meetings). Dependent rows add an `inflation`.
    """
    explained = expected + np.maximum(skews * totals, 0) + totals**2 / rows
    variance = expected * np.maximum(seen / explained, 1) * inflation
    spread = np.sqrt(np.maximum(variance - totals**2 / rows, _LEAST_SHARE * variance))
    # A skewed total is read as a Poisson count, by the signed root of its deviance.
    excess = np.maximum(totals / spread * skews / np.sqrt(expected), -1).astype(float)
    is_small = np.abs(excess) < 1e-4
    excess = np.where(is_small, 1, excess)
    deviance = 2 * (special.xlog1py(1 + excess, excess) - excess)
    return np.where(is_small, 1, np.sqrt(deviance) / np.abs(excess)) / spread
