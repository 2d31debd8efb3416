"""Flows built on kernel regression, whose weights come from closed-form fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.columns import with_one_hot
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import Part, read, stored
from mienf_tf.numerics.kernel import Basis


def bumps(seen: tf.Tensor, centres: tf.Tensor, metric: tf.Tensor) -> tf.Tensor:
    """`numerics.kernel.bumps`, for tensors."""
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

    @classmethod
    def of(
        cls, basis: Basis, weights: np.ndarray, bias: np.ndarray, levels: Sequence[int] = ()
    ) -> KernelMap:
        """The layer that computes `basis(v) @ weights + bias`."""
        linear, curved = np.split(weights, [basis.axes.shape[1]])
        return cls([*basis.view.shape, len(curved), len(bias)], levels).started_at(
            loc=basis.loc,
            view=basis.view,
            centres=basis.centres,
            metric=basis.metric,
            linear=basis.axes @ linear,
            bumps=curved,
            bias=bias,
        )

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
    """An encoder to a few coordinates. Models of format 1 also hold its decoder."""

    options = ("encoder", "decoder")

    def __init__(self, encoder: KernelMap, decoder: KernelMap | None = None, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.encoder, self.decoder = encoder, decoder

    def create_weights(self) -> None:
        self.encoder.build(None)
        if self.decoder is not None:
            self.decoder.build(None)

    @property
    def latent_size(self) -> int:
        return self.encoder.sizes[-1]

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        code = self.encoder.apply(x)
        return code, for_each_row(0.0, code)
