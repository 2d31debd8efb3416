"""Weights that keep a conditional test away from the rows where its regressions cannot be trusted.

Where the given columns act sharply, in whatever shape, a prediction is a guess between two levels.
Both sides then err alike, and by more than their noise. Any weight that is a function of what is
given keeps the test valid (Scheidegger, Hörrmann and Bühlmann, 2022).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy  # which loads each part when it is first used
from scipy import spatial

from mienf_tf.engine.inference.residuals import Residuals

# A row is judged by this share of the rows, with the nearest predictions.
_WINDOW, _FEWEST_ROWS = 1 / 6, 100
# In standard errors of a window's mean square.
_CLEAR = 3.0
# One far outlier must not make its neighbours rough.
_LARGEST_SQUARE = 9.0
# Beyond so many dimensions, no rows are neighbours.
_NEIGHBOURS, _MOST_DIMENSIONS = 8, 12


def calm(sides: Sequence[Residuals], given: np.ndarray) -> np.ndarray | None:
    """For continuous sides: each row's weight, or None if no rows err clearly more than others."""
    if len(sides[0].means) < _FEWEST_ROWS:
        return None
    errors = np.array([(side.targets - side.means)[:, 0] for side in sides])
    squares = np.minimum(errors**2 / (errors.var(axis=1, keepdims=True) + 1e-30), _LARGEST_SQUARE)
    window = int(_WINDOW * errors.shape[1]) | 1
    noise = math.sqrt(2 / (window * len(sides)))
    each = [_levels(side.means[:, 0], squares.mean(axis=0), window) for side in sides]
    levels, excess = np.mean(each, axis=0)
    if excess.max() < _CLEAR * noise:
        return None
    # A product's bias and its variance both grow with the mean square, each about as its square.
    weights = np.exp(-4 * np.maximum(levels - np.quantile(levels, 0.1), 0))
    return weights / _among_neighbours(sides, given, squares.mean(axis=0)) ** 2


def _among_neighbours(
    sides: Sequence[Residuals], given: np.ndarray, squares: np.ndarray
) -> np.ndarray | float:
    """The squares' trend along how far a row's neighbours lie from its prediction, from 1 up.

    It finds the guesses that happen to equal a third level.
    """
    if not 0 < given.shape[1] <= _MOST_DIMENSIONS:
        return 1.0
    nearest = spatial.KDTree(given).query(given, _NEIGHBOURS + 1, eps=0.5)[1]
    is_other = nearest != np.arange(len(given))[:, None]
    apart = sum(
        np.mean((side.targets[nearest, 0] - side.means[:, :1]) ** 2, axis=1, where=is_other)
        for side in sides
    )
    places = np.argsort(np.argsort(apart, kind="stable"), kind="stable") / len(given)
    slope, start = np.polyfit(places, squares, 1)
    return 1 + max(slope, 0.0) * places / max(start, 0.1)


def _levels(predictions: np.ndarray, squares: np.ndarray, window: int) -> np.ndarray:
    """[2, rows]: the log of the other rows' squares, and how far it lies above the line between its
    two ends. Noise that merely grows with the mean follows that line.
    """
    order = np.argsort(predictions, kind="stable")
    sums = window * scipy.ndimage.uniform_filter1d(squares[order], window, mode="mirror")
    logs = np.log(np.maximum(sums - squares[order], 1e-9))
    ends = [window // 2, len(logs) - 1 - window // 2]
    line = np.interp(np.arange(len(logs)), ends, logs[ends])
    return np.array([logs, logs - line])[:, np.argsort(order, kind="stable")]
