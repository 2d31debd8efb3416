"""Two kinds of picture that no tuning has seen. Each is one-to-one in three correlated uniforms."""

from __future__ import annotations

import numpy as np
from scipy import special

from mienf_tf import datasets

# Lines are soft, as in a photograph, so that a shift of less than a pixel still shows.
_SOFTNESS = 0.02


def _offsets(size: int, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's place relative to centres that span the middle half of the frame."""
    grid = (np.arange(size) + 0.5) / size
    down, across = (0.25 + centres[:, :2] / 2).T[..., None, None]
    return grid[:, None] - down, grid[None, :] - across


def _within(distance: np.ndarray, reach: float) -> np.ndarray:
    return special.expit((reach - np.abs(distance)) / _SOFTNESS).astype(np.float32)


def bars(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """A bar with a centre, turned by up to three quarters of a half turn."""

    def draw(parameters: np.ndarray) -> np.ndarray:
        down, across = _offsets(size, parameters)
        angle = 0.75 * np.pi * parameters[:, 2, None, None]
        along = across * np.cos(angle) + down * np.sin(angle)
        return _within(along, 0.25) * _within(down * np.cos(angle) - across * np.sin(angle), 0.06)

    x, y, mi = datasets.uniform(rows, dim=3, mi=mi, seed=seed)
    return datasets.Task(draw(x), draw(y), mi)


def rings(rows: int, *, size: int, mi: float, seed: int) -> datasets.Task:
    """A ring with a centre and a radius. A large one may leave the frame in part."""

    def draw(parameters: np.ndarray) -> np.ndarray:
        radius = 0.12 + 0.2 * parameters[:, 2, None, None]
        return _within(np.hypot(*_offsets(size, parameters)) - radius, 0.04)

    x, y, mi = datasets.uniform(rows, dim=3, mi=mi, seed=seed)
    return datasets.Task(draw(x), draw(y), mi)
