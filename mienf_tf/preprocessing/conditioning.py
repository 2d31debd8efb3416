"""Flows conditioned on `given`: they take out the mean and the spread that it predicts."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from mienf_tf import flows
from mienf_tf.flows._kernel import Residual
from mienf_tf.numerics import kernel
from mienf_tf.selection.folds import CrossValidation, Features

_MAX_CENTRES, _ROWS_PER_CENTRE = 720, 6
_WIDTHS = (0.4, 1.2)
# A kernel fit must cut the left-out squared error by this share to replace a straight line.
_CURVED_GAIN = 0.005


def residual_flows(cv: CrossValidation, given: Features) -> list[flows.Flow]:
    """For x and for y, the likeliest of the views and regressions."""
    known = kernel.one_hot(given)
    bases = [kernel.smooth_basis(known, 0, cv.rng(6))]
    if given.size or len(given.levels) > 1:
        bases += [_basis(known, width, cv.rng(6)) for width in _WIDTHS]
    ridges = [kernel.Ridge(basis(known)) for basis in bases]
    chosen = []
    for index, name in enumerate("xy"):
        side: Features = getattr(cv, name)
        best: tuple[float, flows.Flow] = (-np.inf, flows.Chain())
        for view in cv.views if side.size else ():
            numbers = getattr(view, name).numbers
            log_det = float(np.mean(view.flows[index].transform(side.values)[1]))
            for basis, ridge in zip(bases, ridges, strict=True):
                mean = ridge.fit(numbers)
                squares = mean.errors**2 + 0.1 * np.mean(mean.errors**2, axis=0) + 1e-300
                spread = ridge.fit(np.log(squares) / 2)
                log_spread = np.log(squares) / 2 - spread.errors
                standard = np.mean(mean.errors**2 * np.exp(-2 * log_spread), axis=0) + 1e-300
                score = log_det - np.sum(log_spread.mean(axis=0) + np.log(standard) / 2)
                if score > best[0] + _CURVED_GAIN / 2:
                    layers = (basis.layer(r.weights, r.bias, given.levels) for r in (mean, spread))
                    best = score, flows.Chain([view.flows[index], side.lift(Residual(*layers))])
        chosen.append(best[1])
    return chosen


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
