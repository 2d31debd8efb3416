"""Tests of dependence between columns, from cosines of their ranks."""

from __future__ import annotations

import numpy as np
from scipy import special

#: Columns are compared through this many cosines of their ranks.
WAVES = 6
# The chance of joining any two columns that are in truth independent.
_FALSE_LINKS = 0.01


def ranks(values: np.ndarray) -> np.ndarray:
    """From 1, down each column, with ties averaged. SciPy's take half a second to import."""
    found = np.empty(values.shape, order="F")
    for place, column in enumerate(values.T):
        _, inverse, counts = np.unique(column, return_inverse=True, return_counts=True)
        found[:, place] = (np.cumsum(counts) - (counts - 1) / 2)[inverse]
    return found


def dependence(values: np.ndarray, most_rows: int = 20_000) -> np.ndarray:
    """For each two columns, a statistic that is χ² with `WAVES`² degrees if independent."""
    values = values[:: -(-len(values) // most_rows)]
    rows, size = values.shape
    shares = (ranks(values) - 0.5) / rows
    waves = np.cos(np.pi * shares.T[:, :, None] * np.arange(1, WAVES + 1))
    waves -= waves.mean(axis=1, keepdims=True)
    spread, axes = np.linalg.eigh(waves.transpose(0, 2, 1) @ waves)
    waves = waves @ (axes / np.sqrt(np.maximum(spread, 1e-6))[:, None])
    flat = waves.transpose(1, 0, 2).reshape(rows, -1)
    return rows * ((flat.T @ flat) ** 2).reshape(size, WAVES, size, WAVES).sum(axis=(1, 3))


def links(values: np.ndarray, design_effect: float) -> np.ndarray:
    """For each two columns, whether they depend on each other beyond doubt."""
    threshold = special.chdtri(WAVES**2, 2 * _FALSE_LINKS / values.shape[1] ** 2)
    return dependence(values) / design_effect > threshold


def closest_pairs(x: np.ndarray, y: np.ndarray, count: int) -> list[tuple[int, int]]:
    """The columns of x and of y that depend on each other most."""
    strength = dependence(np.hstack([x, y]), most_rows=2000)[: x.shape[1], x.shape[1] :]
    return [
        divmod(int(place), y.shape[1])
        for place in np.argsort(-strength, axis=None, kind="stable")[:count]
    ]
