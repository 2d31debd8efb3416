"""A convolutional encoder: how much of each small pattern lies in each region of an image."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored
from mienf_tf.numerics import pooling


@stored
class Patches(Flow):
    """Averages `shrink`² pixels, convolves, rectifies, pools over a grid and takes the root.

    A row holds the pixels at `places` of a flattened image shaped `picture`. The others are
    constant. `kernel_shape` is (height, width, channels, filters), and `grid` counts the regions.
    """

    options = ("picture", "places", "shrink", "stride", "kernel_shape", "grid")

    def __init__(
        self,
        picture: Sequence[int],
        places: Sequence[int],
        shrink: int,
        stride: int,
        kernel_shape: Sequence[int],
        grid: Sequence[int],
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.picture, self.places, self.kernel_shape, self.grid = (
            tuple(int(n) for n in item) for item in (picture, places, kernel_shape, grid)
        )
        self.shrink, self.stride = int(shrink), int(stride)

    def create_weights(self) -> None:
        self.offset, self.kernel, self.bias = (
            self.new_weight(name, np.zeros(shape), trainable=False)
            for name, shape in [
                ("offset", self.picture),
                ("kernel", self.kernel_shape),
                ("bias", self.kernel_shape[-1]),
            ]
        )

    @property
    def latent_size(self) -> int:
        return self.grid[0] * self.grid[1] * self.kernel_shape[-1]

    def images(self, x: tf.Tensor) -> tf.Tensor:
        """The rows as the convolution sees them."""
        source = np.full(np.prod(self.picture), len(self.places))
        source[list(self.places)] = range(len(self.places))
        pixels = tf.gather(tf.pad(tf.cast(x, self.compute_dtype), [(0, 0), (0, 1)]), source, axis=1)
        images = tf.reshape(pixels, (-1, *self.picture)) + read(self.offset)
        if self.shrink == 1:
            return images
        return _pooled(images, [-(-length // self.shrink) for length in self.picture[:2]])

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        # Much faster than float64, and far finer than any pattern.
        images, kernel, bias = (
            tf.cast(item, tf.float32)
            for item in (self.images(x), read(self.kernel), read(self.bias))
        )
        matches = tf.nn.relu(
            tf.nn.bias_add(tf.nn.conv2d(images, kernel, self.stride, "SAME"), bias)
        )
        regions = tf.cast(_pooled(matches, self.grid), self.compute_dtype)
        code = tf.sqrt(tf.reshape(regions, (-1, self.latent_size)) + pooling.ABSENT)
        return code, for_each_row(0.0, code)


def _pooled(images: tf.Tensor, grid: Sequence[int]) -> tf.Tensor:
    """Means under overlapping tents, so that a pattern's position still shows within a region."""
    for axis, rule in enumerate(("ih,nhwc->niwc", "jw,nhwc->nhjc")):
        tents = pooling.tents(images.shape[axis + 1], grid[axis])
        images = tf.einsum(rule, tf.constant(tents, images.dtype), images)
    return images
