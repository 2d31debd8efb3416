"""A varying-coefficient model (Hastie and Tibshirani, 1993) on the features of `smooth`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mienf_tf.families.learners import smooth
from mienf_tf.numerics.ridge import Regression
from mienf_tf.numerics.scatter import whitening_of
from mienf_tf.scorers.over_rows import EFFECTS, TRAITS
from mienf_tf.scorers.regressions import Network, activation
from mienf_tf.search.folds import CrossValidation, Split

_UNITS = 32
# Steps stand at so many quantiles of a column, and each rises over about the gap to the next.
_STEPS = 16
# Each of these has a penalty of its own: smooth units, lines, the constant, steps and bends.
_KINDS = 5


class Fitted(NamedTuple):
    """The parts of a `Moderated` density, and what they make of the held-out rows."""

    effects: Network
    slopes: Network
    triangle: np.ndarray
    #: In units of the noise's spread.
    errors: np.ndarray
    #: The nats that constant slopes would lose.
    worth: float


def _effects(size: int) -> Network:
    """Each column and, where there is room, its positive part, for effects that are not linear."""
    eye, outputs = np.eye(size), EFFECTS + TRAITS
    bends = (
        np.eye(2 * size, outputs) * (np.arange(2 * size) >= size)[:, None] * (2 * size <= EFFECTS)
    )
    first = [np.hstack([eye, eye]), np.zeros((1, 2 * size))]
    return Network([*first, bends, np.zeros((1, outputs)), np.eye(size, outputs)])


def _with_steps(
    kernel: np.ndarray, offsets: np.ndarray, metric: np.ndarray, given: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Adds sharp units along the column that matters most, for an effect that switches there."""
    column = int(np.argmax(np.diag(metric)))
    edges = np.quantile(given[:, column], (np.arange(2 * _STEPS + 1) + 1) / (2 * _STEPS + 2))
    steepness = 4 / np.maximum(edges[2::2] - edges[:-2:2], 0.02)
    sharp, shifts = np.outer(np.eye(len(kernel))[column], steepness), -steepness * edges[1::2]
    # The first half of any layer's units are steps, and the second half ramps.
    return (
        np.c_[sharp, kernel, sharp / steepness],
        np.r_[shifts, offsets, shifts / steepness],
        np.repeat([3, 0, 4], [_STEPS, _UNITS, _STEPS]),
    )


def fit(
    cv: CrossValidation, split: Split, source: np.ndarray, given: np.ndarray, targets: np.ndarray
) -> Fitted:
    """The source must be about independent of `given`, as its residuals are."""
    effects, outputs, size = _effects(source.shape[1]), targets.shape[1], given.shape[1]
    codes = effects.encode(source)
    used = np.flatnonzero(codes.any(axis=0))
    factors = np.c_[codes[:, used], np.ones(cv.rows)].astype(np.float32)
    rng, rows = cv.rng(27), cv.rng(27).permutation(np.flatnonzero(cv.training(split)))
    directions, offsets = rng.normal(size=(size, _UNITS)), rng.normal(0, 0.8, _UNITS)
    metric = np.eye(size)
    for used_rows in smooth.rounds(rows):
        kernel = smooth.unit_kernel(given[rows], metric @ directions)
        kinds = np.zeros(_UNITS, int)
        if used_rows is rows:
            kernel, offsets, kinds = _with_steps(kernel, offsets, metric, given[rows])
        units, drive = len(kinds), given[used_rows] @ kernel + offsets
        block = (
            _KINDS * np.arange(factors.shape[1])[:, None] + np.r_[kinds, [1] * size, 2]
        ).ravel()
        basis = np.c_[activation(drive), given[used_rows], np.ones(len(drive))].astype(np.float32)
        features = (factors[used_rows, :, None] * basis[:, None]).reshape(len(basis), -1)
        model = Regression(features, targets[used_rows], cv.weights[used_rows], cv.design_effect)
        flat, intercept = model.least_squares(model.block_scales(block))
        weights = flat.reshape(factors.shape[1], -1, outputs).transpose(1, 0, 2)
        metric = smooth.metric_of(drive, kernel, weights[:units].reshape(units, -1))
    errors = targets[rows] - features @ flat - intercept
    sizes = np.log(errors**2 + 0.1 * np.mean(errors**2, axis=0)) / 2
    spread, _ = Regression(basis, sizes, cv.weights[rows], cv.design_effect).least_squares()
    white = errors * np.exp(-basis @ spread)
    whitening = whitening_of(white.T * cv.weights[rows] @ white / cv.weights[rows].sum())
    weights[-1, -1] += intercept
    spread[-1] -= np.log(np.diag(whitening))
    table = np.zeros((len(weights), EFFECTS + 2, outputs))
    table[:, [*used, EFFECTS]], table[:, -1] = weights, spread
    table = np.pad(table.reshape(len(table), -1), [(0, 0), (0, TRAITS)])
    slopes = Network([kernel, offsets[None], table[:units], table[-1:], table[units:-1]])

    held = cv.held_out(split.fold)
    found = slopes.encode(given[held])[:, :-TRAITS].reshape(-1, EFFECTS + 2, outputs)
    left = targets[held] - found[:, EFFECTS]
    varying = left - np.einsum("ne,neo->no", codes[held, :EFFECTS], found[:, :EFFECTS])
    constant = left - codes[held, :EFFECTS] @ found[:, :EFFECTS].mean(axis=0)
    worth = float(np.log(constant.std(axis=0) / varying.std(axis=0)).sum())
    triangle = whitening / np.diag(whitening)
    return Fitted(effects, slopes, triangle, varying * np.exp(-found[:, -1]), worth)
