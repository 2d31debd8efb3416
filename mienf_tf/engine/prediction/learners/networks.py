"""Networks that predict means or classes."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.engine.prediction.learners import additive
from mienf_tf.engine.prediction.learners.towers import Penalties, Tower, train
from mienf_tf.engine.prediction.task import Fitted, Task
from mienf_tf.scorers import regressions
from mienf_tf.scorers.maps import Chain


@dataclasses.dataclass(frozen=True)
class Network:
    penalties: Penalties

    def __call__(self, task: Task) -> Fitted | None:
        if len(task.design.compact) < 2:
            return None
        whole, values = task.design.dense
        tower = Tower(values, task.targets.shape[1], emphasis=_emphasis(task))
        found = train(
            "Predicting",
            task.folds,
            [tower],
            task.targets,
            self.penalties,
            halvings=task.halvings,
            is_label=task.is_label,
        )
        prior = task.prior if task.is_label else 0.0
        weights = (network.weights for network in found.networks[0])
        maps = [regressions.Network([*w[:-2], w[-2] - prior, w[-1]]) for w in weights]
        return task.fitted([Chain([whole, each]) for each in maps], found.trouble)


def _emphasis(task: Task) -> np.ndarray | float:
    """Inputs that pass screening start large, or a ripple in one of many is missed."""
    design = task.design
    widths = [design.width_of(place) for place in design.compact]
    if sum(widths) != design.dense[1].shape[1]:  # principal components
        return 1.0
    kept = np.isin(design.compact, list(additive.kept_by_all(task)))
    return np.repeat(np.where(kept, math.sqrt(len(kept) / max(kept.sum(), 1)), 1.0), widths)
