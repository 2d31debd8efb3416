"""Means of an image's regions under overlapping tents, so that position within a region shows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

#: Keeps the gradient of a root finite where a pattern is absent from a region.
ABSENT = 1e-6


def tents(length: int, cells: int) -> np.ndarray:
    """[cells, length] weights along one axis."""
    apart = (np.arange(length) + 0.5) * cells / length - np.arange(cells)[:, None] - 0.5
    weights = np.maximum(1 - np.abs(apart), 0)
    return weights / weights.sum(axis=1, keepdims=True)


def pooled(images: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """From [images, height, width, channels] to [images, *grid, channels]."""
    count, height, width, channels = images.shape
    rows = tents(height, grid[0]).astype(images.dtype) @ images.reshape(count, height, -1)
    return tents(width, grid[1]).astype(images.dtype) @ rows.reshape(count, -1, width, channels)
