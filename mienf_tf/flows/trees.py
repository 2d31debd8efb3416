"""Decision trees as weights."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored


@stored
class Trees(Flow):
    """A bias plus the leaves of `rounds` full trees of `depth` for each of `outputs`.

    Node k of a tree leads to 2k + 1 if its column is at most its threshold, and else to 2k + 2.
    """

    options = ("rounds", "outputs", "depth")

    def __init__(self, rounds: int, outputs: int, depth: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.rounds, self.outputs, self.depth = int(rounds), int(outputs), int(depth)

    def create_weights(self) -> None:
        trees, leaves = self.rounds * self.outputs, 2**self.depth
        self.columns, self.thresholds, self.leaves, self.bias = (
            self.new_weight(name, np.zeros(shape), trainable=False)
            for name, shape in [
                ("columns", (trees, leaves - 1)),
                ("thresholds", (trees, leaves - 1)),
                ("leaves", (trees, leaves)),
                ("bias", self.outputs),
            ]
        )

    @property
    def latent_size(self) -> int:
        return self.outputs

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x, trees = tf.cast(x, tf.float64), self.rounds * self.outputs
        columns, inner = tf.cast(read(self.columns), tf.int32), 2**self.depth - 1
        node = tf.zeros([trees, tf.shape(x)[0]], tf.int32)
        starts = self.size * tf.range(tf.shape(x)[0])
        for _ in range(self.depth):
            column, threshold = (
                tf.gather(table, node, batch_dims=1) for table in (columns, read(self.thresholds))
            )
            above = tf.gather(tf.reshape(x, [-1]), starts + column) > threshold
            node = 2 * node + 1 + tf.cast(above, tf.int32)
        leaves = tf.gather(read(self.leaves), node - inner, batch_dims=1)
        sums = tf.reduce_sum(tf.reshape(leaves, [self.rounds, self.outputs, -1]), axis=0)
        return tf.transpose(sums) + read(self.bias), for_each_row(0.0, x)
