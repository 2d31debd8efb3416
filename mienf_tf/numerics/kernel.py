"""Kernel features."""

from __future__ import annotations

import dataclasses

import numpy as np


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
