"""Densities of a target and its prediction, and ways to combine them."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.numerics.logs import choose, log_sum_exp
from mienf_tf.scorers.densities import HALF_LOG_TWO_PI, Density, Logs
from mienf_tf.scorers.over_rows import OverRows

# A smooth marginal is interpolated from so many points for each spread of the narrowest noise.
_POINTS_A_SPREAD = 5
# A table of so many pairings stays in the cache.
_VALUES_AT_ONCE = 250_000


@dataclasses.dataclass(frozen=True)
class LocationScale(Density):
    """Scores log p(η | ξ), where ξ is η's means and then the logs of its spreads.

    The standardised errors are a Gaussian mixture, with a `loc` and a `whitening` for each part.
    """

    log_shares: np.ndarray
    loc: np.ndarray
    whitening: np.ndarray

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        means, log_spreads = np.hsplit(xi, 2)
        white = ((eta - means) * np.exp(-log_spreads) - self.loc[:, None]) @ self.whitening.mT
        logs = log_sum_exp((self._peaks[:, None] - np.sum(white**2, axis=-1) / 2).T)
        return Logs(logs - log_spreads.sum(axis=1), *np.zeros((2, len(xi))))

    @property
    def _peaks(self) -> np.ndarray:
        diagonals = np.diagonal(self.whitening, axis1=1, axis2=2)
        return self.log_shares + np.sum(np.log(diagonals) - HALF_LOG_TWO_PI, axis=1)

    def coefficients(self, xi: np.ndarray) -> np.ndarray:
        """[rows, parts, terms]. A part's log-density is these times the `_terms` of η."""
        means, log_spreads = np.hsplit(xi, 2)
        whitening = self.whitening * np.exp(-log_spreads)[:, None, None]
        centres = means[:, None] + self.loc * np.exp(log_spreads)[:, None]
        affine = np.concatenate([-whitening @ centres[..., None], whitening], axis=-1)
        first, second = np.triu_indices(affine.shape[-1])
        found = (affine.mT @ affine)[..., first, second] * np.where(first == second, -0.5, -1)
        found[..., 0] += self._peaks - log_spreads.sum(axis=1, keepdims=True)
        return found

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        parts = self.coefficients(xi).transpose(1, 0, 2) @ _terms(eta).T
        return log_sum_exp(np.moveaxis(parts, 0, -1), np.float32) if len(parts) > 1 else parts[0]


def _terms(eta: np.ndarray) -> np.ndarray:
    """1, each value, and each product of two."""
    values = np.c_[np.ones(len(eta)), eta]
    first, second = np.triu_indices(values.shape[1])
    return values[:, first] * values[:, second]


@dataclasses.dataclass(frozen=True)
class NoiseOverRows(OverRows):
    """`OverRows` of a `LocationScale`, but quicker. For one number it is right to about 10⁻⁵."""

    critic: LocationScale

    def _exact(self, eta: np.ndarray) -> np.ndarray:
        coefficients = np.concatenate(self.critic.coefficients(self.rows_x))
        pieces = np.array_split(eta, 1 + len(eta) * len(coefficients) // _VALUES_AT_ONCE)
        tables = (_terms(piece) @ coefficients.T for piece in pieces)
        sums = np.concatenate([log_sum_exp(table, np.float32) for table in tables])
        return sums - math.log(len(self.rows_x))

    def log_means(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        if eta.shape[1] == 1:
            narrowest = math.exp(self.rows_x[:, 1].min()) / self.critic.whitening.max()
            points = _POINTS_A_SPREAD * np.ptp(eta) / narrowest + 4
            if 4 < points < len(eta) / 2:
                from scipy import interpolate  # slow to import

                grid = np.linspace(eta.min(), eta.max(), int(points))
                return interpolate.CubicSpline(grid, self._exact(grid[:, None]))(eta[:, 0])
        return self._exact(eta)


@dataclasses.dataclass(frozen=True)
class Difference(Density):
    """The PMI of `first` less that of `second`. Each reads half of ξ, and both store the same rows.

    With predictions from (x, z) and from z, that is I(x, z; y) − I(z; y) = I(x; y | z).
    """

    first: OverRows
    second: OverRows

    @property
    def has_marginals(self) -> bool:
        return False

    def is_capped(self, xi: np.ndarray, eta: np.ndarray) -> bool:
        return self.first.is_capped(np.hsplit(xi, 2)[0], eta)

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        of_first, of_second = np.hsplit(xi, 2)
        first, second = self.first.logs(of_first, eta), self.second.logs(of_second, eta)
        return Logs(first.pmi - second.pmi, first.x, first.y + second.pmi)

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        places = rng.integers(len(self.first.rows_x), size=rows)
        xi = self.first.rows_x[places], self.second.rows_x[places]
        pieces = np.array_split(xi[0], 1 + rows // 256)
        partners = [choose(self.first.pairings(piece, self.first.rows_y), rng) for piece in pieces]
        return np.hstack([*xi, self.first.rows_y[np.concatenate(partners)]])


@dataclasses.dataclass(frozen=True)
class Swapped(Density):
    """The same density with its two sides exchanged. Its own η has `size` values."""

    density: Density
    size: int

    @property
    def has_marginals(self) -> bool:
        return self.density.has_marginals

    def is_capped(self, xi: np.ndarray, eta: np.ndarray) -> bool:
        return self.density.is_capped(eta, xi)

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        found = self.density.logs(eta, xi, given)
        return Logs(found.pmi, found.y, found.x)

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self.density.pairings(eta, xi).T

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        return np.roll(self.density.sample(rows, rng, given), self.size, axis=1)
