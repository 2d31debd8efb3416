"""Maps conditioned on `given`: they take out the mean and the spread that it predicts."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from mienf_tf.numerics import kernel
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.scorers.regressions import KernelMap, Residual

_MAX_CENTRES, _ROWS_PER_CENTRE = 720, 6
_WIDTHS = (0.4, 1.2)
# A kernel fit must cut the left-out squared error by this share to replace a straight line.
_CURVED_GAIN = 0.005


class Regressions:
    """A straight line on `given`, and kernel regressions on it."""

    def __init__(self, given: Features, seed: int, weights: np.ndarray | None) -> None:
        known, self._levels = given.one_hot(), given.levels
        rng = np.random.default_rng([seed, 2, 6])
        self._bases = [kernel.smooth_basis(known, 0, rng)]
        if given.size or len(given.levels) > 1:
            self._bases += [_basis(known, width, rng) for width in _WIDTHS]
        self._ridges = [kernel.Ridge(basis(known), weights) for basis in self._bases]

    def residual_map(self, side: Features, design_effect: float) -> Map:
        """The likeliest of a side's marginal maps, followed by the likeliest regression."""
        best: tuple[float, Map] = (-np.inf, Chain())
        for marginal in side.marginal_maps(design_effect) if side.size else ():
            numbers, log_det = marginal.in_pieces(side.numbers)
            for basis, ridge in zip(self._bases, self._ridges, strict=True):
                mean = ridge.fit(numbers)
                squares = mean.errors**2 + 0.1 * np.mean(mean.errors**2, axis=0) + 1e-300
                spread = ridge.fit(np.log(squares) / 2)
                log_spread = np.log(squares) / 2 - spread.errors
                standard = np.mean(mean.errors**2 * np.exp(-2 * log_spread), axis=0) + 1e-300
                score = log_det.mean() - np.sum(log_spread.mean(axis=0) + np.log(standard) / 2)
                if score > best[0] + _CURVED_GAIN / 2:
                    maps = (
                        KernelMap(basis, r.weights, r.bias, self._levels) for r in (mean, spread)
                    )
                    best = score, side.lift(Chain([marginal, Residual(*maps)]))
        return best[1]


def _basis(known: np.ndarray, width: float, rng: np.random.Generator) -> kernel.Basis:
    """Bumps along single columns, in pairs of columns and in all, since most effects are simple."""
    rows, size = known.shape
    count = min(_MAX_CENTRES, rows // _ROWS_PER_CENTRE, 60 * size**2)
    eye = np.eye(size)
    pairs = [eye[a] + eye[b] for a, b in itertools.combinations(range(size), 2)] or [eye[0]]
    kinds = (eye, rng.permutation(np.array(pairs)), np.ones((1, size)))
    masks = np.vstack([np.resize(kind, (count // 3, size)) for kind in kinds])
    basis = kernel.smooth_basis(known, len(masks), rng)
    return dataclasses.replace(basis, metric=masks / masks.sum(axis=1, keepdims=True) / width**2)
