"""Gaussian MI in many dimensions, from log-determinants whose bias is known.

For d columns and n rows, E log|S| = log|Σ| + Σⱼ ψ((n − j) / 2) − d log(n / 2) (Wishart), and a
held-out row's squared Mahalanobis distance has the mean d n / (n − d − 1). Solving the second for
n gives an effective number of rows, which also allows for heavy tails, weights and groups.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

# Keeps a factorisation finite where a column follows from the others.
_RIDGE = 1e-12


class Debiased(NamedTuple):
    """An MI in nats, the `bias` that was taken off it, and what Gaussian rows would have had."""

    nats: float
    bias: float
    gaussian_bias: float


def cholesky(covariance: np.ndarray) -> np.ndarray:
    ridged = covariance + np.diag(_RIDGE * np.diag(covariance) + 1e-200)
    return linalg.cholesky(ridged, lower=True, overwrite_a=True, check_finite=False)


def _bias(size: int, inverse_rows: float) -> float:
    """With ψ(t) ≈ log(t − ½), which stays smooth where noise makes 1 / n negative."""
    return float(np.log1p(-inverse_rows * (np.arange(size) + 1)).sum())


def _leading_blocks(
    covariance: np.ndarray, held_out: np.ndarray, sizes: tuple[int, ...], rows: int
) -> np.ndarray:
    """For each size, the first columns' log-determinant, its bias, and a Gaussian's bias."""
    factor = cholesky(covariance)
    white = linalg.solve_triangular(factor, held_out.T, lower=True, check_finite=False)
    distances = np.r_[0, np.cumsum(np.einsum("ij,ij->i", white, white))] / len(held_out)
    logs = np.r_[0, np.cumsum(2 * np.log(np.diag(factor)))]
    found = np.zeros((len(sizes), 3))
    for place, size in enumerate(sizes):
        if size:
            inverse_rows = (1 - size / distances[size]) / (size + 1)
            found[place] = logs[size], _bias(size, inverse_rows), _bias(size, 1 / rows)
    return found


def mutual_information(rows: np.ndarray, fold: np.ndarray, sizes: tuple[int, int]) -> Debiased:
    """I(x; y | z) = (log|Σ_zx| + log|Σ_zy| − log|Σ_z| − log|Σ_zxy|) / 2, averaged over the folds.

    The `rows` are centred. They hold z and x, of these `sizes`, and then y.
    """
    known, with_x, width = sizes[0], sum(sizes), rows.shape[1]
    with_y, whole, found = np.r_[:known, with_x:width], rows.T @ rows, []
    for number in np.unique(fold):
        held_out = rows[fold == number]
        count = len(rows) - len(held_out)
        covariance = (whole - held_out.T @ held_out) / count
        z, zx, zxy = _leading_blocks(covariance, held_out, (known, with_x, width), count)
        part = covariance[np.ix_(with_y, with_y)], held_out[:, with_y]
        (zy,) = _leading_blocks(*part, (len(with_y),), count)
        found.append((zx + zy - z - zxy) / 2)
    plain, bias, gaussian_bias = np.average(found, axis=0, weights=np.unique_counts(fold).counts)
    return Debiased(float(plain - bias), float(bias), float(gaussian_bias))


def strong_pairs(pair_mi: np.ndarray, size_x: int, size_y: int, rows: float) -> np.ndarray:
    """The MI behind each sample canonical pair, or 0 for one within the bulk of the noise.

    A squared correlation r shows as r (1 − a + a / r) (1 − b + b / r), where a and b are the sides'
    columns for each row (Bao, Hu, Pan and Zhou, 2019).
    """
    a, b = (min(size / rows, 0.99) for size in (size_x, size_y))
    middle = -np.expm1(-2 * pair_mi) - a * (1 - b) - b * (1 - a)
    edge = 2 * math.sqrt(a * b * (1 - a) * (1 - b))
    squared = (middle + np.sqrt(np.maximum(middle**2 - edge**2, 0))) / (2 * (1 - a) * (1 - b))
    return np.where(middle > edge, -np.log1p(-np.clip(squared, 0, 1 - 1e-15)) / 2, 0.0)
