"""The MI of wide sides by debiased log-determinants, and what their shape adds to that."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.numerics import cca, clusters, log_determinants, rank_tests

# The bias's error, as a share of how far the rows' overfitting is from a Gaussian's.
_SHAPE_ERROR = 0.15
# The error of a second-order term, as a share of it.
_SERIES_ERROR = 0.25
# Rows times the variance of a normal score, beyond its location and scale. It hardly grows.
_RANK_NOISE = 1.8


class Nats(NamedTuple):
    value: float
    error: float

    @property
    def at_least(self) -> float:
        return self.value - 2 * self.error

    def plus(self, other: Nats) -> Nats:
        return Nats(self.value + other.value, math.hypot(self.error, other.error))


def of_gaussian(folds: Folds, parts: list[np.ndarray], weights: list[np.ndarray]) -> Nats:
    """Of x and y given z. The `parts` are z, x and y, and their rows have these `weights`."""
    rows, ends = np.hstack(parts), np.cumsum([part.shape[1] for part in parts])
    for part, own in zip(np.hsplit(rows, ends[:-1]), weights, strict=True):
        own = own * folds.weights
        part -= own @ part / own.sum()
        part *= np.sqrt(own)[:, None]
    found = log_determinants.mutual_information(rows, folds.fold, (ends[0], parts[1].shape[1]))
    # Twice the rows times the bias is about χ².
    noise = math.sqrt(2 * max(found.bias, 0.0) / folds.draws)
    return Nats(found.nats, math.hypot(noise, _SHAPE_ERROR * (found.bias - found.gaussian_bias)))


def of_own_scales(folds: Folds, parts: list[np.ndarray], weights: list[np.ndarray]) -> Nats:
    """Where each side's rows have a scale of their own: that of their directions, plus that of the
    scales as a Gaussian copula.
    """
    ranks = rank_tests.ranks(np.column_stack(weights[1:]))
    scores = special.ndtri((ranks - ranks.min() + 1) / (np.ptp(ranks) + 2))
    scales = [np.empty((folds.rows, 0)), scores[:, :1], scores[:, 1:]]
    found = of_gaussian(folds, parts, weights)
    return (
        found
        if parts[0].size
        else found.plus(of_gaussian(folds, scales, [np.ones(folds.rows)] * 3))
    )


def of_own_covariances(x: np.ndarray, y: np.ndarray, cluster: np.ndarray) -> Nats:
    """KL(x, y) − KL(x) − KL(y) from clusters that share a covariance. The first is the largest."""
    of_x, of_y, joint = (clusters.unequal_covariances(z, cluster) for z in (x, y, np.c_[x, y]))
    nats = max(joint, of_x, of_y) - of_x - of_y
    return Nats(nats, _SERIES_ERROR * max(abs(nats), min(of_x, of_y) / 2))


def lost_to_ranks(found: cca.Canonical, draws: float) -> Nats:
    """Scores from ranks err, as noise of a variance ε in each column would. That costs ε / 2 times
    tr Σ⁻¹ − tr Σₓ⁻¹ − tr Σᵧ⁻¹, or less where two columns are so alike that they err alike.
    """
    count = len(found.pair_mi)
    lengths = sum(np.sum(matrix[:, :count] ** 2, axis=0) for matrix in (found.to_x, found.to_y))
    most = _RANK_NOISE / draws / 2 * float(np.expm1(2 * found.pair_mi) @ lengths)
    return Nats(0.75 * most, 0.35 * most)
