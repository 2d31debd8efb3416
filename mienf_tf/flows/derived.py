"""Flows that work new columns out of those that are given."""

from __future__ import annotations

import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import stored
from mienf_tf.numerics import calendar


@stored
class Calendar(Flow):
    """The weekday, month, day and hour of the first column, which counts days since 1970."""

    @property
    def latent_size(self) -> int:
        return len(calendar.PARTS)

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x = tf.cast(x, tf.float64)
        return tf.stack(calendar.parts_of(x[:, 0]), axis=-1), for_each_row(0.0, x)


@stored
class Sorted(Flow):
    """Each row's values in rising order."""

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x = tf.cast(x, tf.float64)
        return tf.sort(x, axis=-1), for_each_row(0.0, x)
