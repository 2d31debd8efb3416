"""Centres and spreads of rows: whitening, principal axes and a Student's scatter."""

from __future__ import annotations

import numpy as np

# Caps a pair's MI near 16 nats, so that y = x still has a density.
_RIDGE = 1e-14


def whitening_of(covariance: np.ndarray) -> np.ndarray:
    """Lower-triangular W with W Σ Wᵀ = I."""
    eye = np.eye(covariance.shape[-1])
    for ridge in (_RIDGE, 1e-11, 1e-8):
        try:
            factor = np.linalg.cholesky(covariance * (1 + ridge * eye) + 1e-200 * eye)
        except np.linalg.LinAlgError:
            continue
        return np.linalg.inv(factor) * np.tri(len(eye))
    raise np.linalg.LinAlgError("The covariance is not positive definite.")


def principal(centred: np.ndarray, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The variances, largest first, and axes of centred rows, without those lost in rounding."""
    rows, size = centred.shape
    variances, axes = np.linalg.eigh(
        (centred.T @ centred if size <= rows else centred @ centred.T) / rows
    )
    real = np.flatnonzero(variances > 1e-12 * max(variances[-1], 1e-300))[::-1][:most]
    variances, axes = variances[real], axes[:, real]
    return variances, axes if size <= rows else centred.T @ axes / np.sqrt(rows * variances)


def student_scatter(
    rows: np.ndarray, df: float, weight: np.ndarray, *, rounds: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """EM from the rows' `weight`: a Student's centre, whitening and squared distances."""
    for _ in range(rounds):
        # Dividing by the weights' sum has the same fixed point as plain EM, and is much faster.
        weight = weight / weight.sum()
        loc = weight @ rows
        centred = rows - loc
        scaled = centred * np.sqrt(weight)[:, None]
        whitening = whitening_of(scaled.T @ scaled)
        white = centred @ whitening.T
        distance = np.einsum("ij,ij->i", white, white)
        weight = 1 / (df + distance)
    return loc, whitening, distance


def orthonormal(terms: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span."""
    gram = terms.T @ terms
    lengths = np.sqrt(np.diag(gram))
    scales = (lengths > 0) / np.where(lengths > 0, lengths, 1)
    squares, axes = np.linalg.eigh(gram * scales * scales[:, None])
    return terms @ (scales[:, None] * axes[:, squares > 1e-6] / np.sqrt(squares[squares > 1e-6]))
