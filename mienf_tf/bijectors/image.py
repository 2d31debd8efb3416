"""Glow's blocks. An image travels as a flat vector in height, width, channel order."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.coupling import Conditioner, bounded
from mienf_tf.bijectors.vector import VectorBijector, for_each_row, forward_and_log_det


def _reshape(x: tf.Tensor, shape: tuple[int, ...]) -> tf.Tensor:
    return tf.reshape(x, [-1, *shape])


def _flatten_like(image: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    return tf.ensure_shape(tf.reshape(image, tf.shape(x)), x.shape)


class Reorder(VectorBijector):
    """Views a row as `shape` and transposes it by `axes`. Squeezes and splits are of this kind."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...]) -> None:
        super().__init__(dict(locals()))
        self._shape, self._axes = shape, axes

    @staticmethod
    def _transpose(x: tf.Tensor, shape: tuple[int, ...], axes: tuple[int, ...]) -> tf.Tensor:
        return _flatten_like(tf.transpose(_reshape(x, shape), [0, *(a + 1 for a in axes)]), x)

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return self._transpose(x, self._shape, self._axes), for_each_row(0.0, x)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        shape = tuple(self._shape[axis] for axis in self._axes)
        return self._transpose(y, shape, tuple(np.argsort(self._axes, kind="stable").tolist()))


class ChannelMix(VectorBijector):
    """Applies one bijector to the channels of every pixel.

    With `Linear` it is an invertible 1×1 convolution, and with `ShiftScale` an activation
    normalisation.
    """

    def __init__(self, per_pixel: VectorBijector, channels: int) -> None:
        super().__init__(dict(locals()))
        self._per_pixel, self._channels = per_pixel, channels

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        y, log_det = forward_and_log_det(self._per_pixel, _reshape(x, (self._channels,)))
        log_det = tf.reduce_sum(_reshape(log_det, (x.shape[-1] // self._channels,)), axis=-1)
        return _flatten_like(y, x), tf.reshape(log_det, tf.shape(x)[:-1])

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        return _flatten_like(self._per_pixel.inverse(_reshape(y, (self._channels,))), y)


class PixelCoupling(VectorBijector):
    """An affine coupling in which the first half of the channels steers the rest.

    The conditioner maps an image to an image of shifts and then log-scales.
    """

    def __init__(self, conditioner: Conditioner, shape: tuple[int, int, int]) -> None:
        super().__init__(dict(locals()))
        self._conditioner, self._shape = conditioner, shape

    def _part(self, x: tf.Tensor) -> tuple[tf.Tensor, ...]:
        half = self._shape[-1] // 2
        kept, moved = tf.split(_reshape(x, self._shape), [half, self._shape[-1] - half], axis=-1)
        loc, log_scale = tf.split(self._conditioner(kept), 2, axis=-1)
        return kept, moved, loc, bounded(log_scale)

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        kept, moved, loc, log_scale = self._part(x)
        y = tf.concat([kept, (moved - loc) * tf.exp(log_scale)], axis=-1)
        log_det = tf.reduce_sum(log_scale, axis=[1, 2, 3])
        return _flatten_like(y, x), tf.reshape(log_det, tf.shape(x)[:-1])

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        kept, moved, loc, log_scale = self._part(y)
        return _flatten_like(tf.concat([kept, moved * tf.exp(-log_scale) + loc], axis=-1), y)
