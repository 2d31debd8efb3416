"""Flows that place each number among sorted knots."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored


@stored
class Cells(Flow):
    """Each column's place among its `count` rising knots: a whole cell, or smooth in between.

    With `smooth`, the k-th knot goes to k, and lines join the knots and go on past the ends.
    Otherwise the output is the number of knots at or below the value.
    """

    options = ("count", "smooth")

    def __init__(self, count: int, smooth: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.count, self.smooth = int(count), smooth

    @classmethod
    def at(cls, knots: np.ndarray, *, smooth: bool) -> Cells:
        """Takes [columns, count] knots."""
        return cls(knots.shape[1], smooth).started_at(knots=knots)

    def create_weights(self) -> None:
        even = np.tile(np.arange(self.count), (self.size, 1))
        self.knots = self.new_weight("knots", even, trainable=False)

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x, knots = tf.cast(x, tf.float64), read(self.knots)
        columns = tf.transpose(x)
        below = tf.searchsorted(knots, columns, side="right")
        if not self.smooth:
            return tf.transpose(tf.cast(below, x.dtype)), for_each_row(0.0, x)
        cell = tf.clip_by_value(below - 1, 0, self.count - 2)
        left, right = (tf.gather(knots, cell + step, batch_dims=1) for step in (0, 1))
        places = tf.cast(cell, x.dtype) + (columns - left) / (right - left)
        return tf.transpose(places), -tf.reduce_sum(tf.math.log(right - left), axis=0)
