"""An additive model: a linear term and a curve for each column, each with a penalty of its own."""

from __future__ import annotations

import numpy as np
from scipy import special

from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.numerics.ridge import Regression
from mienf_tf.scorers.regressions import Additive, Ensemble, Network
from mienf_tf.search.folds import Split

# A curve is a broken line: a sum of cosines, the fast ones shrunk most, with knots enough for them.
_WAVES, _FINE_WAVES, _KNOTS_A_WAVE = 12, 48, 8 / 3
# Many columns share about so many cosines, and so many of them may get a fine curve.
_ALL_WAVES, _FINE_COLUMNS = 600, 4
# The chance that noise earns some column a fine curve, which only costs time and a little variance.
_LEVEL = 0.001
_SCREENED_ROWS = 3000


def _knots(column: np.ndarray, waves: int) -> np.ndarray:
    """Between even in rank and even in normal score, so that the tails get some."""
    count = round(_KNOTS_A_WAVE * waves)
    levels = (np.linspace(0, 1, count) + special.ndtr(np.linspace(-3, 3, count))) / 2
    if waves > _WAVES:  # a ripple goes on in the tails, so half of the knots are spent as in them
        fine = special.ndtr(scores := np.linspace(-3.3, 3.3, 1000))
        levels = np.interp(np.linspace(0, 1, count), (fine + 0.5 + scores / 6.6) / 2, fine)
    return np.unique(np.quantile(column, levels, method="nearest"))


def _waves(count: int, most: int) -> np.ndarray:
    """[knots, waves] heights. A curve with more than the usual waves shrinks them less."""
    orders = np.arange(1, min(count - 1, most) + 1)
    gains = 1 / np.maximum(orders * _WAVES / max(most, _WAVES), 1)
    return np.cos(np.pi * np.linspace(0, 1, count)[:, None] * orders) * gains


def fit(task: Task) -> Fitted:
    smooth = _fit(task, [])
    fine = [] if task.is_label else _rough_columns(task, task.targets - smooth.outputs)
    return _fit(task, fine) if fine else smooth


def _rough_columns(task: Task, errors: np.ndarray) -> list[int]:
    """The columns along which runs of neighbouring rows err alike, by a χ² test of their means."""
    rows = task.cv.rng(28).permutation(np.flatnonzero(task.cv.training(Split(-1, task.halvings))))
    rows = rows[:_SCREENED_ROWS]
    runs, size = min(_FINE_WAVES, len(rows) // 4), task.inputs.numbers
    if runs <= _WAVES or not size:
        return []
    order = np.argsort(task.inputs.values[rows, :size], axis=0)[: len(rows) // runs * runs]
    ordered = (errors[rows] - errors[rows].mean(axis=0))[order].reshape(
        runs, -1, size, errors.shape[1]
    )
    squares = ordered.sum(axis=1) ** 2 / (np.sum(ordered**2, axis=1) + 1e-30)
    strength = squares.sum(axis=0).max(axis=-1) / task.cv.design_effect
    threshold = special.chdtri(runs, _LEVEL / size / errors.shape[1])
    return [int(c) for c in np.argsort(-strength)[:_FINE_COLUMNS] if strength[c] > threshold]


def _fit(task: Task, fine: list[int]) -> Fitted:
    values, cv = task.inputs.values, task.cv
    each = (
        _knots(values[:, c], _FINE_WAVES if c in fine else _WAVES)
        for c in range(task.inputs.numbers)
    )
    knots = {c: at for c, at in enumerate(each) if len(at) > 2}
    longest = max(map(len, knots.values()), default=0)
    most = int(np.clip(_ALL_WAVES // max(len(knots), 1), 2, _WAVES))
    waves = {c: _waves(len(at), _FINE_WAVES if c in fine else most) for c, at in knots.items()}
    curves = [Additive([c], at[None], waves[c][None]).encode(values) for c, at in knots.items()]
    features = np.hstack([values, *curves], dtype=np.float32)
    sizes = [*task.inputs.blocks, *(curve.shape[1] for curve in curves)]
    block = np.repeat(np.arange(len(sizes)), sizes)

    def as_map(slopes: np.ndarray, intercept: np.ndarray) -> Network | Ensemble:
        linear = Network.linear(slopes[: values.shape[1]], intercept)
        if not knots:
            return linear
        padded, heights = [], []
        for index, (column, at) in enumerate(knots.items(), len(task.inputs.blocks)):
            padded.append(np.r_[at, at[-1] + 1 + np.arange(longest - len(at))])
            height = waves[column] @ slopes[block == index]
            heights.append(np.pad(height, [(0, longest - len(at)), (0, 0)], "edge"))
        curved = Additive(list(knots), np.array(padded), np.array(heights))
        return Ensemble([linear, curved], np.tile(np.eye(len(intercept)), (2, 1)), 0 * intercept)

    maps = []
    for rows in map(cv.training, task.splits):
        model = Regression(features[rows], task.targets[rows], cv.weights[rows], cv.design_effect)
        scales = model.block_scales(block)
        found = model.logistic(task.prior, scales) if task.is_label else model.least_squares(scales)
        maps.append(as_map(*found))
    return task.fitted(maps)
