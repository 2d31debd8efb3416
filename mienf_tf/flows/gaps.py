"""The first flow of a model that takes missing values."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored


@stored
class Gaps(Flow):
    """Replaces NaN and infinity by each column's entry of `stand_ins`."""

    def create_weights(self) -> None:
        self.stand_ins = self.new_weight("stand_ins", np.zeros(self.size), trainable=False)

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x = tf.cast(x, tf.float64)
        return tf.where(tf.math.is_finite(x), x, read(self.stand_ins)), for_each_row(0.0, x)
