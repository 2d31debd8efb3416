"""The paper's vector families. The MI is split evenly over the pairs (x_j, y_j)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.errors import InputError

#: The dimension of both sides, or of each.
Dimension = int | tuple[int, int]


class Task(NamedTuple):
    """Paired rows, and their true MI in nats."""

    x: np.ndarray
    y: np.ndarray
    mi: float


def _sizes(rows: int, dim: Dimension, mi: float) -> tuple[int, int]:
    size_x, size_y = dim if isinstance(dim, tuple) else (dim, dim)
    if min(rows, size_x, size_y) < 1 or not 0 <= mi < np.inf:
        raise InputError(
            f"Expected rows ≥ 1, dim ≥ 1 and a finite mi ≥ 0, not {rows}, {dim}, {mi}."
        )
    return size_x, size_y


def gaussian(rows: int, *, dim: Dimension = 1, mi: float = 1.0, seed: int = 0) -> Task:
    """Standard Gaussians, correlated in pairs.

    Examples:
        >>> x, y, mi = gaussian(1000, dim=(2, 3), mi=1.5)
        >>> x.shape, y.shape, mi
        ((1000, 2), (1000, 3), 1.5)
    """
    size_x, size_y = _sizes(rows, dim, mi)
    rng, pairs = np.random.default_rng(seed), min(size_x, size_y)
    x, y = rng.normal(size=(rows, size_x)), rng.normal(size=(rows, size_y))
    rho = np.sqrt(-np.expm1(-2 * mi / pairs))
    y[:, :pairs] = rho * x[:, :pairs] + np.exp(-mi / pairs) * y[:, :pairs]
    return Task(x, y, float(mi))


def uniform(rows: int, *, dim: Dimension = 1, mi: float = 1.0, seed: int = 0) -> Task:
    """The correlated uniform: `gaussian` through the Gaussian distribution function."""
    x, y, mi = gaussian(rows, dim=dim, mi=mi, seed=seed)
    return Task(special.ndtr(x), special.ndtr(y), mi)


def smoothed_uniform(rows: int, *, dim: Dimension = 1, mi: float = 1.0, seed: int = 0) -> Task:
    """x ~ U(0, 1) and y = x + U(−ε, ε). At zero MI, y is an independent uniform."""
    size_x, size_y = _sizes(rows, dim, mi)
    rng, pairs = np.random.default_rng(seed), min(size_x, size_y)
    x, y = rng.random((rows, size_x)), rng.random((rows, size_y))
    if each := mi / pairs:
        half_width = 1 / (4 * each) if each <= 0.5 else -special.lambertw(-np.exp(-each) / 2).real
        y[:, :pairs] = x[:, :pairs] + half_width * (2 * y[:, :pairs] - 1)
    return Task(x, y, float(mi))


def student(
    rows: int, *, dim: Dimension = 1, mi: float = 1.0, df: float = 4.0, seed: int = 0
) -> Task:
    """A multivariate Student. Its sides share their scale, so its MI has a floor above zero."""
    size_x, size_y = _sizes(rows, dim, mi)
    if not df > 0:
        raise InputError(f"df must be positive, not {df}.")
    halves = (df + np.array([0, size_x + size_y, size_x, size_y])) / 2
    floor = float((special.gammaln(halves) - halves * special.digamma(halves)) @ [1, 1, -1, -1])
    if mi < floor:
        raise InputError(
            f"A Student with df={df} and dim={dim} has at least {floor:.4f} nats, not {mi}."
        )
    x, y, _ = gaussian(rows, dim=dim, mi=mi - floor, seed=seed)
    scale = np.sqrt(df / np.random.default_rng([seed, 1]).chisquare(df, (rows, 1)))
    return Task(x * scale, y * scale, float(mi))


def arcsinh_student(
    rows: int, *, dim: Dimension = 1, mi: float = 1.0, df: float = 1.0, seed: int = 0
) -> Task:
    """`student` through arcsinh, which shortens its tails."""
    x, y, mi = student(rows, dim=dim, mi=mi, df=df, seed=seed)
    return Task(np.arcsinh(x), np.arcsinh(y), mi)
