"""Several statistics of dependence on the same reorderings, and one p-value from them all.

The least of their weighted p-values is itself a statistic, which those reorderings calibrate
(Westfall and Young, 1993). So statistics that say the same cost no power.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mienf_tf.engine.inference.shuffles import Shuffler

# A statistic's tail is taken to be exponential, through these two quantiles of its draws.
_TAIL = (0.8, 0.98)
# So many values are held at a time.
_VALUES_AT_ONCE = 1_000_000
# Draws are tied if their log p-values are this close, or their statistics within this share.
_TIE, _ROUNDING = 1e-3, 1e-4


class Statistics(NamedTuple):
    """`of` takes [draws, rows] orders, and gives [draws, statistics] values. Large ones reject."""

    of: Callable[[np.ndarray], np.ndarray]
    #: Each statistic's weight in the level.
    shares: Sequence[float]
    #: How many values one draw needs in memory.
    size: int


def evidence(each: Sequence[Statistics], shuffler: Shuffler, draws: int) -> np.ndarray:
    """Minus the log of the least weighted p-value: of the rows as they are, and of each draw."""
    step = max(_VALUES_AT_ONCE // max(statistics.size for statistics in each), 1)
    pieces = []
    for start in range(0, draws + 1, step):
        orders = shuffler.orders(min(step, draws + 1 - start))
        if not start:
            orders[0] = np.arange(orders.shape[1])
        pieces.append(np.hstack([statistics.of(orders) for statistics in each], dtype=float))
    values = np.vstack(pieces)
    # All draws are treated alike, so the test is exact however wrong these p-values are.
    low, high = np.quantile(values, _TAIL, axis=0)
    scale = np.maximum(high - low, values.std(axis=0)) + 1e-30
    logs = (values - low) / scale * math.log((1 - _TAIL[0]) / (1 - _TAIL[1]))
    is_constant = np.ptp(values, axis=0) <= _ROUNDING * np.abs(values).max(axis=0)
    logs[:, is_constant] = -np.inf
    return np.max(logs + np.log([share for statistics in each for share in statistics.shares]), 1)


def p_value(found: np.ndarray) -> float:
    """The share of the `evidence` that matches its first entry."""
    return float(np.mean(found >= found[0] - _TIE))
