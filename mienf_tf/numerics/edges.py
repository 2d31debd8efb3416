"""The constants of edge moments, which the NumPy map and its Keras layer share."""

from __future__ import annotations

import numpy as np

#: Edges are told apart by so many directions of the gradient.
DIRECTIONS = 8
#: Added to a total strength, so that a blank image has its centroids in the middle.
BLANK = 1e-6


def filters() -> np.ndarray:
    """[2, 2, directions]: each gives the slope of a square of four pixels in one direction."""
    angles = np.arange(DIRECTIONS) * 2 * np.pi / DIRECTIONS
    steps = np.array([-0.5, 0.5])
    return np.cos(angles) * steps[None, :, None] + np.sin(angles) * steps[:, None, None]


def coordinates(height: int, width: int) -> np.ndarray:
    """[corners of pixels, 3]: 1, then each corner's height and width from −1 to 1.

    All are divided by the mean side, so that a moment does not depend on the resolution.
    """
    down, across = np.meshgrid(*(np.linspace(-1, 1, n + 1) for n in (height, width)), indexing="ij")
    return np.stack([np.ones(down.size), down.ravel(), across.ravel()], 1) * 2 / (height + width)
