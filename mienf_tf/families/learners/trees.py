"""Boosted trees by LightGBM. All folds grow in step, and their held-out rows stop them together."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.scorers.maps import Map
from mienf_tf.scorers.regressions import Ensemble, Trees

_MAX_ROUNDS, _ROUNDS_A_CHECK, _PATIENCE = 600, 5, 3


@dataclasses.dataclass(frozen=True)
class Boosting:
    depth: int
    rate: float

    def __call__(self, task: Task) -> Fitted:
        if task.is_label:
            return task.fitted(self._boosted(task, task.targets.argmax(axis=1)))
        each = zip(*(self._boosted(task, column) for column in task.targets.T), strict=True)
        return task.fitted([Ensemble.side_by_side(maps, len(maps)) for maps in each])

    def _boosted(self, task: Task, target: np.ndarray) -> list[Map]:
        import lightgbm  # it imports scikit-learn, which is slow

        cv, outputs = task.cv, task.targets.shape[1] if task.is_label else 1
        training = [np.flatnonzero(cv.training(split)).tolist() for split in task.splits]
        options = {
            "objective": ("l2", "binary", "multiclass")[min(outputs, 3) - 1],
            "num_class": outputs if outputs > 2 else 1,
            "boost_from_average": False,
            "learning_rate": self.rate,
            "max_depth": self.depth,
            "num_leaves": min(2**self.depth, 24),
            "min_data_in_leaf": max(int(math.sqrt(len(training[0]) * cv.design_effect) / 3), 2),
            "lambda_l2": 5.0,
            "feature_fraction_bynode": 0.5,
            "max_bin": 127,
            "feature_pre_filter": False,
            "force_col_wise": True,
            "seed": int(cv.rng(16).integers(2**31)),
            "num_threads": 1,
            "verbose": -1,
        }
        start = None
        if task.is_label:
            logits = task.prior if outputs > 2 else np.diff(task.prior)
            start = np.tile(logits, (cv.rows, 1)).ravel("F")
        data = lightgbm.Dataset(
            task.inputs.values, target, weight=cv.groups.weights, init_score=start, params=options
        ).construct()
        boosters = [lightgbm.Booster(options, data.subset(rows)) for rows in training]
        for fold, booster in enumerate(boosters):
            booster.add_valid(data.subset(np.flatnonzero(cv.held_out(fold)).tolist()), "held out")
        losses: list[float] = []
        best = 0
        while len(losses) - best <= _PATIENCE and len(losses) * _ROUNDS_A_CHECK < _MAX_ROUNDS:
            for booster in boosters * _ROUNDS_A_CHECK:
                booster.update()
            losses.append(sum(booster.eval_valid()[0][2] for booster in boosters))
            best = len(losses) - 1 if losses[-1] < 0.999 * losses[best] else best
        rounds = (best + 1) * _ROUNDS_A_CHECK
        return [Trees(b.free_dataset(), rounds, self.depth, outputs) for b in boosters]
