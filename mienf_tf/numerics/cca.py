"""Canonical correlation analysis: the best linear flows for a Gaussian base."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import special

from mienf_tf.numerics.scatter import whitening_of

# The most that float64 resolves for one pair, and what stands in for none.
MAX_PAIR_MI, NO_MI = 16.0, 1e-20
#: Far below this, a pair's gradient is too small for it to come back in a short training.
WAKEFUL_MI = 0.01
# The pairs left out must together look like noise at this many standard deviations.
_NOISE_LEVEL = 2.5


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


def wilks_p(mi: float, a: int, b: int, free_rows: float) -> float:
    """The chance of so much sample MI from noise, by Rao's F. Bartlett's χ² fails on wide sides."""
    power = np.sqrt((a**2 * b**2 - 4) / (a**2 + b**2 - 5)) if a * b > 2 else 1.0
    residual = max(free_rows * power - a * b / 2 + 1, 1.0)
    return float(special.fdtrc(a * b, residual, np.expm1(2 * mi / power) * residual / (a * b)))


def pairs_worth_keeping(pair_mi: np.ndarray, size_x: int, size_y: int, rows: float) -> int:
    """Those that stand above the edge of pure noise; or all, if Wilks's test sees more."""
    for kept in range(len(pair_mi)):
        a, b = size_x - kept, size_y - kept
        if rows <= 1.2 * (a + b):
            return kept
        free_rows = rows - (size_x + size_y + 3) / 2
        evidence = 2 * free_rows * pair_mi[kept]
        edge = (np.sqrt(a) + np.sqrt(b)) ** 2
        if evidence < edge + 2 * np.sqrt(edge) * (a**-0.5 + b**-0.5) ** (1 / 3):
            noise = wilks_p(pair_mi[kept:].sum(), a, b, free_rows) > special.ndtr(-_NOISE_LEVEL)
            # With few columns a noise pair costs little, and a weak real one should count.
            return kept if noise and a * b > 0.002 * rows and a * b > 1 else len(pair_mi)
    return len(pair_mi)


def hidden_mi(x: np.ndarray, y: np.ndarray, draws: float) -> float:
    """An upper confidence limit for the faint Gaussian MI of two wide, centred samples.

    The statistic is the sum of all squared cross-covariances, as in the RV coefficient (Escoufier,
    1973). It weighs each direction by its variance, so its noise is that of (Σλ)² / Σλ² directions
    a side. The limit assumes that dependence does not favour the directions that vary least.
    """
    xx, yy, xy = (a.T @ b / len(a) for a, b in ((x, x), (y, y), (x, y)))
    scale = np.sqrt(np.sum(xx**2) * np.sum(yy**2))
    chance = np.trace(xx) * np.trace(yy)
    score = (draws * np.sum(xy**2) - chance) / (np.sqrt(2) * scale + 1e-300)
    error = chance / (scale + 1e-300) / (np.sqrt(2) * draws)
    return float((max(score, 0.0) + special.ndtri(0.975)) * error)


def optimism(size_x: int, size_y: int, rows: int) -> float:
    """The exact place of the truth between held-out and training PMI, for a full Gaussian."""
    if not size_x * size_y or rows <= size_x + size_y + 3:
        return 0.5

    def deficits(size: int) -> np.ndarray:
        log_det = np.sum(special.digamma((rows - 1 - np.arange(size)) / 2) - np.log(rows / 2))
        return np.array([-log_det, size * (rows + 1) / (rows - size - 2) - size])

    bias, gap = deficits(size_x + size_y) - deficits(size_x) - deficits(size_y)
    return float(1 - bias / gap)
