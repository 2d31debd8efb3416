"""Convolutional encoders of images. `scorers.pictures` has the same in NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored
from mienf_tf.numerics import edges, pooling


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
        images = _images(x, self.places, read(self.offset))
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


@stored
class EdgeMoments(Flow):
    """For each channel and direction: the total strength of such edges, and their centroid.

    `picture` and `places` are as in `Patches`.
    """

    options = ("picture", "places")

    def __init__(self, picture: Sequence[int], places: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.picture, self.places = (tuple(int(n) for n in item) for item in (picture, places))

    def create_weights(self) -> None:
        self.offset = self.new_weight("offset", np.zeros(self.picture), trainable=False)

    @property
    def latent_size(self) -> int:
        return self.picture[-1] * edges.DIRECTIONS * 3

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        height, width, channels = self.picture
        padded = tf.pad(
            _images(x, self.places, read(self.offset)), [(0, 0), (1, 1), (1, 1), (0, 0)]
        )
        corners = [padded[:, i : i + height + 1, j : j + width + 1] for i, j in np.ndindex(2, 2)]
        squares = tf.reshape(tf.stack(corners, -1), (-1, (height + 1) * (width + 1), channels, 4))
        filters, coordinates = (
            tf.constant(table, squares.dtype)
            for table in (edges.filters().reshape(4, -1), edges.coordinates(height, width))
        )
        strengths = tf.nn.relu(tf.einsum("npck,kd->npcd", squares, filters))
        totals, firsts = tf.split(tf.einsum("npcd,pm->ncdm", strengths, coordinates), [1, 2], -1)
        moments = tf.concat([totals, firsts / (totals + edges.BLANK)], -1)
        code = tf.reshape(moments, (-1, self.latent_size))
        return code, for_each_row(0.0, code)


def _images(x: tf.Tensor, places: Sequence[int], offset: tf.Tensor) -> tf.Tensor:
    source = np.full(np.prod(offset.shape), len(places))
    source[list(places)] = range(len(places))
    pixels = tf.gather(tf.pad(tf.cast(x, offset.dtype), [(0, 0), (0, 1)]), source, axis=1)
    return tf.reshape(pixels, (-1, *offset.shape)) + offset


def _pooled(images: tf.Tensor, grid: Sequence[int]) -> tf.Tensor:
    """Means under overlapping tents, so that a pattern's position still shows within a region."""
    for axis, rule in enumerate(("ih,nhwc->niwc", "jw,nhwc->nhjc")):
        tents = pooling.tents(images.shape[axis + 1], grid[axis])
        images = tf.einsum(rule, tf.constant(tents, images.dtype), images)
    return images
