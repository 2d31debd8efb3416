"""Ridge regression on random features, which look along the directions that the target varies in.

Those directions come from the average outer product of the last fit's gradients, as in recursive
feature machines (Radhakrishnan, Beaglehole, Pandit and Belkin, 2024).
"""

from __future__ import annotations

import numpy as np

from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.numerics.ridge import Regression
from mienf_tf.scorers.regressions import Network, activation
from mienf_tf.search.folds import Split

_UNITS, _ROUNDS = 256, 3
# The directions settle on this many rows.
_ORIENTING_ROWS = 2000
# A power of ½ would trust the gradients in full. A lower one keeps directions that the fit missed.
_POWER = 0.35


def fit(task: Task, units: int = _UNITS) -> Fitted:
    return task.fitted([_network(task, split, units) for split in task.splits])


def hidden_units(task: Task, units: int) -> np.ndarray:
    """[rows, units] smooth functions of the inputs, along the directions that all rows point to."""
    kernel, bias = _network(task, Split(-1), min(units, _UNITS)).weights[:2]
    return activation((task.inputs.values @ kernel + bias).astype(np.float32))


def rounds(rows: np.ndarray) -> list[np.ndarray]:
    """The rows of each fit. Only the last needs them all."""
    return [rows[:_ORIENTING_ROWS]] * (_ROUNDS - 1) + [rows]


def unit_kernel(inputs: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Scaled so that a unit's input has a spread of about 1."""
    return kernel / (np.sqrt(np.mean((inputs[:500] @ kernel) ** 2)) + 1e-30)


def metric_of(drive: np.ndarray, kernel: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """From the units' inputs, and their weights in and out."""
    steepness = (activation(drive[:500] + 0.01) - activation(drive[:500] - 0.01)) / 0.02
    outer = kernel @ (steepness.T @ steepness * (slopes @ slopes.T)) @ kernel.T
    spectrum, axes = np.linalg.eigh(outer)
    return axes * (np.maximum(spectrum, 0) / (spectrum[-1] + 1e-300) + 1e-4) ** _POWER @ axes.T


def _network(task: Task, split: Split, units: int) -> Network:
    cv, rng = task.cv, task.cv.rng(26)
    rows = cv.rng(27).permutation(np.flatnonzero(cv.training(split)))
    centre = task.inputs.values[rows].mean(axis=0)
    inputs = (task.inputs.values[rows] - centre).astype(np.float32)
    size, units = inputs.shape[1], min(units, len(rows) // 2 * 2)
    directions, offsets = rng.normal(size=(size, units)), rng.normal(0, 0.8, units)
    metric = np.eye(size)
    for used in rounds(rows):
        kernel = unit_kernel(inputs, metric @ directions)
        drive = inputs[: len(used)] @ kernel.astype(np.float32) + offsets.astype(np.float32)
        model = Regression(
            activation(drive), task.targets[used], cv.weights[used], cv.design_effect
        )
        slopes, bias = (
            model.logistic(task.prior) if task.is_label and used is rows else model.least_squares()
        )
        metric = metric if used is rows else metric_of(drive, kernel, slopes)
    first_bias = offsets - centre @ kernel
    return Network([kernel, first_bias[None], slopes, bias[None], np.zeros((size, len(bias)))])
