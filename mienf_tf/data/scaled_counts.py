"""Tells counts that were divided by their row's size, as is usual with single-cell data.

Two such columns are equal wherever their counts are, and in the ratio 2 wherever their counts
are. They share the row's size exactly, so their MI is large, true, and of no use.
"""

from __future__ import annotations

import numpy as np

from mienf_tf.notices import Notice

WARNING = Notice(
    "scaled_counts",
    "These columns look like counts that were divided by their row's total, and perhaps logged. "
    "They then share that total exactly, and the MI measures it and little else. Pass the raw "
    "counts, with the total as `given` if it should not count.",
)
_PROBED_ROWS = 5000
# Ratios are compared to about the digits that a file keeps.
_PRECISION = 2e-3
# What undoes no logarithm, and log(1 + v) to the bases e, 2 and 10.
_LOG_BASES = (None, 1.0, np.log(2), np.log(10))


def may_be_scaled(column: np.ndarray) -> bool:
    """It has zeros, and finely resolved values above them."""
    column = column[:_PROBED_ROWS]
    if column.min() != 0 or not np.any(column % 1):
        return False
    return len(np.unique(column)) > int(np.count_nonzero(column)) / 4 > 3


def share_a_size(x: np.ndarray, y: np.ndarray) -> bool:
    x, y = x[:_PROBED_ROWS], y[:_PROBED_ROWS]
    both = (x > 0) & (y > 0)
    x, y = x[both], y[both]
    if len(np.unique(x[x == y])) < 3:
        return False
    for base in _LOG_BASES:
        with np.errstate(all="ignore"):
            ratios = x / y if base is None else np.expm1(base * x) / np.expm1(base * y)
            apart = np.abs(np.log(ratios))
        # No small counts are in the ratio 2.11, which shows how many rows chance puts at 2.
        doubled, by_chance = (np.sum(np.abs(apart - np.log(r)) < _PRECISION) for r in (2, 2.11))
        if doubled >= 3 + 5 * by_chance:
            return True
    return False
