"""Flows that read `given`."""

from __future__ import annotations

from typing import Any

import tensorflow as tf

from mienf_tf import bijectors
from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import stored


@stored
class Conditioned(Flow):
    """Takes out the means and the log-spreads that `predictor` makes of `size_given` values."""

    options = ("predictor", "size_given")

    def __init__(self, predictor: Flow, size_given: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.predictor, self.size_given = predictor, int(size_given)

    def create_weights(self) -> None:
        self.predictor.build((None, self.size_given))

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.ShiftScale:
        means, log_spreads = tf.split(self.predictor.transform(given)[0], 2, axis=-1)
        return bijectors.ShiftScale(means, -log_spreads)


@stored
class WithGiven(Flow):
    """Appends the `size_given` values of `given` to each row."""

    options = ("size_given",)

    def __init__(self, size_given: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.size_given = int(size_given)

    @property
    def latent_size(self) -> int:
        return self.size + self.size_given

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x = tf.cast(x, tf.float64)
        return tf.concat([x, given], axis=-1), for_each_row(0.0, x)
