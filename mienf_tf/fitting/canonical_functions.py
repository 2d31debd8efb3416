"""Kernel CCA: the smooth functions of x and of y that are most correlated on held-out rows."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import optimize
from sklearn.utils.extmath import randomized_svd

from mienf_tf.fitting import kernel
from mienf_tf.fitting.manifold import MAX_CODE

# A pair counts if its held-out correlation is this many standard errors above zero.
_SIGNIFICANT = 4.0
_SMALLEST_FREEDOM = 4


class Space:
    """One side's features, whitened on the training rows and ordered from smooth to rough."""

    def __init__(self, basis: kernel.Basis, values: np.ndarray, training: np.ndarray) -> None:
        self.basis = basis
        features = basis(values)
        self.mean = features[training].mean(axis=0)
        features -= self.mean
        most = max(int(training.sum()) // 3, 1)
        self.variances, axes = kernel.principal(features[training], most)
        self.whitening = axes / np.sqrt(self.variances)
        self.white = features @ self.whitening

    def shrinkage(self, freedom: float) -> np.ndarray:
        """Each direction's weight under the ridge that leaves so many degrees of freedom."""
        if freedom >= 0.9 * len(self.variances):
            return np.ones(len(self.variances))

        def shrunk(log_ridge: float) -> np.ndarray:
            return self.variances / (self.variances + np.exp(log_ridge))

        ends = np.log(self.variances[[-1, 0]]) + np.array([-20, 20])
        return shrunk(optimize.brentq(lambda at: shrunk(at).sum() - freedom, *ends))


@dataclasses.dataclass(frozen=True)
class Pairs:
    """Column j of `space.white @ directions` is one side of the j-th significant pair."""

    spaces: tuple[Space, Space]
    directions: tuple[np.ndarray, np.ndarray]
    #: The Gaussian MI of each pair on held-out rows.
    pair_mi: np.ndarray
    #: The share of the gap between training and held-out rows that is lost signal.
    optimism: float


def best_pairs(x: Space, y: Space, training: np.ndarray, draws: float, wanted: int) -> Pairs:
    """Tunes both ridges, together and then apart, for the held-out MI of `wanted` pairs."""
    cross = x.white[training].T @ y.white[training] / training.sum()
    judged = x.white[~training], y.white[~training]

    def solve(freedoms: tuple[float, float]) -> Pairs:
        shrinks = [space.shrinkage(f) for space, f in zip((x, y), freedoms, strict=True)]
        roots = [np.sqrt(shrink)[:, None] for shrink in shrinks]
        left, right = _leading(roots[0] * cross * roots[1].T, min(2 * wanted + 4, 2 * MAX_CODE))
        directions = [roots[0] * left, roots[1] * right]
        a, b = (_standardised(rows @ d) for rows, d in zip(judged, directions, strict=True))
        apart = np.clip(np.mean((a - b) ** 2, axis=0) / 2, 1e-16, 1)  # 1 − ρ
        tame = np.mean(np.clip(a, -3, 3) * np.clip(b, -3, 3), axis=0)
        real = tame > _SIGNIFICANT / np.sqrt(draws)
        optimism = sum(np.sum(s**2) for s in shrinks) / sum(np.sum(s) for s in shrinks) / 2
        pair_mi = -np.log(apart * (2 - apart))[real] / 2
        return Pairs((x, y), (directions[0][:, real], directions[1][:, real]), pair_mi, optimism)

    def climb(options: list[tuple[float, float]]) -> tuple[tuple[float, float], Pairs]:
        solved = [(freedoms, solve(freedoms)) for freedoms in options]
        return max(solved, key=lambda entry: worth(wanted)(entry[1]))

    most = max(len(x.variances), len(y.variances))
    levels = _SMALLEST_FREEDOM * 2.0 ** np.arange(max(np.log2(most / _SMALLEST_FREEDOM), 0) + 1)
    (both, _), _ = climb([(level, level) for level in levels])
    steps = [(1, 1), (0.7, 0.7), (1.4, 1.4), (0.25, 1), (1, 0.25), (4, 1), (1, 4)]
    return climb([(both * a, both * b) for a, b in steps])[1]


def worth(wanted: int) -> Callable[[Pairs], float]:
    return lambda pairs: float(pairs.pair_mi[:wanted].sum())


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)


def _leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading singular vectors. Strong dependence crowds the values, and needs them exact."""
    if min(matrix.shape) > 400:
        left, values, right = randomized_svd(
            matrix, count, n_iter=12, n_oversamples=30, random_state=0
        )
        if values[-1] < 0.8:
            return left, right.T
        # Rough directions that the ridge has all but removed cannot be among the leaders.
        rows, columns = (np.linalg.norm(matrix, axis=axis) > 0.02 for axis in (1, 0))
    else:
        rows, columns = (np.ones(length, bool) for length in matrix.shape)
    inner_left, _, inner_right = np.linalg.svd(matrix[rows][:, columns], full_matrices=False)
    left, right = (np.zeros((length, min(count, len(inner_right)))) for length in matrix.shape)
    left[rows], right[columns] = inner_left[:, :count], inner_right[:count].T
    return left, right
