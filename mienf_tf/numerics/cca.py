"""Canonical correlation analysis: the best linear flows for a Gaussian base."""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf.bases._triangle import whitening_of

# The most that float64 resolves for one pair, and what stands in for none.
MAX_PAIR_MI, NO_MI = 16.0, 1e-20


@dataclasses.dataclass(frozen=True)
class Canonical:
    """(x − mean_x) · to_x and (y − mean_y) · to_y are white, and correlated in pairs."""

    mean_x: np.ndarray
    mean_y: np.ndarray
    to_x: np.ndarray
    to_y: np.ndarray
    pair_mi: np.ndarray


def canonical(x: np.ndarray, y: np.ndarray) -> Canonical:
    means = x.mean(axis=0), y.mean(axis=0)
    x, y = x - means[0], y - means[1]
    white_x, white_y = (whitening_of(side.T @ side / len(side)).T for side in (x, y))
    x, y = x @ white_x, y @ white_y
    left, rho, right = np.linalg.svd(x.T @ y / len(x))
    # 1 − ρ comes from the differences themselves: by subtraction it would be rounding error.
    apart = np.mean((x @ left[:, : len(rho)] - y @ right[: len(rho)].T) ** 2, axis=0) / 2
    pair_mi = np.clip(-np.log(np.maximum(apart * (2 - apart), 1e-300)) / 2, NO_MI, MAX_PAIR_MI)
    return Canonical(*means, white_x @ left, white_y @ right.T, pair_mi)
