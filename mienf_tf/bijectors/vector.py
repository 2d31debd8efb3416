"""The parent of our bijectors: one pass gives the value and the log-determinant."""

from __future__ import annotations

from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp


class VectorBijector(tfp.bijectors.Bijector):
    """A bijector on the last axis. Subclasses write `forward_and_log_det` and `_inverse`.

    TFP asks for the value and the log-determinant in two calls, which runs a conditioner
    twice and goes through a cache that is stale after a weight update. Models call
    `forward_and_log_det`, which does neither.
    """

    def __init__(self, parameters: dict[str, Any]) -> None:
        super().__init__(forward_min_event_ndims=1, parameters=parameters, name=type(self).__name__)

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Returns f(x) and log |det ∂f/∂x|, one for each row."""
        raise NotImplementedError

    def _forward(self, x: tf.Tensor) -> tf.Tensor:
        return self.forward_and_log_det(x)[0]

    def _forward_log_det_jacobian(self, x: tf.Tensor) -> tf.Tensor:
        return self.forward_and_log_det(x)[1]


def forward_and_log_det(
    bijector: tfp.bijectors.Bijector, x: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Applies any TFP bijector, in one pass where it is one of ours."""
    if isinstance(bijector, VectorBijector):
        return bijector.forward_and_log_det(x)
    log_det = bijector.forward_log_det_jacobian(x, event_ndims=1)
    return bijector.forward(x), for_each_row(log_det, x)


def for_each_row(value: tf.Tensor | float, x: tf.Tensor) -> tf.Tensor:
    """Broadcasts a constant log-determinant over the rows of x."""
    return tf.fill(tf.shape(x)[:-1], tf.zeros((), x.dtype)) + value
