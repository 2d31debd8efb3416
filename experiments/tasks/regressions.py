"""Tasks where y is a curved function of Gaussian columns, plus Gaussian noise."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy import special

# The density of y is a mean over so many values of the function, and is read at so many rows.
_CENTRES, _TRUTH_ROWS = 60_000, 20_000


@dataclasses.dataclass(frozen=True)
class Regression:
    """`function` takes the columns of x, one a row, and gives those of y."""

    columns: int
    function: Callable[[np.ndarray], np.ndarray]
    noise: float

    def _means(self, x: np.ndarray) -> np.ndarray:
        return np.atleast_2d(self.function(x.T)).T

    def draw(self, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        x = rng.normal(size=(rows, self.columns))
        means = self._means(x)
        return x, means + self.noise * rng.normal(size=means.shape)

    @functools.cached_property
    def mi(self) -> float:
        """h(y) − h(noise), by Monte Carlo."""
        rng = np.random.default_rng(2**40)
        centres = self._means(rng.normal(size=(_CENTRES, self.columns))) / self.noise
        y = self.draw(_TRUTH_ROWS, rng)[1] / self.noise
        offsets = np.sum(centres**2, axis=1) / 2
        pieces = (piece @ centres.T - offsets for piece in np.array_split(y, 200))
        totals = np.concatenate([special.logsumexp(piece, axis=1) for piece in pieces])
        return float(np.mean(np.sum(y**2, axis=1) / 2 - totals) + np.log(_CENTRES) - y.shape[1] / 2)


def _friedman(x: np.ndarray) -> np.ndarray:
    """The first function of Friedman, "Multivariate Adaptive Regression Splines" (1991)."""
    u = special.ndtr(x)
    return 10 * np.sin(np.pi * u[0] * u[1]) + 20 * (u[2] - 0.5) ** 2 + 10 * u[3] + 5 * u[4]


def _network(columns: int, outputs: int) -> Regression:
    rng = np.random.default_rng([columns, outputs])
    first, bias, last = (rng.normal(size=s) for s in ((20, columns), (20, 1), (outputs, 20)))
    return Regression(
        columns, lambda x: last @ np.tanh(1.5 * first @ x / np.sqrt(columns) + bias) / 3, 0.3
    )


def _arm(angles: np.ndarray) -> np.ndarray:
    """Where the tip of an arm with unit links lies."""
    tip = np.exp(0.6j * np.cumsum(angles, axis=0)).sum(axis=0)
    return np.array([tip.real, tip.imag])


TASKS = {
    "friedman-10x1": Regression(10, _friedman, 1.0),
    "network-5x5": _network(5, 5),
    "network-10x3": _network(10, 3),
    "ripple-50x1": Regression(50, lambda x: np.sin(3 * x[0]), 0.3),
    # The search was not tuned on these.
    "arm-4x2": Regression(4, _arm, 0.2),
    "distance-6x1": Regression(6, lambda x: np.linalg.norm(x[:3] - x[3:], axis=0), 0.2),
    "ratio-12x1": Regression(12, lambda x: (x[0] + x[1] * x[2]) / (1 + x[3] ** 2), 0.25),
    "chain-6x5": Regression(6, lambda x: np.sin(x[1:] + x[:-1]) + x[1:] * x[:-1] / 3, 0.5),
}
