"""Ridge and logistic regression, with the penalty that predicts held-out rows best."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.flows.internal import Summary
from mienf_tf.selection.folds import FOLDS

# In rows' worth of a prior that the weights are zero, from strong to weak.
_RIDGES = np.geomspace(3e3, 1e-2, 12)
_LOGISTIC_RIDGES = np.geomspace(300, 0.1, 8)
# This many held-out rows are enough to choose one number.
_JUDGING_ROWS = 1000

Line = tuple[np.ndarray, np.ndarray]


def fit(task: Task) -> Fitted:
    lines = _logistic(task) if task.is_label else _ridge(task)
    outputs = np.empty(task.targets.shape)
    for fold, line in enumerate(lines):
        outputs[task.cv.held_out(fold)] = _held_out(task, fold, line)
    return Fitted(outputs, lambda fold: Summary.line(*lines[fold % FOLDS]))


def _held_out(task: Task, fold: int, line: Line) -> np.ndarray:
    return task.inputs.values[task.cv.held_out(fold)] @ line[0] + line[1]


def _ridge(task: Task) -> list[Line]:
    paths, errors = [], np.zeros(len(_RIDGES))
    for fold in task.folds:
        x, y = task.training_rows(fold)
        centred = x - x.mean(axis=0)
        variances, axes = np.linalg.eigh(centred.T @ centred)
        loadings = axes.T @ (centred.T @ y)
        slopes = [axes @ (loadings / (variances[:, None] + ridge)) for ridge in _RIDGES]
        paths.append([(slope, y.mean(axis=0) - x.mean(axis=0) @ slope) for slope in slopes])
        true = task.targets[task.cv.held_out(fold)]
        errors += [np.sum((_held_out(task, fold, line) - true) ** 2) for line in paths[-1]]
    return [path[np.argmin(errors)] for path in paths]


def _logistic(task: Task) -> list[Line]:
    models = [LogisticRegression(warm_start=True, max_iter=60, tol=1e-3) for _ in task.folds]

    def fitted(fold: int, ridge: float) -> Line:
        model = models[fold % FOLDS].set_params(C=1 / ridge)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(*task.training_rows(fold))
        lacking = task.targets.shape[1] - len(model.coef_)  # two classes get one logit
        return np.pad(model.coef_.T, [(0, 0), (lacking, 0)]), np.pad(model.intercept_, (lacking, 0))

    def log_likelihood(fold: int, ridge: float) -> float:
        chances = special.log_softmax(_held_out(task, fold, fitted(fold, ridge)), axis=1)
        return float(np.sum(chances * task.targets[task.cv.held_out(fold)]))

    judges, scores = task.folds[: -(-_JUDGING_ROWS * FOLDS // task.cv.rows)], []
    for ridge in _LOGISTIC_RIDGES:
        scores.append(sum(log_likelihood(fold, ridge) for fold in judges))
        if scores[-1] < max(scores):
            break
    return [fitted(fold, _LOGISTIC_RIDGES[np.argmax(scores)]) for fold in task.folds]
