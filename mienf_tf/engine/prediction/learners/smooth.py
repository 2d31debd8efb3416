"""Ridge regression on random features, which look along the directions that the target varies in.

Those directions come from the average outer product of the last fit's gradients, as in recursive
feature machines (Radhakrishnan, Beaglehole, Pandit and Belkin, 2024).
"""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.prediction.learners import additive
from mienf_tf.engine.prediction.task import Fitted, Task
from mienf_tf.numerics.ridge import Regression
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Chain
from mienf_tf.scorers.regressions import Network, activation

_FEWEST_UNITS, _ROUNDS = 48, 3
# The directions settle on this many rows.
_ORIENTING_ROWS = 2000
# A power of ½ would trust the gradients in full. A lower one keeps directions that the fit missed.
_POWER = 0.35


@dataclasses.dataclass(frozen=True)
class Smooth:
    """With so many units for each input, up to the `most`."""

    units_an_input: int
    most: int
    #: For effects that are spread too thinly, or over too many inputs at once, to be screened.
    reads_all: bool = False
    #: The additive model's curve is about as good for one input.
    fewest_inputs: int = 2

    def __call__(self, task: Task) -> Fitted | None:
        screened, compact = additive.inputs(task), {*task.design.compact}
        inputs = [(kept.map, kept.values) for kept in screened]
        if self.reads_all:
            if len(compact) < 2 or all(compact <= {*kept.places} for kept in screened):
                return None
            whole, values = task.design.dense
            inputs = [(whole, values[task.folds.training(split)]) for split in task.splits]
        elif np.median([len(kept.places) for kept in screened]) < self.fewest_inputs:
            return None
        maps = []
        for (first, values), split, kept in zip(
            inputs, task.splits, additive.screened(task), strict=True
        ):
            units = int(np.clip(self.units_an_input * values.shape[1], _FEWEST_UNITS, self.most))
            maps.append(
                Chain([first, _network(task, split, values, units)]) if values.size else kept.model
            )
        return task.fitted(maps)


SCREENED, ALL, FINE = Smooth(12, 96), Smooth(12, 96, reads_all=True), Smooth(64, 256)
OF_ANY = Smooth(12, 96, fewest_inputs=1)


def hidden_units(task: Task, units: int) -> np.ndarray:
    """[rows, units] smooth functions of the inputs, along the directions that all rows point to."""
    values = task.design.dense[1]
    if not values.size:
        return values
    kernel, bias = _network(task, Split(-1), values, min(units, FINE.most)).weights[:2]
    return activation((values @ kernel + bias).astype(np.float32))


def _metric(
    drive: np.ndarray, kernel: np.ndarray, slopes: np.ndarray, lines: np.ndarray
) -> np.ndarray:
    """From the units' inputs, their weights in and out, and the slopes that pass them by."""
    steepness = (activation(drive[:500] + 0.01) - activation(drive[:500] - 0.01)) / 0.02
    outer = kernel @ (steepness.T @ steepness / len(steepness) * (slopes @ slopes.T)) @ kernel.T
    mean = kernel * steepness.mean(axis=0) @ slopes
    spectrum, axes = np.linalg.eigh(outer - mean @ mean.T + (mean + lines) @ (mean + lines).T)
    return axes * (np.maximum(spectrum, 0) / (spectrum[-1] + 1e-300) + 1e-4) ** _POWER @ axes.T


def _network(task: Task, split: Split, values: np.ndarray, units: int) -> Network:
    """From the `values` of the split's training rows. A line in them passes by the units."""
    folds, rng, size = task.folds, task.folds.rng(Stream.HIDDEN_UNITS), values.shape[1]
    order, centre = folds.rng(Stream.CENTRES).permutation(len(values)), values.mean(axis=0)
    rows = np.flatnonzero(folds.training(split))[order]
    inputs = (values[order] - centre).astype(np.float32)
    units = min(units, len(rows) // 2 * 2)
    directions, offsets = rng.normal(size=(size, units)), rng.normal(0, 0.8, units)
    metric, blocks, penalties = np.eye(size), np.repeat([0, 1], [units, size]), None
    for step in range(1, _ROUNDS + 1):
        used, kernel = rows if step == _ROUNDS else rows[:_ORIENTING_ROWS], metric @ directions
        kernel /= np.sqrt(np.mean((inputs[:500] @ kernel) ** 2)) + 1e-30  # a spread of about 1
        drive = inputs[: len(used)] @ kernel.astype(np.float32) + offsets.astype(np.float32)
        features, targets = np.hstack([activation(drive), inputs[: len(used)]]), task.targets[used]
        model = Regression(
            features, targets, folds.weights[used], folds.design_effect, blocks, penalties
        )
        if step < _ROUNDS:
            penalties = model.penalties
            metric = _metric(drive, kernel, *np.split(model.slopes, [units]))
    slopes, bias = model.logistic(task.prior) if task.is_label else (model.slopes, model.intercept)
    slopes, lines = np.split(slopes, [units])
    biases = offsets - centre @ kernel, bias - centre @ lines
    return Network([kernel, biases[0][None], slopes, biases[1][None], lines])
