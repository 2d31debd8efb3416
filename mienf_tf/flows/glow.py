"""Glow (Kingma and Dhariwal, 2018), composed from bijectors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf import bijectors
from mienf_tf.bijectors import image
from mienf_tf.bijectors.linear import dense, times
from mienf_tf.errors import InputError
from mienf_tf.flows.compose import Blocks, Chain, Composite
from mienf_tf.flows.couplings import RealNVP
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.linear import Linear, Orthogonal, location_and_log_scale
from mienf_tf.flows.part import read, stored

Image = tuple[int, int, int]
# A channel's mean and spread need no more images than this.
_START_IMAGES = 1000


class _Reorder(Flow):
    def __init__(self, view: tuple[int, ...], axes: tuple[int, ...], dtype: str) -> None:
        super().__init__(dtype=dtype)
        self.view, self.axes = view, axes

    def bijector(self, given: tf.Tensor | None = None) -> image.Reorder:
        return image.Reorder(tuple(self.view), tuple(self.axes))


class _Step(Flow):
    """Activation normalisation, an invertible 1×1 convolution and a convolutional coupling."""

    def __init__(
        self, image: Image, hidden: int, flip: bool, rng: np.random.Generator, dtype: str
    ) -> None:
        super().__init__(dtype=dtype)
        self.image, self.flip, channels = image, flip, image[-1]
        self.loc = self.new_weight("loc", np.zeros(channels))
        self.log_scale = self.new_weight("log_scale", np.zeros(channels))
        self.mix = Linear(dtype=dtype)
        self.mix.build((None, channels))
        kept, moved = channels // 2, channels - channels // 2
        window = 3 if image[:2] != (1, 1) else 1
        shapes = [(window, kept, hidden), (1, hidden, hidden), (window, hidden, 2 * moved)]
        self.kernels = []
        for index, (side, inputs, outputs) in enumerate(shapes):
            spread = 0.0 if index == 2 else (side * side * inputs) ** -0.5
            kernel = rng.normal(0, spread, (side * side * inputs, outputs))
            self.kernels.append(
                self.new_weight(f"kernel_{index}", np.pad(kernel, [(0, 1), (0, 0)]))
            )

    def _conditioner(self, image: tf.Tensor) -> tf.Tensor:
        for index, kernel in enumerate(self.kernels):
            if index:
                image = tf.nn.leaky_relu(image, 0.01)
            image = _convolve(image, read(kernel))
        return image

    def adapt(self, x: tf.Tensor, given: tf.Tensor | None = None) -> None:
        loc, log_scale = location_and_log_scale(tf.reshape(x, [-1, self.image[-1]]))
        self.loc.assign(loc)
        self.log_scale.assign(log_scale)

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.Sequence:
        channels = self.image[-1]
        normalise = bijectors.ShiftScale(read(self.loc), read(self.log_scale))
        mixed = [normalise, self.mix.bijector()]
        if self.flip:
            reverse = tf.constant(np.eye(channels)[::-1], self.compute_dtype)
            mixed.append(bijectors.Linear(reverse, log_det=tf.zeros((), self.compute_dtype)))
        per_pixel = image.ChannelMix(bijectors.Sequence(mixed), channels)
        height, width, _ = self.image
        coupling = image.PixelCoupling(self._conditioner, (height, width, channels))
        return bijectors.Sequence([per_pixel, coupling])


# Keras stores a layer's weights under its class's name, so that name must stay.
Step = _Step


def _convolve(image: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
    """A same-size convolution as one matrix product, which XLA runs far faster on a CPU."""
    _, height, width, channels = image.shape
    side, outputs = math.isqrt((kernel.shape[0] - 1) // channels), kernel.shape[1]
    edges, places = [[0, 0], [side // 2] * 2, [side // 2] * 2, [0, 0]], list(np.ndindex(side, side))
    if side == 1 or channels <= outputs:
        padded = tf.pad(image, edges)
        return dense(
            tf.concat([padded[:, i : i + height, j : j + width] for i, j in places], -1), kernel
        )
    # With fewer outputs than inputs, it moves less memory to multiply first and then shift.
    by_place = tf.transpose(tf.reshape(kernel[:-1], [len(places), channels, outputs]), [1, 0, 2])
    products = tf.pad(times(image, tf.reshape(by_place, [channels, -1])), edges)
    parts = zip(places, tf.split(products, len(places), axis=-1), strict=True)
    return tf.add_n([part[:, i : i + height, j : j + width] for (i, j), part in parts]) + kernel[-1]


@stored
class Glow(Composite):
    """Glow for (H, W) or (H, W, C) rows of any size. The defaults are the paper's architecture.

    Each level squeezes both axes by their smallest prime factor, runs `blocks` steps with
    `hidden` channels, and sets half of its channels aside, until one pixel is left. With
    `head`, an orthogonal layer and four RealNVP blocks follow. Until `adapt`, a new Glow only
    reorders its input.
    """

    options = ("blocks", "hidden", "head", "seed")
    default_dtype = "float32"

    def __init__(
        self, *, blocks: int = 2, hidden: int = 16, head: bool = True, seed: int = 0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.blocks, self.hidden, self.head, self.seed = blocks, hidden, head, seed

    def create_weights(self) -> None:
        if len(self.shape) not in (2, 3) or self.size < 2:
            raise InputError(f"Glow needs rows of shape (H, W) or (H, W, C), not {self.shape}.")
        height, width, channels = (*self.shape, 1)[:3]
        flows = self._level((height, width, channels), np.random.default_rng(self.seed))
        if self.head:
            dtype = self.compute_dtype
            tail = RealNVP(blocks=4, hidden=32, seed=self.seed, dtype=dtype)
            flows += [Orthogonal(dtype=dtype), tail]
        self.flows = flows
        super().create_weights()

    def adapt(self, x: tf.Tensor, given: tf.Tensor | None = None) -> None:
        stride = -(-len(x) // _START_IMAGES)
        super().adapt(x[::stride], None if given is None else given[::stride])

    def _level(self, image: Image, rng: np.random.Generator) -> list[Flow]:
        dtype = self.compute_dtype
        down, across = smallest_factor(image[0]), smallest_factor(image[1])
        height, width, channels = image[0] // down, image[1] // across, image[2] * down * across
        squeeze = _Reorder((height, down, width, across, image[2]), (0, 2, 1, 3, 4), dtype)
        steps = [
            Step((height, width, channels), self.hidden, index % 2 == 1, rng, dtype)
            for index in range(self.blocks)
        ]
        if height == width == 1:
            return [squeeze, *steps]
        if channels % 2:
            return [squeeze, *steps, *self._level((height, width, channels), rng)]
        half = height * width * channels // 2
        split = _Reorder((height * width, 2, channels // 2), (1, 0, 2), dtype)
        deeper = Chain(self._level((height, width, channels // 2), rng), dtype=dtype)
        halves = Blocks([deeper, Chain(dtype=dtype)], [half, half], dtype=dtype)
        return [squeeze, *steps, split, halves]


def smallest_factor(number: int) -> int:
    return next((k for k in range(2, math.isqrt(number) + 1) if number % k == 0), number)
