"""The losses of `towers`, as Keras layers that hold all folds' weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.data import limits
from mienf_tf.flows.part import Part, read
from mienf_tf.flows.summary import network
from mienf_tf.scorers.regressions import weight_shapes

# Keeps the log of the squared error finite in float32, for targets of unit variance.
_NOISE_FLOOR = 1e-5


class Objective(Part):
    """Towers with layers of these `widths`. A subclass writes the loss of their outputs."""

    options = ("widths", "is_label")
    default_dtype = "float32"

    def __init__(self, widths: Sequence[Sequence[int]], is_label: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.widths, self.is_label = [list(tower) for tower in widths], is_label
        shapes = [shape for tower in widths for shape in weight_shapes(tower)]
        self.matrices = [
            self.new_weight(f"w{place}", np.zeros((limits.FOLDS, *shape)))
            for place, shape in enumerate(shapes)
        ]
        self.penalties = self.new_weight("penalties", np.zeros(2), trainable=False)
        self.built = True

    def loss(self, outputs: list[tf.Tensor], targets: tf.Tensor) -> tf.Tensor:
        """The mean over folds and rows, from [folds, rows, columns] tensors."""
        raise NotImplementedError

    def by_tower(self, matrices: Sequence[Any]) -> list[Sequence[Any]]:
        count = len(weight_shapes(self.widths[0]))
        return [matrices[k * count : (k + 1) * count] for k in range(len(self.widths))]

    def loss_and_penalty(self, batch: dict[str, tf.Tensor]) -> tuple[tf.Tensor, tf.Tensor]:
        matrices = [read(matrix) for matrix in self.matrices]
        outputs, sizes = [], tf.zeros(2)
        for place, weights in enumerate(self.by_tower(matrices)):
            outputs.append(network(batch[f"inputs_{place}"], weights))
            squares = [tf.reduce_sum(tf.square(kernel), axis=-1) for kernel in weights[::2]]
            decay = tf.add_n([tf.reduce_sum(square) for square in squares]) / 2
            sizes += tf.stack([decay, tf.reduce_sum(tf.sqrt(squares[0] + 1e-4))])
        penalty = tf.reduce_sum(sizes * read(self.penalties)) / limits.FOLDS
        return self.loss(outputs, batch["targets"]), penalty


class Predicting(Objective):
    def loss(self, outputs: list[tf.Tensor], targets: tf.Tensor) -> tf.Tensor:
        if self.is_label:
            return -tf.reduce_mean(tf.reduce_sum(tf.nn.log_softmax(outputs[0]) * targets, axis=-1))
        # A Gaussian's likelihood at its best spread, so that penalties weigh alike at any noise.
        squares = tf.reduce_mean(tf.square(outputs[0] - targets), axis=(0, 1))
        return tf.reduce_sum(tf.math.log(squares + _NOISE_FLOOR)) / 2


class Contrasting(Objective):
    def loss(self, outputs: list[tf.Tensor], targets: tf.Tensor) -> tf.Tensor:
        scores = tf.matmul(*outputs, transpose_b=True)
        paired = tf.reduce_sum(outputs[0] * outputs[1], axis=-1)
        others = tf.reduce_logsumexp(scores, axis=-1) + tf.reduce_logsumexp(scores, axis=-2)
        return tf.reduce_mean(others / 2 - paired)
