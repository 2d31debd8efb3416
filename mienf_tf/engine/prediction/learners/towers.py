"""Small networks, one for each fold, that train side by side as one objective.

All stop at the same step, which their held-out rows choose together. So no fold's own rows
flatter it, as they would if each stopped at its best.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.prediction.folds import Folds, Split
from mienf_tf.options import Stream
from mienf_tf.scorers.regressions import Network, weight_shapes
from mienf_tf.training.memory import before_training

_HIDDEN, _WIDE_HIDDEN, WIDE_INPUTS = (64, 32), (128, 64), 128
# Inputs are padded to a multiple of this, so that more problems share one compiled step.
_INPUT_STEP = 16
BATCH_ROWS, _RATE, _FEWEST_CHECK_STEPS = 128, 6e-3, 20


class Penalties(NamedTuple):
    """They are divided by √rows."""

    #: On squared weights.
    decay: float
    #: On the norm of each input's weights, which drops idle columns.
    sparsity: float


class Tower(NamedTuple):
    """A network of these inputs. `emphasis` scales each input's first weights."""

    inputs: np.ndarray
    outputs: int
    #: The scale of the last layer's first weights. A product of two towers cannot start at 0.
    start: float = 0.0
    emphasis: np.ndarray | float = 1.0

    @property
    def widths(self) -> list[int]:
        size = -(-self.inputs.shape[1] // _INPUT_STEP) * _INPUT_STEP
        return [size, *(_WIDE_HIDDEN if size >= WIDE_INPUTS else _HIDDEN), self.outputs]


@dataclasses.dataclass(frozen=True)
class Trained:
    """For each tower its network on each fold."""

    networks: list[list[Network]]
    held_out_loss: float
    trouble: str | None


def train(
    kind: str,
    folds: Folds,
    towers: Sequence[Tower],
    targets: np.ndarray,
    penalties: Penalties,
    halvings: int,
    *,
    is_label: bool = False,
) -> Trained:
    """`kind` names a class of `objectives`, which is imported only now, with TensorFlow."""
    before_training()
    from mienf_tf.engine.prediction.learners import objectives
    from mienf_tf.training.schedule import Job, Plan
    from mienf_tf.training.trainer import CALL_STEPS

    rng = folds.rng(Stream.NETWORKS, halvings, *(round(1000 * penalty) for penalty in penalties))
    training, judging = (
        _equally_long(
            [rng.permutation(folds.resampled(rows(fold))) for fold in range(limits.FOLDS)]
        )
        for rows in (lambda fold: folds.training(Split(fold, halvings)), folds.held_out)
    )
    objective = getattr(objectives, kind)([tower.widths for tower in towers], is_label)
    scaled = np.array(penalties) * math.sqrt(folds.design_effect / training.shape[1])
    first = [matrix for tower in towers for matrix in _first_weights(tower, rng)]
    objective.set_weights([*first, scaled])
    data = {"targets": targets.astype(np.float32)}
    for place, tower in enumerate(towers):
        padding = [(0, 0), (0, tower.widths[0] - tower.inputs.shape[1])]
        data[f"inputs_{place}"] = np.pad(tower.inputs.astype(np.float32), padding)
    two_passes = 2 * training.shape[1] // BATCH_ROWS
    check_steps = min(max(two_passes, _FEWEST_CHECK_STEPS), CALL_STEPS)
    plan = Plan(
        f"{kind.lower()} networks {tuple(penalties)} on 1/{2**halvings} of the rows",
        # Few rows need fewer steps, and there a check costs as much as the steps between.
        folds.settings.effort.steps * min(2 * check_steps, CALL_STEPS) // CALL_STEPS,
        _RATE,
        folds.settings.seed,
        BATCH_ROWS,
        check_steps,
    )
    outcome = folds.settings.train(Job(objective, data, training, judging, plan))
    matrices = [matrix.numpy().astype(float) for matrix in objective.matrices]
    networks = [
        [_network(tower, [matrix[fold] for matrix in weights]) for fold in range(limits.FOLDS)]
        for tower, weights in zip(towers, objective.by_tower(matrices), strict=True)
    ]
    return Trained(networks, float(np.nanmin(outcome.curve[:, 2])), outcome.trouble)


def _equally_long(rows: list[np.ndarray]) -> np.ndarray:
    if not all(map(len, rows)):
        raise np.linalg.LinAlgError("A fold has no rows.")
    return np.array([np.resize(fold, max(map(len, rows))) for fold in rows])


def _first_weights(tower: Tower, rng: np.random.Generator) -> list[np.ndarray]:
    first = [
        rng.normal(size=(limits.FOLDS, a, b)) / math.sqrt(a) for a, b in weight_shapes(tower.widths)
    ]
    size, padded = tower.inputs.shape[1], tower.widths[0]
    spread = math.sqrt(max(np.sum(tower.inputs.var(axis=0)), 1.0) / padded)
    first[0] *= np.pad(np.ones(size) * tower.emphasis, (0, padded - size))[:, None] / spread
    first[-3] *= tower.start
    first[-2][:] = first[-1][:] = 0
    return first


def _network(tower: Tower, weights: list[np.ndarray]) -> Network:
    size = tower.inputs.shape[1]
    return Network([weights[0][:size], *weights[1:-1], weights[-1][:size]])
