"""Fixed encoders of images."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mienf_tf.numerics import edges, pooling
from mienf_tf.scorers.maps import Encoder

# The windows of more pixels would leave the processor's cache.
_PIXELS_AT_ONCE = 80_000


@dataclasses.dataclass(frozen=True)
class OfImages(Encoder):
    """A row holds the pixels at `places` of a flattened image, to which `offset` is added."""

    offset: np.ndarray
    places: list[int]

    def images(self, x: np.ndarray) -> np.ndarray:
        flat = np.zeros((len(x), self.offset.size))
        flat[:, self.places] = x
        return flat.reshape(-1, *self.offset.shape) + self.offset

    def of_images(self, images: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def encode(self, x: np.ndarray) -> np.ndarray:
        pieces = np.array_split(x, min(1 + len(x) * self.offset.size // _PIXELS_AT_ONCE, len(x)))
        return np.concatenate([self.of_images(self.images(piece)) for piece in pieces])


@dataclasses.dataclass(frozen=True)
class Patches(OfImages):
    """Averages `shrink`² pixels, convolves, rectifies, pools over a `grid` and takes the root."""

    shrink: int
    stride: int
    kernel: np.ndarray
    bias: np.ndarray
    grid: Sequence[int]

    def images(self, x: np.ndarray) -> np.ndarray:
        """The rows as the convolution sees them."""
        images = super().images(x)
        if self.shrink == 1:
            return images
        return pooling.pooled(images, [-(-n // self.shrink) for n in self.offset.shape[:2]])

    def of_images(self, images: np.ndarray) -> np.ndarray:
        size, stride = len(self.kernel), self.stride
        spare = [max((n - 1) // stride * stride + size - n, 0) for n in images.shape[1:3]]
        padded = np.pad(
            images.astype(np.float32), [(0, 0), *((n // 2, n - n // 2) for n in spare), (0, 0)]
        )
        windows = sliding_window_view(padded, (size, size), axis=(1, 2))[:, ::stride, ::stride]
        kernel = self.kernel.transpose(2, 0, 1, 3).astype(np.float32)
        matches = np.maximum(np.tensordot(windows, kernel, 3) + self.bias.astype(np.float32), 0)
        regions = pooling.pooled(matches, self.grid)
        return np.sqrt(regions.reshape(len(images), -1).astype(float) + pooling.ABSENT)


@dataclasses.dataclass(frozen=True)
class EdgeMoments(OfImages):
    """For each channel and direction: the total strength of such edges, and their centroid."""

    def of_images(self, images: np.ndarray) -> np.ndarray:
        count, height, width, _ = images.shape
        padded = np.pad(np.moveaxis(images, 3, 1), [(0, 0), (0, 0), (1, 1), (1, 1)])
        corners = [padded[..., i : i + height + 1, j : j + width + 1] for i, j in np.ndindex(2, 2)]
        squares = np.stack(corners, 2).reshape(-1, 4, (height + 1) * (width + 1))
        strengths = np.maximum(edges.filters().reshape(4, -1).T @ squares, 0)
        moments = strengths @ edges.coordinates(height, width)
        moments[..., 1:] /= moments[..., :1] + edges.BLANK
        return moments.reshape(count, -1)
