"""Kernel CCA: the smooth functions of x and of y that are most correlated on held-out rows."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, optimize

from mienf_tf.numerics import kernel
from mienf_tf.numerics.manifold import MAX_CODE
from mienf_tf.numerics.scatter import principal

# A pair counts if its held-out correlation is this many standard errors above zero.
_SIGNIFICANT = 4.0
_SMALLEST_FREEDOM = 4
# Directions that the ridge shrinks below this weight are left out.
_VANISHED = 0.02
# A direction may have no spread at all on the rows of a fold.
_ROUNDING = 1e-12
_ROWS_AT_ONCE = 2048


class Space:
    """One side's features, whitened on the training rows and ordered from smooth to rough."""

    def __init__(self, basis: kernel.Basis, values: np.ndarray, training: np.ndarray) -> None:
        self.basis, self._values = basis, values
        features = basis(values)
        self.mean = features[training].mean(axis=0)
        features -= self.mean
        most = max(int(training.sum()) // 3, 1)
        self.variances, axes = principal(features[training], most)
        self.whitening = axes / np.sqrt(self.variances)
        self.white = features @ self.whitening

    @functools.cached_property
    def centred(self) -> np.ndarray:
        """Worked out again when asked for, since most spaces are compared and then dropped."""
        pieces = np.array_split(self._values, 1 + len(self._values) // _ROWS_AT_ONCE)
        return np.concatenate([self.basis(piece) - self.mean for piece in pieces])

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
    """Column j of `directions` weighs the first of `space.white` into a side of the j-th pair."""

    spaces: tuple[Space, Space]
    directions: tuple[np.ndarray, np.ndarray]
    #: The Gaussian MI of each pair on held-out rows.
    pair_mi: np.ndarray
    #: Each direction's weight under its side's ridge.
    shrinks: tuple[np.ndarray, np.ndarray]

    def weights(self, place: int) -> np.ndarray:
        """Of a side's basis in its canonical functions, with a spread of 1 on the training rows."""
        directions = self.directions[place] / np.linalg.norm(self.directions[place], axis=0)
        return self.spaces[place].whitening[:, : len(directions)] @ directions

    def worth(self, wanted: int) -> float:
        return float(self.pair_mi[:wanted].sum())


def best_pairs(x: Space, y: Space, training: np.ndarray, draws: float, wanted: int) -> Pairs:
    """Tunes both ridges, together and then apart, for the held-out MI of `wanted` pairs."""
    cross = x.white[training].T @ y.white[training] / training.sum()
    judged = x.white[~training], y.white[~training]

    @functools.cache
    def solve(freedoms: tuple[float, float]) -> Pairs:
        shrinks = [space.shrinkage(f) for space, f in zip((x, y), freedoms, strict=True)]
        roots = [np.sqrt(shrink[shrink > _VANISHED])[:, None] for shrink in shrinks]
        shrunk = roots[0] * cross[: len(roots[0]), : len(roots[1])] * roots[1].T
        left, right = _leading(shrunk, min(3 * wanted + 4, 2 * MAX_CODE))
        directions = [roots[0] * left, roots[1] * right]
        a, b = (_standardised(r[:, : len(d)] @ d) for r, d in zip(judged, directions, strict=True))
        apart = np.clip(np.mean((a - b) ** 2, axis=0) / 2, 1e-16, 1)  # 1 − ρ
        tame = np.mean(np.clip(a, -3, 3) * np.clip(b, -3, 3), axis=0)
        real = tame > _SIGNIFICANT / np.sqrt(draws)
        pair_mi = -np.log(apart * (2 - apart))[real] / 2
        kept = directions[0][:, real], directions[1][:, real]
        return Pairs((x, y), kept, pair_mi, (roots[0][:, 0] ** 2, roots[1][:, 0] ** 2))

    def merit(freedoms: tuple[float, float]) -> float:
        return solve(freedoms).worth(wanted)

    most = max(len(x.variances), len(y.variances))
    levels = _SMALLEST_FREEDOM * 2.0 ** np.arange(max(np.log2(most / _SMALLEST_FREEDOM), 0) + 1)
    best, falls = (levels[0], levels[0]), 0
    for level in levels[1:]:
        best = max(best, (level, level), key=merit)
        # Faint directions come last, so only a kernel's long tail of rough ones is cut short.
        falls = falls + 1 if len(x.basis.centres) and merit((level, level)) < merit(best) else 0
        if falls == 2 and level > 16 * wanted:
            break
    steps = [(1, 1), (0.7, 0.7), (1.4, 1.4), (0.3, 1), (1, 0.3), (3, 1), (1, 3)]
    return solve(max(((best[0] * a, best[1] * b) for a, b in steps), key=merit))


def refitted(
    pairs: Pairs, training: np.ndarray, held_out: Sequence[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pairs' directions, fitted anew without each set of `held_out` rows in turn.

    The ridge keeps the strength that it had on the `training` rows, and so yields to more rows.
    """
    size = len(pairs.shrinks[0])
    ridge = training.sum() * (1 / np.concatenate(pairs.shrinks) - 1)

    def moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums of these rows' products and of their values, in bounded memory."""
        products, sums = np.zeros((len(ridge), len(ridge))), np.zeros(len(ridge))
        for piece in np.array_split(np.flatnonzero(rows), 1 + rows.sum() // _ROWS_AT_ONCE):
            sides = zip(pairs.spaces, pairs.shrinks, strict=True)
            white = np.hstack([space.white[piece, : len(shrink)] for space, shrink in sides])
            products += white.T @ white
            sums += white.sum(axis=0)
        return products, sums

    products, sums = moments(np.ones(len(training), bool))
    for rows in held_out:
        (scatter, left_out), count = moments(rows), np.sum(~rows)
        mean = (sums - left_out) / count
        np.subtract(products, scatter, out=scatter)
        scatter -= np.outer(count * mean, mean)
        scatter[np.diag_indices_from(scatter)] += ridge + _ROUNDING * count
        x, y = (np.linalg.cholesky(s) for s in (scatter[:size, :size], scatter[size:, size:]))
        half = linalg.solve_triangular(y, scatter[size:, :size], lower=True)
        left, right = _leading(linalg.solve_triangular(x, half.T, lower=True), len(pairs.pair_mi))
        yield linalg.solve_triangular(x.T, left), linalg.solve_triangular(y.T, right)


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)


def _leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading singular vectors. Strong dependence crowds the values too much to iterate."""
    if matrix.shape[0] > matrix.shape[1]:
        return _leading(matrix.T, count)[::-1]
    size = len(matrix)
    left = linalg.eigh(matrix @ matrix.T, subset_by_index=[max(size - count, 0), size - 1])[1][
        :, ::-1
    ]
    return left, matrix.T @ left
