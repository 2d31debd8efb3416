"""Averages learners with the weights that predict held-out rows best."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, special

from mienf_tf.families.learners.task import Fitted, Task
from mienf_tf.flows.internal import Ensemble

# A learner with less weight than this is not worth storing.
_IDLE = 0.02


@dataclasses.dataclass(frozen=True)
class Stack:
    """`outputs` are the out-of-fold outputs of `members`, times `weights`, plus `bias`."""

    members: list[Fitted]
    weights: np.ndarray
    bias: np.ndarray
    outputs: np.ndarray
    errors: np.ndarray


def stack(task: Task, members: Sequence[Fitted]) -> Stack:
    """No weight is negative: out of fold, even a constant is at odds with the rows it lacks."""
    each = np.array([member.outputs for member in members])
    if not np.isfinite(each).all():
        raise np.linalg.LinAlgError("A learner overflowed.")
    weights, bias = (_for_classes if task.is_label else _for_numbers)(each, task.targets)
    kept = np.flatnonzero(weights > _IDLE * weights.max())
    outputs = np.tensordot(weights[kept], each[kept], 1) + bias
    return Stack(
        [members[place] for place in kept.tolist()],
        weights[kept],
        bias,
        outputs,
        task.targets - outputs,
    )


def _for_numbers(each: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    noise = np.std(targets - each, axis=1).min(axis=0) + 1e-9
    centred = (each - each.mean(axis=1, keepdims=True)) / noise
    weights = optimize.nnls(centred.reshape(len(each), -1).T, np.ravel(targets / noise))[0]
    return weights, targets.mean(axis=0) - weights @ each.mean(axis=1)


def _for_classes(each: np.ndarray, hot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The classes' overall shares take whatever weight the learners leave."""
    prior = np.log(hot.mean(axis=0) + 1e-12)
    changes = (each - prior).reshape(len(each), -1)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        chances = special.log_softmax(prior + (weights @ changes).reshape(hot.shape), axis=1)
        return -np.sum(chances * hot) / len(hot), changes @ np.ravel(np.exp(chances) - hot) / len(
            hot
        )

    start, bounds = np.full(len(each), 1 / len(each)), [(0, 5)] * len(each)
    weights = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    return weights, (1 - weights.sum()) * prior


def as_layer(stacks: Sequence[Stack], fold: int, *, softmax: bool) -> Ensemble:
    """One fold's flow, whose outputs are those of the stacks, side by side."""
    mix = linalg.block_diag(*(np.kron(s.weights[:, None], np.eye(len(s.bias))) for s in stacks))
    members = [member.flow(fold) for own in stacks for member in own.members]
    bias = np.concatenate([own.bias for own in stacks])
    return Ensemble(members, len(bias), softmax)._started_at(mix=mix, bias=bias)
