"""Weighted means of per-row scores, with standard errors that respect groups of rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.data import Groups

# A stream is cut into so many runs of rows.
_RUNS = 400


class Mean(NamedTuple):
    """`draws` counts the independent groups behind it, allowing for their weights."""

    value: float
    error: float
    draws: float

    def reach(self, tail: float = 0.025) -> float:
        """How far the truth may lie to one side, but for a chance of `tail`."""
        return float(special.stdtrit(max(self.draws, 2) - 1, 1 - tail)) * self.error


def shares(scores: np.ndarray, groups: Groups) -> np.ndarray:
    """Each row's share in a mean. A row whose score is NaN has none."""
    weights = ~np.isnan(scores) * (1.0 if groups.weights is None else groups.weights)
    return weights / weights.sum()


def mean(scores: np.ndarray, groups: Groups, row_shares: np.ndarray | None = None) -> Mean:
    """With the cluster-robust standard error of Liang and Zeger (1986)."""
    row_shares = shares(scores, groups) if row_shares is None else row_shares
    scores = np.where(row_shares > 0, scores, 0.0)
    value = float(row_shares @ scores)
    sums = np.bincount(groups.labels, row_shares * (scores - value))
    draws = 1 / float(np.sum(np.bincount(groups.labels, row_shares) ** 2))
    return Mean(value, math.sqrt(sums @ sums * draws / max(draws - 1, 1)), draws)


def of_stream(scores: np.ndarray) -> Mean:
    """Of very many rows in their order, whose groups are not known."""
    scores = scores[~np.isnan(scores)]
    # Differences of neighbouring runs catch serial dependence, and ignore a sorted file's drift.
    runs = [run.mean() for run in np.array_split(scores, _RUNS)]
    variance = max(np.mean(np.diff(runs) ** 2) / (2 * _RUNS), scores.var() / len(scores))
    return Mean(float(scores.mean()), math.sqrt(variance), _RUNS)


def deviations(scores: np.ndarray, groups: Groups) -> np.ndarray:
    """Each group's part in the error of the mean."""
    row_shares, known = shares(scores, groups), np.nan_to_num(scores)
    return np.bincount(groups.labels, row_shares * (known - row_shares @ known))
