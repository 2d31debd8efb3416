"""An additive model: a linear term and a curve for each column, each with a penalty of its own."""

from __future__ import annotations

import numpy as np
from scipy import special

from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.numerics.ridge import Regression
from mienf_tf.scorers.regressions import Additive, Ensemble, Network

# A curve is a broken line through so many knots: a sum of cosines, the fast ones shrunk most.
_KNOTS, _WAVES = 32, 12
# Many columns share about so many cosines.
_ALL_WAVES = 600


def _knots(column: np.ndarray) -> np.ndarray:
    """Between even in rank and even in normal score, so that the tails get some."""
    levels = (np.linspace(0, 1, _KNOTS) + special.ndtr(np.linspace(-3, 3, _KNOTS))) / 2
    return np.unique(np.quantile(column, levels, method="nearest"))


def _waves(count: int, most: int) -> np.ndarray:
    """[knots, waves] heights."""
    orders = np.arange(1, min(count - 1, most) + 1)
    return np.cos(np.pi * np.linspace(0, 1, count)[:, None] * orders) / orders


def fit(task: Task) -> Fitted:
    values, cv = task.inputs.values, task.cv
    knots = {c: at for c in range(task.inputs.numbers) if len(at := _knots(values[:, c])) > 2}
    most = int(np.clip(_ALL_WAVES // max(len(knots), 1), 2, _WAVES))
    waves = {c: _waves(len(at), most) for c, at in knots.items()}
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
            padded.append(np.r_[at, at[-1] + 1 + np.arange(_KNOTS - len(at))])
            height = waves[column] @ slopes[block == index]
            heights.append(np.pad(height, [(0, _KNOTS - len(at)), (0, 0)], "edge"))
        curved = Additive(list(knots), np.array(padded), np.array(heights))
        return Ensemble([linear, curved], np.tile(np.eye(len(intercept)), (2, 1)), 0 * intercept)

    maps = []
    for rows in map(cv.training, task.splits):
        model = Regression(features[rows], task.targets[rows], cv.weights[rows], cv.design_effect)
        scales = model.block_scales(block)
        found = model.logistic(task.prior, scales) if task.is_label else model.least_squares(scales)
        maps.append(as_map(*found))
    return task.fitted(maps)
