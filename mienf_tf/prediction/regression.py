"""Cross-fitted regressions in which each learner joins only where the simpler ones fall short."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from mienf_tf.families.learners import additive, smooth, stacking
from mienf_tf.families.learners.predictions import DEEP_TREES, SHALLOW_TREES
from mienf_tf.families.learners.task import Task

# A question about many columns needs hundreds of fits, so the smooth learner is a narrow one.
_UNITS_AN_INPUT, _FEWEST_UNITS, _MOST_UNITS = 16, 64, 160
# Only the additive model reads more inputs than this, or fewer rows.
_MAX_CURVED_INPUTS, _MIN_CURVED_ROWS = 400, 100
# A learner pays if it lowers the held-out loss by so many standard errors.
_CLEAR = 2.0
# Trees need a model for each output.
_MAX_TREE_OUTPUTS = 12
#: How many learners can follow the additive model.
ALL_LEARNERS = 3


def predicted(task: Task, *, depth: int) -> stacking.Stack:
    """The additive model, the smooth learner, shallow trees and deep ones, up to that `depth`.

    It stops after the first learner that does not pay.
    """
    members = [additive.fit(task)]
    best, inputs = stacking.stack(task, members), task.inputs.values.shape[1]
    if (
        len(task.inputs.blocks) < 2
        or inputs > _MAX_CURVED_INPUTS
        or task.cv.rows < _MIN_CURVED_ROWS
    ):
        return best
    units = int(np.clip(_UNITS_AN_INPUT * inputs, _FEWEST_UNITS, _MOST_UNITS))
    has_trees = task.targets.shape[1] <= (_MAX_TREE_OUTPUTS if task.is_label else 1)
    learners = [lambda task: smooth.fit(task, units), *(SHALLOW_TREES, DEEP_TREES) * has_trees]
    for learner in learners[:depth]:
        members.append(learner(task))
        before, best = best, stacking.stack(task, members)
        gains = _losses(task, before) - _losses(task, best)
        if gains.mean() <= _CLEAR * gains.std() / math.sqrt(task.cv.draws):
            break
    return best


def _losses(task: Task, stack: stacking.Stack) -> np.ndarray:
    if task.is_label:
        return -np.sum(task.targets * special.log_softmax(stack.outputs, axis=1), axis=1)
    return np.sum(stack.errors**2, axis=1)
