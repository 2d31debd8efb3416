"""A network that reduces one side to what it predicts of the other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.columns import with_one_hot
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored
from mienf_tf.scorers.regressions import weight_shapes


def network(x: tf.Tensor, weights: Sequence[tf.Tensor]) -> tf.Tensor:
    """Half of the hidden units are steps and half are ramps, since data calls for either."""
    *hidden, kernel, bias, line = weights
    h = x
    for inner_kernel, inner_bias in zip(hidden[::2], hidden[1::2], strict=True):
        steps, ramps = tf.split(h @ inner_kernel + inner_bias, 2, axis=-1)
        h = tf.concat([tf.tanh(steps), ramps * tf.sigmoid(3 * ramps)], axis=-1)
    return h @ kernel + bias + x @ line


@stored
class Summary(Flow):
    """`network`, with layers of these `widths`, on numbers and one-hot labels of `levels`."""

    options = ("widths", "levels")

    def __init__(self, widths: Sequence[int], levels: Sequence[int] = (), **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.widths, self.levels = [int(n) for n in widths], [int(n) for n in levels]

    @classmethod
    def of(cls, weights: Sequence[np.ndarray]) -> Summary:
        widths = [len(weights[0]), *(bias.size for bias in weights[1::2])]
        return cls(widths).started_at(**{f"w{k}": w for k, w in enumerate(weights)})

    def create_weights(self) -> None:
        self.matrices = [
            self.new_weight(f"w{k}", np.zeros(shape), trainable=False)
            for k, shape in enumerate(weight_shapes(self.widths))
        ]

    @property
    def latent_size(self) -> int:
        return self.widths[-1]

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        inputs = with_one_hot(tf.cast(x, self.compute_dtype), self.levels)
        code = network(inputs, [read(matrix) for matrix in self.matrices])
        return code, for_each_row(0.0, code)
