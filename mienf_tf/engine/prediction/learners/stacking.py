"""Averages learners with the weights that predict held-out rows best (Breiman, 1996)."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, special

from mienf_tf.engine.prediction.task import Fitted, Task
from mienf_tf.scorers.regressions import Ensemble

# A learner with less than this share of the largest weight is not worth storing.
_IDLE = 0.02


@dataclasses.dataclass(frozen=True)
class Stack:
    """`outputs` are the out-of-fold outputs of `members`, times `weights`, plus `bias`.

    `seen` is the same from a fold that trained on the row.
    """

    members: list[Fitted]
    weights: np.ndarray
    bias: np.ndarray
    outputs: np.ndarray
    seen: np.ndarray
    errors: np.ndarray


def stack(task: Task, members: Sequence[Fitted]) -> Stack:
    """No weight is negative: out of fold, even a constant is at odds with the rows it lacks."""
    each = np.array([member.outputs for member in members])
    if not np.isfinite(each).all():
        raise np.linalg.LinAlgError("A learner overflowed.")
    weights = (_for_classes if task.is_label else _for_numbers)(each, task)
    kept = np.flatnonzero(weights > _IDLE * weights.max()).tolist() or [0]
    outputs = np.tensordot(weights[kept], each[kept], 1)
    bias = (
        task.prior if task.is_label else np.average(task.targets - outputs, 0, task.folds.weights)
    )
    outputs += bias
    members, weights = [members[k] for k in kept], weights[kept]
    seen = np.tensordot(weights, [member.seen for member in members], 1) + bias
    return Stack(members, weights, bias, outputs, seen, task.targets - outputs)


def _for_numbers(each: np.ndarray, task: Task) -> np.ndarray:
    noise = np.std(task.targets - each, axis=1).min(axis=0) + 1e-9
    both = np.array([*each, task.targets])
    both -= np.average(both, 1, task.folds.weights, keepdims=True)
    both = (both * np.sqrt(task.folds.weights)[:, None] / noise).reshape(len(both), -1)
    return optimize.nnls(both[:-1].T, both[-1])[0]


def _for_classes(each: np.ndarray, task: Task) -> np.ndarray:
    changes, hot = each.transpose(0, 2, 1).reshape(len(each), -1), task.targets.T
    shares = task.folds.weights / task.folds.rows

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logs = special.log_softmax(task.prior[:, None] + (weights @ changes).reshape(hot.shape), 0)
        return -np.sum(logs * hot @ shares), changes @ np.ravel((np.exp(logs) - hot) * shares)

    start, bounds = np.full(len(each), 1 / len(each)), [(0, 5)] * len(each)
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x


def as_map(stacks: Sequence[Stack], fold: int) -> Ensemble:
    """One fold's map, whose outputs are those of the stacks, side by side."""
    mix = linalg.block_diag(*(np.kron(s.weights[:, None], np.eye(len(s.bias))) for s in stacks))
    members = [member.maps[fold] for each in stacks for member in each.members]
    return Ensemble(members, mix, np.concatenate([each.bias for each in stacks]))
