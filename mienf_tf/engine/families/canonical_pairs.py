"""All canonical pairs of two wide sides, shrunk to the correlation that held-out rows show."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import optimize

from mienf_tf.numerics import cca
from mienf_tf.numerics.clusters import Clusters
from mienf_tf.scorers.densities import Density, Product, StudentPairs, Tridiagonal
from mienf_tf.scorers.maps import Linear
from mienf_tf.scorers.mixture import Mixture

#: Clusters that both sides share lie in the strongest pairs, and are sought in so many.
CLUSTERED_PAIRS = 32
_COUNTS, _ROWS_PER_CLUSTER = (2, 4, 8, 16, 32, 64), 40


@dataclasses.dataclass(frozen=True)
class Calibration:
    """Each pair's MI and spread on held-out rows, and the spread of each side's unpaired rest."""

    pair_mi: np.ndarray
    spreads: np.ndarray
    unpaired: tuple[float, float]

    @classmethod
    def of(cls, found: cca.Canonical, x: np.ndarray, y: np.ndarray) -> Calibration:
        """By isotonic regression: down the pairs, sums vary less and differences more."""
        count = len(found.pair_mi)
        xi, eta = (x - found.mean_x) @ found.to_x, (y - found.mean_y) @ found.to_y
        sums, differences = (
            optimize.isotonic_regression(
                np.mean((xi[:, :count] + sign * eta[:, :count]) ** 2, axis=0) / 2,
                increasing=sign < 0,
            ).x
            for sign in (1, -1)
        )
        variances = (sums + differences) / 2
        pair_mi = -np.log(np.maximum(sums * differences / variances**2, 1e-300)) / 2
        pair_mi = np.clip(np.where(sums > differences, pair_mi, 0), cca.NO_MI, cca.MAX_PAIR_MI)
        of_x, of_y = (float(s[:, count:].std()) if s.shape[1] > count else 1.0 for s in (xi, eta))
        return cls(pair_mi, np.sqrt(variances), (of_x, of_y))

    def maps(self, found: cca.Canonical) -> tuple[Linear, Linear]:
        def scaled(matrix: np.ndarray, unpaired: float) -> np.ndarray:
            rest = np.full(len(matrix) - len(self.spreads), unpaired)
            return matrix / np.r_[self.spreads, rest]

        return (
            Linear(scaled(found.to_x, self.unpaired[0]), found.mean_x),
            Linear(scaled(found.to_y, self.unpaired[1]), found.mean_y),
        )


class Leading:
    """The strongest pairs of the latents of some training rows, which may fall into clusters."""

    def __init__(self, xi: np.ndarray, eta: np.ndarray, pair_mi: np.ndarray) -> None:
        """Their correlations are lowered to those of held-out rows, which the clusters must fit."""
        mi = pair_mi[: xi.shape[1]]
        rho = np.sqrt(-np.expm1(-2 * mi))
        sums, differences = (each / each.std(axis=0) for each in (xi + eta, xi - eta))
        # k-means starts from what the sides share, in units of what they do not, up to a point.
        self._start = sums * np.sqrt(np.expm1(2 * np.minimum(mi, 2)))
        sums, differences = sums * np.sqrt(1 + rho), differences * np.exp(-mi) / np.sqrt(1 + rho)
        self._rows = np.hstack([sums + differences, sums - differences]) / np.sqrt(2)

    def clusters(self, count: int, rng: np.random.Generator) -> Clusters:
        return Clusters(self._rows, self._start, count, rng)

    def best_count(self, held_out: np.ndarray, rng: np.random.Generator) -> int:
        """Doubles the clusters while the held-out likelihood rises by two standard errors."""
        best, logs = 1, self.clusters(1, rng).log_density(held_out)
        for count in _COUNTS:
            if count > 8 * best or count * _ROWS_PER_CLUSTER > len(self._rows):
                break
            gains = self.clusters(count, rng).log_density(held_out) - logs
            if gains.mean() > 2 * gains.std() / np.sqrt(len(gains)):
                best, logs = count, logs + gains
        return best


def density_of(pairs: Tridiagonal, df: float | None, clusters: Clusters | None) -> Density:
    """The `clusters` take the leading pairs. The others are Gaussian, or Student with `df`."""
    if clusters is None:
        return pairs if df is None else StudentPairs(pairs, df)
    count = clusters.loc.shape[1] // 2
    whitening = np.broadcast_to(clusters.whitening, (len(clusters.loc), 2 * count, 2 * count))
    leading = Mixture(clusters.log_shares, clusters.loc, whitening, (0, count, count), [[], [], []])
    rest = Tridiagonal(pairs.pair_mi[count:], pairs.size_x - count, pairs.size_y - count)
    sizes = [(count, count), (rest.size_x, rest.size_y)]
    return Product([leading, density_of(rest, df, None)], sizes)
