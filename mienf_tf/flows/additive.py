"""An additive model as weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored


@stored
class Additive(Flow):
    """A sum of broken lines through `count` knots, one in each of the `columns`."""

    options = ("columns", "count", "outputs")

    def __init__(self, columns: Sequence[int], count: int, outputs: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.columns, self.count, self.outputs = [int(c) for c in columns], int(count), int(outputs)

    def create_weights(self) -> None:
        even = np.tile(np.arange(self.count), (len(self.columns), 1))
        self.knots = self.new_weight("knots", even, trainable=False)
        heights = np.zeros((*even.shape, self.outputs))
        self.heights = self.new_weight("heights", heights, trainable=False)

    @property
    def latent_size(self) -> int:
        return self.outputs

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x, knots, heights = tf.cast(x, tf.float64), read(self.knots), read(self.heights)
        values = tf.gather(x, list(self.columns), axis=-1)[..., None]
        covered = tf.clip_by_value((values - knots[:, :-1]) / (knots[:, 1:] - knots[:, :-1]), 0, 1)
        climbed = tf.tensordot(covered, heights[:, 1:] - heights[:, :-1], 2)
        return climbed + tf.reduce_sum(heights[:, 0], axis=0), for_each_row(0.0, x)
