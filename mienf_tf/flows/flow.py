"""The interface of a flow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.bijectors.vector import forward_and_log_det
from mienf_tf.flows.part import Part


class Flow(Part):
    """Maps one side's rows, flattened, to latent vectors. A new flow is the identity.

    Subclasses write `create_weights` and `bijector`. Once built, `shape` is a row's shape and
    `size` its number of values.
    """

    def build(self, input_shape: Sequence[int | None]) -> None:
        shape = tuple(length or 0 for length in input_shape[1:])
        if not self.built:
            self.shape, self.size = shape, math.prod(shape)
            self.create_weights()
        elif math.prod(shape) != self.size:
            raise ValueError(f"{self.name} was built for rows of shape {self.shape}, not {shape}.")

    @property
    def latent_size(self) -> int:
        """The length of a latent vector."""
        return self.size

    def create_weights(self) -> None:
        """Adds the weights, with `new_weight`."""

    def bijector(self, given: tf.Tensor | None = None) -> tfp.bijectors.Bijector:
        """A bijector from data to latents, made anew from the weights' present values."""
        raise NotImplementedError

    def adapt(self, x: tf.Tensor, given: tf.Tensor | None = None) -> None:
        """Takes a start from a sample of flat rows. `MIENF.fit` calls it once."""

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The latents of flat rows and each row's log-determinant, both in the flow's dtype."""
        return forward_and_log_det(self.bijector(given), tf.cast(x, self.compute_dtype))

    def call(self, x: tf.Tensor) -> tf.Tensor:
        return self.transform(tf.reshape(x, [tf.shape(x)[0], self.size]))[0]

    def compute_output_shape(self, input_shape: Sequence[int | None]) -> tuple[int | None, int]:
        return input_shape[0], self.latent_size
