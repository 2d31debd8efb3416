"""Kernel features and ridge regression."""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf.numerics.scatter import principal

# Ridges, relative to the features' largest variance. The last leaves only the mean.
_RIDGES = np.r_[np.geomspace(1e-10, 1, 16), 1e9]


def bumps(seen: np.ndarray, centres: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """1 / √(1 + distance²) from each row to each centre, which weighs the axes by its `metric`."""
    distances = np.hstack([seen**2, seen]) @ np.hstack([metric, -2 * metric * centres]).T
    distances += 1 + np.sum(metric * centres**2, axis=1)
    return np.reciprocal(np.sqrt(distances, out=distances), out=distances)


@dataclasses.dataclass(frozen=True)
class Basis:
    """Features of v: (v − loc) · axes, then bumps of (v − loc) · view."""

    loc: np.ndarray
    axes: np.ndarray
    view: np.ndarray
    centres: np.ndarray
    metric: np.ndarray

    @classmethod
    def linear(cls, loc: np.ndarray, axes: np.ndarray) -> Basis:
        return cls(loc, axes, axes[:, :1], np.zeros((0, 1)), np.zeros((0, 1)))

    def with_bumps(
        self, values: np.ndarray, view: np.ndarray, metric: np.ndarray, rng: np.random.Generator
    ) -> Basis:
        """Adds a bump for each row of `metric`, centred on a random row of `values`."""
        chosen = rng.choice(len(values), len(metric), replace=len(metric) > len(values))
        centres = (values[chosen] - self.loc) @ view
        return dataclasses.replace(self, view=view, centres=centres, metric=metric)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        centred = values - self.loc
        return np.hstack(
            [centred @ self.axes, bumps(centred @ self.view, self.centres, self.metric)]
        )


def smooth_basis(
    values: np.ndarray, count: int, rng: np.random.Generator, width: float = 1.0
) -> Basis:
    """The standardised columns, and `count` bumps about `width` times as wide as the data."""
    scale = np.diag(1 / np.maximum(values.std(axis=0), 1e-300) * (np.ptp(values, axis=0) > 0))
    metric = np.full((count, len(scale)), 1 / (len(scale) * width**2))
    return Basis.linear(values.mean(axis=0), scale).with_bumps(values, scale, metric, rng)


@dataclasses.dataclass(frozen=True)
class RidgeFit:
    """`errors` are each row's residuals under a fit to all the other rows."""

    weights: np.ndarray
    bias: np.ndarray
    errors: np.ndarray
    #: The effective number of weights, for each row.
    leverage: float


class Ridge:
    """Regressions on one set of features, with the ridge that predicts left-out rows best."""

    def __init__(self, features: np.ndarray, weights: np.ndarray | None = None) -> None:
        """`weights` have a mean of 1."""
        self._weights = np.ones(len(features)) if weights is None else weights
        self._mean, self._roots = (
            self._weights @ features / len(features),
            np.sqrt(self._weights)[:, None],
        )
        centred = (features - self._mean) * self._roots
        self._variances, self._axes = principal(centred)
        self._unit = centred @ (self._axes / np.sqrt(len(centred) * self._variances))
        largest = self._variances.max(initial=0)
        self._shrinks = self._variances / (self._variances + largest * _RIDGES[:, None])
        self._kept = np.maximum(
            1 - self._shrinks @ (self._unit**2).T - self._weights / len(centred), 1e-3
        )

    def fit(self, targets: np.ndarray) -> RidgeFit:
        mean = self._weights @ targets / len(targets)
        centred = (targets - mean) * self._roots
        loadings = self._unit.T @ centred

        def errors(ridge: int, columns: slice) -> np.ndarray:
            fitted = self._unit @ (self._shrinks[ridge, :, None] * loadings[:, columns])
            return (centred[:, columns] - fitted) / self._kept[ridge, :, None]

        probed = slice(None, None, 1 + targets.shape[1] // 32)
        best = min(range(len(_RIDGES)), key=lambda ridge: np.mean(errors(ridge, probed) ** 2))
        gains = self._shrinks[best] / np.sqrt(len(targets) * self._variances)
        weights = self._axes @ (gains[:, None] * loadings)
        leverage = float(1 - self._kept[best].mean())
        return RidgeFit(
            weights, mean - self._mean @ weights, errors(best, slice(None)) / self._roots, leverage
        )
