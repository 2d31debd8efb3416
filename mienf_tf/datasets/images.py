"""Wide data on a thin manifold: injective functions of a task with few dimensions."""

from __future__ import annotations

import numpy as np

from mienf_tf.datasets.vectors import Task, uniform
from mienf_tf.errors import InputError

_BLOB_WIDTH = 0.2
_MIN_SIDE = 0.2


def blobs(rows: int, *, size: int = 16, mi: float = 1.0, seed: int = 0) -> Task:
    """(rows, size, size) images of a Gaussian blob, whose centres are correlated uniforms."""
    x, y, mi = uniform(rows, dim=2, mi=mi, seed=seed)

    def draw(centres: np.ndarray) -> np.ndarray:
        offsets = np.linspace(0, 1, size) - centres[..., None]
        return _outer(np.exp(-(offsets**2) / (2 * _BLOB_WIDTH**2)))

    return Task(draw(x), draw(y), mi)


def rectangles(rows: int, *, size: int = 16, mi: float = 1.0, seed: int = 0) -> Task:
    """Images of a rectangle with four correlated uniform parameters.

    A pixel's value is the share of it that is covered: otherwise the map would lose information.
    """
    if size < 2 / _MIN_SIDE:
        raise InputError(f"Rectangles need at least 10 pixels a side to be told apart, not {size}.")
    x, y, mi = uniform(rows, dim=4, mi=mi, seed=seed)

    def draw(parameters: np.ndarray) -> np.ndarray:
        start = (1 - _MIN_SIDE) * parameters[:, :2, None]
        end = start + _MIN_SIDE + (1 - _MIN_SIDE - start) * parameters[:, 2:, None]
        edges = np.clip(np.linspace(0, 1, size + 1), start, end)
        return _outer(size * np.diff(edges, axis=-1))

    return Task(draw(x), draw(y), mi)


def _outer(profiles: np.ndarray) -> np.ndarray:
    return (profiles[:, 0, :, None] * profiles[:, 1, None, :]).astype(np.float32)


def embed(task: Task, *, width: int, seed: int = 0) -> Task:
    """Carries each side into `width` dimensions through a random two-layer network.

    Both layers have full column rank and strictly increasing activations, so the MI is kept.
    """
    rng = np.random.default_rng([seed, 2])

    def widen(side: np.ndarray) -> np.ndarray:
        side = side.reshape(len(side), -1)
        if width < side.shape[1]:
            raise InputError(f"Cannot embed {side.shape[1]} dimensions in {width}.")
        values = (side - side.mean(axis=0)) / side.std(axis=0)
        for outputs in (min(4 * side.shape[1], width), width):
            weights = rng.normal(0, values.shape[1] ** -0.5, (values.shape[1], outputs))
            values = np.arcsinh(values @ weights + rng.normal(0, 0.5, outputs))
        return values

    return Task(widen(task.x), widen(task.y), task.mi)
