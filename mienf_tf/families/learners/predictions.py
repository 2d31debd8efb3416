"""Given these inputs, the cross-fitted prediction of that target. No learner is fitted twice."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from mienf_tf.families.learners import additive, smooth, stacking
from mienf_tf.families.learners.task import Fitted, Learner, Task
from mienf_tf.families.learners.trees import Boosting

SHALLOW_TREES, DEEP_TREES = Boosting(3, 0.15), Boosting(6, 0.12)
CLOSED_FORM: tuple[Learner, ...] = (additive.fit, smooth.fit)
# A spread is kept if its held-out correlation is this many standard errors above zero.
_SIGNIFICANT = 3.0


class Predictions:
    def __init__(self, task: Task) -> None:
        self.task = task
        self._fitted = functools.cache(self._fit)
        self.means, self.spread = functools.cache(self._means), functools.cache(self._spread)

    def _at(self, halvings: int) -> Task:
        return dataclasses.replace(self.task, halvings=halvings)

    def _fit(self, learner: Learner, halvings: int) -> Fitted:
        self.task.cv.settings.clock.tick(f"Predicting from 1/{2**halvings} of the rows")
        return learner(self._at(halvings))

    def _means(self, learners: Sequence[Learner], halvings: int) -> stacking.Stack:
        return stacking.stack(self.task, [self._fitted(each, halvings) for each in learners])

    def _spread(self, learners: Sequence[Learner], halvings: int) -> stacking.Stack | None:
        """What predicts the size of the errors, if anything does."""
        squares = self.means(learners, halvings).errors ** 2
        sizes = np.log(np.mean(squares / squares.mean(axis=0), axis=1, keepdims=True) + 0.1)
        standard = (sizes - sizes.mean()) / (sizes.std() + 1e-12)
        task = dataclasses.replace(self._at(halvings), targets=standard)
        quick = [each for each in learners if each in (*CLOSED_FORM, SHALLOW_TREES)]
        found = stacking.stack(task, [learner(task) for learner in quick])
        return found if found.outputs.std() * math.sqrt(task.cv.draws) > _SIGNIFICANT else None
