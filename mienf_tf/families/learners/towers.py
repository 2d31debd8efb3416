"""Small networks, one for each fold, that train side by side as one objective.

All stop at the same step, which their held-out rows choose together. So no fold's own rows
flatter it, as they would if each stopped at its best.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from mienf_tf.flows.internal import Summary, network, weight_shapes
from mienf_tf.layer import Part, read
from mienf_tf.preprocessing.features import transformed
from mienf_tf.selection.folds import FOLDS, CrossValidation
from mienf_tf.training.schedule import Job, Plan
from mienf_tf.training.trainer import CALL_STEPS

_HIDDEN, _WIDE_HIDDEN, _WIDE_INPUTS = (64, 32), (128, 64), 128
# Inputs are padded to a multiple of this, so that more problems share one compiled step.
_INPUT_STEP = 16
_BATCH_ROWS, _RATE, _FEWEST_CHECK_STEPS = 128, 6e-3, 20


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
        return [size, *(_WIDE_HIDDEN if size >= _WIDE_INPUTS else _HIDDEN), self.outputs]


class Objective(Part):
    """Towers with layers of these `widths`. A subclass writes the loss of their outputs.

    `extra` is the side of a square matrix that each fold trains besides.
    """

    options = ("widths", "extra", "is_label")
    default_dtype = "float32"

    def __init__(
        self, widths: Sequence[Sequence[int]], extra: int, is_label: bool, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.widths, self.extra, self.is_label = [list(own) for own in widths], extra, is_label
        shapes = [*(shape for own in widths for shape in weight_shapes(own)), (extra, extra)]
        self.matrices = [
            self.new_weight(f"w{place}", np.zeros((FOLDS, *shape)))
            for place, shape in enumerate(shapes)
        ]
        self.penalties = self.new_weight("penalties", np.zeros(2), trainable=False)
        self.built = True

    def loss(self, outputs: list[tf.Tensor], targets: tf.Tensor, extra: tf.Tensor) -> tf.Tensor:
        """The mean over folds and rows, from [folds, rows, columns] tensors."""
        raise NotImplementedError

    def by_tower(self, matrices: Sequence[Any]) -> list[Sequence[Any]]:
        count = len(weight_shapes(self.widths[0]))
        return [matrices[k * count : (k + 1) * count] for k in range(len(self.widths))]

    def _loss_and_penalty(self, batch: dict[str, tf.Tensor]) -> tuple[tf.Tensor, tf.Tensor]:
        matrices = [read(matrix) for matrix in self.matrices]
        outputs, sizes = [], tf.zeros(2)
        for place, own in enumerate(self.by_tower(matrices)):
            outputs.append(network(batch[f"inputs_{place}"], own))
            squares = [tf.reduce_sum(tf.square(kernel), axis=-1) for kernel in own[::2]]
            decay = tf.add_n([tf.reduce_sum(square) for square in squares]) / 2
            sizes += tf.stack([decay, tf.reduce_sum(tf.sqrt(squares[0] + 1e-4))])
        penalty = tf.reduce_sum(sizes * read(self.penalties)) / FOLDS
        return self.loss(outputs, batch["targets"], matrices[-1]), penalty


@dataclasses.dataclass(frozen=True)
class Trained:
    """For each tower its network on each fold; and each fold's extra matrix."""

    networks: list[list[Summary]]
    extra: np.ndarray
    held_out_loss: float
    trouble: str | None

    def out_of_fold(self, cv: CrossValidation, place: int, inputs: np.ndarray) -> np.ndarray:
        outputs = np.empty((cv.rows, self.networks[place][0].latent_size))
        for fold, own in enumerate(self.networks[place]):
            outputs[cv.held_out(fold)] = transformed(own, inputs[cv.held_out(fold)])[0]
        return outputs


def train(
    kind: type[Objective],
    cv: CrossValidation,
    towers: Sequence[Tower],
    targets: np.ndarray,
    penalties: Penalties,
    *,
    level: int,
    is_label: bool = False,
    extra: int = 1,
) -> Trained:
    """Trains on 1 / 2^`level` of each fold's training rows."""
    folds = range(level * FOLDS, (level + 1) * FOLDS)
    rng = cv.rng(13, level, *(round(1000 * penalty) for penalty in penalties))
    training, judging = (
        _equally_long([rng.permutation(np.flatnonzero(rows(fold))) for fold in folds])
        for rows in (cv.training, cv.held_out)
    )
    objective = kind([tower.widths for tower in towers], extra, is_label)
    scaled = np.array(penalties) * math.sqrt(cv.design_effect / training.shape[1])
    first = [matrix for tower in towers for matrix in _first_weights(tower, rng)]
    objective.set_weights([*first, np.zeros((FOLDS, extra, extra)), scaled])
    data = {"targets": targets.astype(np.float32)}
    for place, tower in enumerate(towers):
        padding = [(0, 0), (0, tower.widths[0] - tower.inputs.shape[1])]
        data[f"inputs_{place}"] = np.pad(tower.inputs.astype(np.float32), padding)
    two_passes = 2 * training.shape[1] // _BATCH_ROWS
    check_steps = min(max(two_passes, _FEWEST_CHECK_STEPS), CALL_STEPS)
    plan = Plan(
        f"{kind.__name__.lower()} networks {tuple(penalties)} on 1/{2**level} of the rows",
        # Few rows need fewer steps, and there a check costs as much as the steps between.
        cv.settings.effort.steps * min(2 * check_steps, CALL_STEPS) // CALL_STEPS,
        _RATE,
        cv.settings.seed,
        _BATCH_ROWS,
        check_steps,
    )
    outcome = cv.settings.train(Job(objective, data, training, judging, plan))
    matrices = [matrix.numpy() for matrix in objective.matrices]
    networks = [
        [_network(tower, [matrix[fold] for matrix in own]) for fold in range(FOLDS)]
        for tower, own in zip(towers, objective.by_tower(matrices), strict=True)
    ]
    return Trained(networks, matrices[-1], float(np.nanmin(outcome.curve[:, 2])), outcome.trouble)


def _equally_long(rows: list[np.ndarray]) -> np.ndarray:
    if not all(map(len, rows)):
        raise np.linalg.LinAlgError("A fold has no rows.")
    return np.array([np.resize(own, max(map(len, rows))) for own in rows])


def _first_weights(tower: Tower, rng: np.random.Generator) -> list[np.ndarray]:
    first = [rng.normal(size=(FOLDS, a, b)) / math.sqrt(a) for a, b in weight_shapes(tower.widths)]
    size, padded = tower.inputs.shape[1], tower.widths[0]
    spread = math.sqrt(max(np.sum(tower.inputs.var(axis=0)), 1.0) / padded)
    first[0] *= np.pad(np.ones(size) * tower.emphasis, (0, padded - size))[:, None] / spread
    first[-3] *= tower.start
    first[-2][:] = first[-1][:] = 0
    return first


def _network(tower: Tower, weights: list[np.ndarray]) -> Summary:
    size = tower.inputs.shape[1]
    layer = Summary.of([weights[0][:size], *weights[1:-1], weights[-1][:size]], ())
    layer.build((None, size))
    return layer
