"""Boosted trees by LightGBM. All folds grow in step, and their held-out rows stop them together."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from mienf_tf.engine.prediction.learners import additive
from mienf_tf.engine.prediction.task import Fitted, Task
from mienf_tf.options import Stream, import_lightgbm
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.scorers.regressions import Ensemble, Trees

_MAX_ROUNDS, _ROUNDS_A_CHECK, _PATIENCE = 2000, 5, 3
# This share of the first loss is as good as none.
_SPENT = 0.01
# A check must gain this share of the loss. An exact relation would do so for ever, so it must also
# gain this share of a number's variance, or so many nats for each tree of a round.
_GAIN, _LEAST_ERROR, _NATS_A_TREE = 1e-3, 1e-5, 2e-4
# A class with fewer rows, or fewer than two leaves have, could not fill one. So
# all such classes share their trees.
_FEWEST_MEMBERS = 20
_BINNING = {
    "max_bin": 127,
    "min_data_in_bin": 1,
    "feature_pre_filter": False,
    "num_threads": 1,
    "verbose": -1,
}


def _leaf_rows(task: Task) -> int:
    rows = np.count_nonzero(task.folds.training(task.splits[0]))
    return max(int(math.sqrt(rows * task.folds.design_effect) / 3), 2)


class _Binned:
    """For each fold, its `inputs` cut into bins, which all outputs' trees read in turn."""

    def __init__(self, task: Task, inputs: list[list[int]]) -> None:
        @functools.cache
        def whole(*places: int) -> Any:
            labels = [k for k, place in enumerate(places) if place >= task.design.size]
            return import_lightgbm().Dataset(
                task.design.values[:, places],
                np.zeros(task.folds.rows),
                weight=task.folds.groups.weights,
                categorical_feature=labels,
                params=_BINNING,
            )

        def part(places: list[int], chosen: np.ndarray) -> tuple[np.ndarray, Any]:
            rows = np.flatnonzero(chosen)
            return rows, whole(*places).construct().subset(rows.tolist()).construct()

        self.inputs = inputs
        #: The training and the held-out rows: their numbers, and their data.
        self.folds = [
            (
                part(places, task.folds.training(split)),
                part(places, task.folds.held_out(split.fold)),
            )
            for split, places in zip(task.splits, inputs, strict=True)
        ]


@dataclasses.dataclass(frozen=True)
class Boosting:
    depth: int
    rate: float

    def __call__(self, task: Task) -> Fitted | None:
        inputs = [sorted({*kept.places, *kept.runners_up}) for kept in additive.inputs(task)]
        if np.median([len(places) for places in inputs]) < 2:  # a curve fits any function of one
            return None
        binned = _Binned(task, [places or [0] for places in inputs])
        if not task.is_label:
            fits = [self._boosted(task, binned, y) for y in task.targets.T]
            each, troubles = zip(*fits, strict=True)
            joined = [Ensemble.side_by_side(maps, len(maps)) for maps in zip(*each, strict=True)]
            return task.fitted(joined, next(filter(None, troubles), None))
        sizes = task.targets.sum(axis=0)
        is_rare = sizes < min(_FEWEST_MEMBERS, 2 * _leaf_rows(task))
        is_rare[np.argmax(sizes)] = False
        keys = np.where(is_rare, -1, np.arange(len(sizes)))
        sharing = (np.unique(keys)[:, None] == keys).astype(float)
        if len(sharing) < 2:
            sharing = np.array([sharing[0] * 0, sharing[0]])
        logits = np.log(sharing @ np.exp(task.prior) + 1e-12)
        classes = np.argmax(task.targets @ sharing.T, axis=1)
        maps, trouble = self._boosted(task, binned, classes, logits)
        return task.fitted([Ensemble([m], sharing, np.zeros(len(sizes))) for m in maps], trouble)

    def _boosted(
        self,
        task: Task,
        binned: _Binned,
        target: np.ndarray,
        logits: np.ndarray | None = None,
    ) -> tuple[list[Map], str | None]:
        """Each fold's map of its inputs, and any trouble. Classes start from these `logits`."""
        lightgbm = import_lightgbm()
        folds, design, outputs = task.folds, task.design, 1 if logits is None else len(logits)
        leaf = _leaf_rows(task)
        options: dict[str, Any] = {
            **_BINNING,
            "objective": ("l2", "binary", "multiclass")[min(outputs, 3) - 1],
            "num_class": outputs if outputs > 2 else 1,
            "boost_from_average": False,
            "learning_rate": self.rate,
            "max_depth": self.depth,
            "num_leaves": min(2**self.depth, 24),
            "min_data_in_leaf": leaf,
            "min_data_per_group": leaf,
            "cat_smooth": 3.0,
            "lambda_l2": 5.0,
            "feature_fraction_bynode": 0.5,
            "force_col_wise": True,
            "seed": int(folds.rng(Stream.TREES).integers(2**31)),
        }
        boosters = []
        for parts in binned.folds:
            for rows, part in parts:
                part.set_label(target[rows])
                if logits is not None:
                    part.set_init_score(
                        np.repeat(logits if outputs > 2 else np.diff(logits), len(rows))
                    )
            boosters.append(
                lightgbm.Booster(options, parts[0][1]).add_valid(parts[1][1], "held out")
            )
        losses: list[float] = []
        best, least = 0, _LEAST_ERROR if logits is None else _NATS_A_TREE * options["num_class"]
        while len(losses) - best <= _PATIENCE and len(losses) * _ROUNDS_A_CHECK < _MAX_ROUNDS:
            folds.settings.clock.tick(f"Growing tree {len(losses) * _ROUNDS_A_CHECK + 1}")
            for booster in boosters * _ROUNDS_A_CHECK:
                booster.update()
            losses.append(sum(booster.eval_valid()[0][2] for booster in boosters) / len(boosters))
            gain = losses[best] - losses[-1]
            best = len(losses) - 1 if gain > max(_GAIN * losses[best], least) else best
        rounds = (best + 1) * _ROUNDS_A_CHECK
        maps: list[Map] = [
            Chain([design.select(places), Trees(b.free_dataset(), rounds, self.depth, outputs)])
            for b, places in zip(boosters, binned.inputs, strict=True)
        ]
        # The loss of an exact relation falls for ever, towards nothing.
        is_falling = len(losses) - best <= _PATIENCE and losses[-1] > _SPENT * losses[0]
        return maps, "not_converged" if is_falling else None


SHALLOW, DEEP = Boosting(4, 0.2), Boosting(6, 0.12)
