"""Flows built on kernel regression, whose weights come from closed-form fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf import bijectors
from mienf_tf._layer import Part, read, stored
from mienf_tf.bijectors._vector import for_each_row
from mienf_tf.flows._columns import with_one_hot
from mienf_tf.flows._flow import Flow


def bumps(seen: tf.Tensor, centres: tf.Tensor, metric: tf.Tensor) -> tf.Tensor:
    """1 / √(1 + distance²) from each row to each centre, which weighs the axes by its `metric`."""
    powers = tf.concat([tf.square(seen), seen], axis=-1)
    factors = tf.concat([metric, -2 * metric * centres], axis=-1)
    constant = 1 + tf.reduce_sum(metric * tf.square(centres), axis=-1)
    return tf.math.rsqrt(tf.matmul(powers, factors, transpose_b=True) + constant)


@stored
class KernelMap(Part):
    """Maps v to a constant, plus a linear function, plus weighted `bumps` of a linear view of v.

    v is a row less `loc`, with its label codes, which have `levels` values, written one-hot.
    `sizes` counts v's values, the view's, the centres and the outputs.
    """

    options = ("sizes", "levels")

    def __init__(self, sizes: Sequence[int], levels: Sequence[int] = (), **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.sizes, self.levels = [int(n) for n in sizes], [int(n) for n in levels]

    def build(self, input_shape: Any = None) -> None:
        if self.built:
            return
        inputs, view, centres, outputs = self.sizes
        self.loc, self.view, self.centres, self.metric, self.linear, self.bumps, self.bias = (
            self.new_weight(name, np.zeros(shape), trainable=False)
            for name, shape in [
                ("loc", inputs),
                ("view", (inputs, view)),
                ("centres", (centres, view)),
                ("metric", (centres, view)),
                ("linear", (inputs, outputs)),
                ("bumps", (centres, outputs)),
                ("bias", outputs),
            ]
        )

    def apply(self, x: tf.Tensor) -> tf.Tensor:
        v = with_one_hot(tf.cast(x, self.compute_dtype), self.levels) - read(self.loc)
        kernel = bumps(v @ read(self.view), read(self.centres), read(self.metric))
        return read(self.bias) + v @ read(self.linear) + kernel @ read(self.bumps)


@stored
class Injective(Flow):
    """An encoder to a few coordinates, and a decoder that shows what they keep."""

    options = ("encoder", "decoder")

    def __init__(self, encoder: KernelMap, decoder: KernelMap, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.encoder, self.decoder = encoder, decoder

    def create_weights(self) -> None:
        self.encoder.build(None)
        self.decoder.build(None)

    @property
    def latent_size(self) -> int:
        return self.encoder.sizes[-1]

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        code = self.encoder.apply(x)
        return code, for_each_row(0.0, code)

    def reconstruct(self, x: tf.Tensor) -> tf.Tensor:
        """Flat rows, encoded and decoded."""
        return self.decoder.apply(self.encoder.apply(x))


@stored
class Residual(Flow):
    """Takes out the mean and the spread that `given` predicts, which keeps I(X; Y | given)."""

    options = ("mean", "log_spread")

    def __init__(self, mean: KernelMap, log_spread: KernelMap, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mean, self.log_spread = mean, log_spread

    def create_weights(self) -> None:
        self.mean.build(None)
        self.log_spread.build(None)

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.ShiftScale:
        return bijectors.ShiftScale(self.mean.apply(given), -self.log_spread.apply(given))
