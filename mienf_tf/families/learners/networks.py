"""Networks that predict means or classes."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import tensorflow as tf

from mienf_tf.families.learners import towers
from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.numerics import rank_tests
from mienf_tf.selection.folds import FOLDS

# Keeps the log of the squared error finite in float32, for targets of unit variance.
_NOISE_FLOOR = 1e-5
_SCREENED_ROWS = 3000


class Predicting(towers.Objective):
    def loss(self, outputs: list[tf.Tensor], targets: tf.Tensor, extra: tf.Tensor) -> tf.Tensor:
        if self.is_label:
            return -tf.reduce_mean(tf.reduce_sum(tf.nn.log_softmax(outputs[0]) * targets, axis=-1))
        # A Gaussian's likelihood at its best spread, so that penalties weigh alike at any noise.
        squares = tf.reduce_mean(tf.square(outputs[0] - targets), axis=(0, 1))
        return tf.reduce_sum(tf.math.log(squares + _NOISE_FLOOR)) / 2


@dataclasses.dataclass(frozen=True)
class Network:
    penalties: towers.Penalties

    def __call__(self, task: Task) -> Fitted:
        inputs, cv = task.inputs.values, task.cv
        emphasis = 1.0 if task.inputs.side.is_wide else _emphasis(task)
        tower = towers.Tower(inputs, task.targets.shape[1], emphasis=emphasis)
        found = towers.train(
            Predicting,
            cv,
            [tower],
            task.targets,
            self.penalties,
            level=task.level,
            is_label=task.is_label,
        )
        flows = found.networks[0]
        return Fitted(found.out_of_fold(cv, 0, inputs), lambda f: flows[f % FOLDS], found.trouble)


def _emphasis(task: Task) -> np.ndarray:
    """Columns that matter by themselves start large, or a ripple in one of many is missed."""
    size = task.inputs.side.size
    both = np.hstack([task.inputs.values[:, :size], task.targets])
    rows = both[:: 1 + len(both) // _SCREENED_ROWS]
    linked = rank_tests.links(rows, task.cv.design_effect)[:size, size:].any(axis=1)
    large = np.where(linked, math.sqrt(size / max(linked.sum(), 1)), 1.0)
    return np.pad(large, (0, task.inputs.values.shape[1] - size), constant_values=1.0)
