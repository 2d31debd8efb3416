"""Nearest-neighbour estimators, on SciPy's k-d tree."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import spatial, special

from mienf_tf.baselines.arrays import pair, standardised
from mienf_tf.errors import InputError
from mienf_tf.numerics.neighbours import kraskov


def _points(x: Any, y: Any, neighbours: int, seed: int) -> list[np.ndarray]:
    """Standardised sides. Columns with ties get the faintest noise, as Kraskov advises."""
    rng, sides = np.random.default_rng(seed), [standardised(side) for side in pair(x, y)]
    if not 0 < neighbours < len(sides[0]):
        raise InputError(f"neighbours must be from 1 to {len(sides[0]) - 1}, not {neighbours}.")
    for side in sides:
        if len(np.unique(side, axis=0)) < len(side):
            side += rng.normal(0, 1e-10, side.shape)
    return sides


def ksg(x: Any, y: Any, *, seed: int = 0, neighbours: int = 5) -> float:
    """The first estimator of Kraskov, Stögbauer and Grassberger (2004).

    Examples:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> round(ksg(x, x + noise), 1)
        0.3
    """
    return kraskov(_points(x, y, neighbours, seed), neighbours)


def wkl(x: Any, y: Any, *, seed: int = 0, neighbours: int = 5) -> float:
    """h(X) + h(Y) − h(X, Y), by weighted Kozachenko–Leonenko (Berrett, Samworth, Yuan, 2019)."""
    x, y = _points(x, y, neighbours, seed)
    return entropy(x, neighbours) + entropy(y, neighbours) - entropy(np.hstack([x, y]), neighbours)


def entropy(points: np.ndarray, neighbours: int) -> float:
    rows, size = points.shape
    ranks = np.arange(1, neighbours + 1)
    distances = spatial.KDTree(points).query(points, ranks + 1, workers=-1)[0]
    log_ball = size / 2 * np.log(np.pi) - special.gammaln(1 + size / 2)
    each = (
        size * np.log(distances).mean(axis=0) + log_ball + np.log(rows - 1) - special.digamma(ranks)
    )
    return float(each @ weights(neighbours, size))


def weights(neighbours: int, size: int) -> np.ndarray:
    """The smallest weights that sum to one and cancel the first ⌊d/4⌋ terms of the bias.

    Five neighbours can cancel four terms at most, so only so many are asked of them.
    """
    ranks = np.unique(np.arange(1, size + 1) * neighbours // size)
    ranks = ranks[ranks > 0]
    orders = np.arange(min(size // 4, len(ranks) - 1) + 1)[:, None]
    terms = np.exp(special.gammaln(ranks + 2 * orders / size) - special.gammaln(ranks))
    found = np.zeros(neighbours)
    found[ranks - 1] = np.linalg.lstsq(terms, (orders[:, 0] == 0).astype(float))[0]
    return found
