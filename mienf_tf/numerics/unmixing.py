"""Linear maps that bring independent sources, or independent pairs, onto the axes."""

from __future__ import annotations

import itertools
import warnings

import numpy as np
from scipy import special

from mienf_tf.numerics.scatter import whitening_of

_NEWTON_STEPS, _KNOTS = 8, 13


def _whitening(centred: np.ndarray) -> np.ndarray:
    return whitening_of(centred.T @ centred / len(centred)).T


def independent_sources(values: np.ndarray, seed: int) -> np.ndarray:
    """One side's unmixing matrix, by FastICA. Gaussian sources stay mixed, which does no harm."""
    from sklearn.decomposition import FastICA  # slow to import, and seldom needed
    from sklearn.exceptions import ConvergenceWarning

    centred = values - values.mean(axis=0)
    whitening = _whitening(centred)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        found = FastICA(whiten=False, max_iter=100, random_state=seed).fit(centred @ whitening)
    return _likeliest_near(whitening @ found.components_.T, centred)


def _likeliest_near(matrix: np.ndarray, centred: np.ndarray) -> np.ndarray:
    """Newton steps on the likelihood, with each source's own score function.

    FastICA uses one score for all and keeps them uncorrelated, so it is far less precise where
    a source has a sharp edge or peak.
    """
    for _ in range(_NEWTON_STEPS):
        matrix = matrix / np.std(centred @ matrix, axis=0)
        sources = centred @ matrix
        scores = np.column_stack([_score(source) for source in sources.T.copy()])
        gradient, information = sources.T @ scores / len(sources), np.mean(scores**2, axis=0)
        # Two Gaussian sources can turn freely, and the floor keeps that step small.
        determinant = np.maximum(np.outer(information, information) - 1, 0.5)
        step = (information[:, None] * gradient - gradient.T) / determinant
        np.fill_diagonal(step, 0)
        matrix = matrix - matrix @ step * 0.7
    return matrix


def _score(source: np.ndarray) -> np.ndarray:
    """Minus the slope of the log-density at each value, by score matching on ramps."""
    knots = np.quantile(source, special.ndtr(np.linspace(-3, 3, _KNOTS)))
    widths = np.maximum(np.diff(knots), 1e-6)
    along = (source - knots[:-1, None]) / widths[:, None]
    basis = np.vstack([np.ones(len(source)), source, along.clip(0, 1)])
    slopes = np.r_[0, 1, np.mean((along > 0) & (along < 1), axis=1) / widths]
    gram = basis @ basis.T / len(source)
    return np.linalg.solve(gram + 1e-4 * np.eye(len(slopes)), slopes) @ basis


def independent_pairs(x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Each side's matrix under which independent pairs, if there are any, lie along the axes.

    CCA cannot find them where correlations are equal or zero, nor ICA where a side is Gaussian.
    Third and fourth cumulants within and across the sides are all diagonal in the right axes.
    """
    centred = [side - side.mean(axis=0) for side in (x, y)]
    whitenings = [_whitening(side) for side in centred]
    white = np.hstack([side @ w for side, w in zip(centred, whitenings, strict=True)])
    radius = np.linalg.norm(white, axis=1)
    white = white[radius < np.quantile(radius, 0.998)]
    rows, size = white.shape
    products = (white[:, :, None] * white[:, None, :]).reshape(rows, -1)
    c = products.mean(axis=0).reshape(size, size)
    third = (white.T @ products / rows).reshape(size, size, size)
    fourth = (products.T @ products / rows).reshape(size, size, size, size)
    fourth -= sum(np.einsum(f"{pairing}->abij", c, c) for pairing in ("ab,ij", "ai,bj", "aj,bi"))
    # Weighted by the inverse of each order's noise.
    slices = np.concatenate([4 * (c @ c)[None], 2 * third, fourth.reshape(-1, size, size)])
    sides = (slice(x.shape[1]), slice(x.shape[1], None))
    return [
        whitening @ _diagonalising(slices[:, side, side])
        for whitening, side in zip(whitenings, sides, strict=True)
    ]


def _diagonalising(matrices: np.ndarray) -> np.ndarray:
    """The rotation that makes symmetric matrices most nearly diagonal, by Jacobi sweeps."""
    matrices, rotation = matrices.copy(), np.eye(matrices.shape[-1])
    for _ in range(20):
        largest = 0.0
        for pair in map(list, itertools.combinations(range(len(rotation)), 2)):
            p, q = pair
            on, off = matrices[:, p, p] - matrices[:, q, q], 2 * matrices[:, p, q]
            angle = np.arctan2(2 * on @ off, on @ on - off @ off) / 4
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            matrices[:, :, pair] = matrices[:, :, pair] @ turn
            matrices[:, pair, :] = turn.T @ matrices[:, pair, :]
            rotation[:, pair] = rotation[:, pair] @ turn
            largest = max(largest, abs(angle))
        if largest < 1e-4:
            break
    return rotation
