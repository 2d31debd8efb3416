"""scikit-learn's boosted trees, copied into weights."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.flows.internal import Trees
from mienf_tf.selection.folds import FOLDS

_MAX_ROUNDS, _PATIENCE = 500, 15
_NUDGE = 1e-9
# A round costs about this many multiply-adds for each value, and as much as so many values more.
_VALUE_COST, _OVERHEAD_VALUES = 100, 100_000


def cost(task: Task) -> float:
    values = task.inputs.values.size + _OVERHEAD_VALUES
    return values * _VALUE_COST * task.targets.shape[1] * _MAX_ROUNDS / 2 * FOLDS


@dataclasses.dataclass(frozen=True)
class Boosting:
    depth: int
    rate: float
    #: The share of the columns that each split may choose from.
    columns: float

    def __call__(self, task: Task) -> Fitted:
        columns = [None] if task.is_label else range(task.targets.shape[1])
        each = [self._boosted(task, column) for column in columns]
        outputs = np.zeros(task.targets.shape)
        for fold, models in enumerate(zip(*each, strict=True)):
            rows = task.cv.held_out(fold)
            found = np.hstack([model._raw_predict(task.inputs.values[rows]) for model in models])
            outputs[rows, -len(found.T) :] = found  # two classes get one logit

        @functools.cache
        def flow(fold: int) -> Trees:
            return as_layer([own[fold % FOLDS] for own in each], self.depth, task.targets.shape[1])

        return Fitted(outputs, flow)

    def _boosted(self, task: Task, column: int | None) -> list[Any]:
        """A model for each fold, cut at the rounds that served the other folds best."""
        kind = HistGradientBoostingClassifier if task.is_label else HistGradientBoostingRegressor
        models = []
        for fold in task.folds:
            (x, y), held = task.training_rows(fold), task.cv.held_out(fold)
            y, true = (
                (y, task.classes) if task.is_label else (y[:, column], task.targets[:, column])
            )
            model = kind(
                learning_rate=self.rate,
                max_iter=_MAX_ROUNDS,
                max_depth=self.depth,
                min_samples_leaf=max(int(len(x) ** 0.5 / 3), 2),
                l2_regularization=5.0,
                max_features=self.columns,
                early_stopping=True,
                n_iter_no_change=_PATIENCE,
                tol=1e-4,
                random_state=int(task.cv.rng(16, fold).integers(2**31)),
            )
            models.append(model.fit(x, y, X_val=task.inputs.values[held], y_val=true[held]))
        best = [int(np.argmax(model.validation_score_)) for model in models]
        for fold, model in enumerate(models):
            del model._predictors[max(int(np.median(np.delete(best, fold))), 1) :]
        return models


def as_layer(models: list[Any], depth: int, outputs: int) -> Trees:
    """Models of the last outputs, side by side. scikit-learn has no public view of their trees."""
    rounds, inner = max(len(model._predictors) for model in models), 2**depth - 1
    columns, thresholds = np.zeros((2, rounds, outputs, inner))
    leaves = np.zeros((rounds, outputs, inner + 1))
    bias = np.concatenate([model._baseline_prediction.ravel() for model in models])
    for first, model in enumerate(models, outputs - len(bias)):
        for step, trees in enumerate(model._predictors):
            for output, tree in enumerate(trees, first):
                nodes, level = tree.nodes, np.zeros(1, int)
                for start in 2 ** np.arange(depth) - 1:
                    here, span = nodes[level], slice(start, 2 * start + 1)
                    columns[step, output, span] = here["feature_idx"]
                    thresholds[step, output, span] = here["num_threshold"]
                    # An early leaf is handed down to both of its children.
                    children = np.where(here["is_leaf"], level, [here["left"], here["right"]])
                    level = children.T.ravel()
                leaves[step, output] = nodes["value"][level]
    return Trees(rounds, outputs, depth)._started_at(
        columns=columns.reshape(-1, inner),
        # A threshold can be a row's very value, which must stay below it however it is rounded.
        thresholds=(thresholds + _NUDGE).reshape(-1, inner),
        leaves=leaves.reshape(-1, inner + 1),
        bias=np.pad(bias, (outputs - len(bias), 0)),
    )
