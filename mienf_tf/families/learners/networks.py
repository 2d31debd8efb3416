"""Networks that predict means or classes."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.families.learners.towers import Penalties, Tower, train
from mienf_tf.numerics import rank_tests
from mienf_tf.scorers import regressions

_SCREENED_ROWS = 3000


@dataclasses.dataclass(frozen=True)
class Network:
    penalties: Penalties

    def __call__(self, task: Task) -> Fitted:
        tower = Tower(task.inputs.values, task.targets.shape[1], emphasis=_emphasis(task))
        found = train(
            "Predicting",
            task.cv,
            [tower],
            task.targets,
            self.penalties,
            halvings=task.halvings,
            is_label=task.is_label,
        )
        prior = task.prior if task.is_label else 0.0
        weights = (network.weights for network in found.networks[0])
        maps = [regressions.Network([*w[:-2], w[-2] - prior, w[-1]]) for w in weights]
        return task.fitted(maps, found.trouble)


def _emphasis(task: Task) -> np.ndarray:
    """Columns that matter by themselves start large, or a ripple in one of many is missed."""
    size = task.inputs.numbers
    both = np.hstack([task.inputs.values[:, :size], task.targets])
    rows = both[:: 1 + len(both) // _SCREENED_ROWS]
    linked = rank_tests.links(rows, task.cv.design_effect)[:size, size:].any(axis=1)
    large = np.where(linked, math.sqrt(size / max(linked.sum(), 1)), 1.0)
    return np.pad(large, (0, task.inputs.values.shape[1] - size), constant_values=1.0)
