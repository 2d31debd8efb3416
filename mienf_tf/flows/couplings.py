"""Stacks of couplings for vectors. A scalar cannot be split, and gets a spline instead."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf import bijectors
from mienf_tf.bijectors.linear import dense, times
from mienf_tf.flows.compose import Composite
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.linear import Linear
from mienf_tf.flows.marginal import Spline
from mienf_tf.flows.part import Part, read, stored

_SPLINE_KNOTS = 7


class Network(Part):
    """A conditioner. If its last layer starts at zero, its coupling starts as the identity."""

    def __init__(
        self,
        widths: Sequence[int],
        rng: np.random.Generator,
        dtype: str,
        *,
        starts_at_zero: bool = True,
    ) -> None:
        super().__init__(dtype=dtype)
        self.kernels = []
        for index, (inputs, outputs) in enumerate(itertools.pairwise(widths)):
            spread = 0.0 if starts_at_zero and index == len(widths) - 2 else inputs**-0.5
            kernel, bias = rng.normal(0, spread, (inputs, outputs)), rng.normal(0, 1, outputs)
            kernel = np.vstack([kernel, bias * (spread > 0) / 2])
            self.kernels.append(self.new_weight(f"kernel_{index}", kernel))
        self.built = True

    def apply(self, x: tf.Tensor, *, smooth: bool = True) -> tf.Tensor:
        for index, kernel in enumerate(self.kernels):
            if index:
                x = (x + tf.sqrt(tf.square(x) + 1)) / 2 - 0.5 if smooth else tf.nn.relu(x)
            x = dense(x, read(kernel))
        return x


class _Halves(Flow):
    """One coupling between the two halves of a vector."""

    def __init__(self, index: int, stack: _Stack, *, spline: bool) -> None:
        super().__init__(dtype=stack.compute_dtype)
        self.swap, self.spline = index % 2 == 1, spline
        half, rest = stack.size // 2, stack.size - stack.size // 2
        kept, moved = (rest, half) if self.swap else (half, rest)
        widths = [kept, stack.hidden, moved * (1 + _SPLINE_KNOTS if spline else 2)]
        self.network = Network(widths, stack.rng(index), self.compute_dtype)

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.VectorBijector:
        kind = bijectors.SplineCoupling if self.spline else bijectors.AffineCoupling
        return kind(
            lambda kept: self.network.apply(kept, smooth=self.spline),
            self.size // 2,
            swap=self.swap,
        )


class _Turn(Flow):
    """One rotation coupling. Its angle is a quadratic of what it sees, plus a small network."""

    def __init__(self, index: int, stack: _Stack) -> None:
        super().__init__(dtype=stack.compute_dtype)
        size, rng = stack.size, stack.rng(index)
        planes = [(a, b) for b in range(size) for a in range(b)]
        axes = np.eye(size)[list(planes[index % len(planes)])]
        self.plane = self.new_weight("plane", axes + rng.normal(0, 0.01, axes.shape))
        self.network = Network([size + 1, stack.hidden, 1], rng, self.compute_dtype)
        self.squares = self.new_weight("squares", np.zeros((size + 1, 1)))
        self.all_squares = self.new_weight("all_squares", 0.0)

    def _angle(self, seen: tf.Tensor) -> tf.Tensor:
        scale = self.size**-0.5
        weights = scale * (scale * read(self.squares) + read(self.all_squares))
        return times(tf.square(seen) - 1, weights) + scale * self.network.apply(seen)

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.RotationCoupling:
        return bijectors.RotationCoupling(self._angle, read(self.plane))


class _Stack(Composite):
    """`blocks` couplings, each with a conditioner of `hidden` units, drawn from `seed`."""

    options = ("blocks", "hidden", "seed")
    default_dtype = "float32"

    def __init__(self, blocks: int, hidden: int, seed: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if blocks < 1 or hidden < 1:
            raise ValueError(f"blocks and hidden must be positive, and are {blocks} and {hidden}.")
        self.blocks, self.hidden, self.seed = blocks, hidden, seed

    def rng(self, index: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, index])

    def block(self, index: int) -> list[Flow]:
        raise NotImplementedError

    def create_weights(self) -> None:
        if self.size == 1:
            self.flows = [Spline(dtype=self.compute_dtype)]
        else:
            self.flows = [flow for index in range(self.blocks) for flow in self.block(index)]
        super().create_weights()


@stored
class RealNVP(_Stack):
    """Affine couplings that take turns between two halves. The defaults are the paper's."""

    def __init__(self, *, blocks: int = 6, hidden: int = 64, seed: int = 0, **kwargs: Any) -> None:
        super().__init__(blocks, hidden, seed, **kwargs)

    def block(self, index: int) -> list[Flow]:
        return [_Halves(index, self, spline=False)]


@stored
class SplineCouplings(_Stack):
    """Spline couplings, with a trainable linear map before each pair of them."""

    def __init__(self, *, blocks: int = 4, hidden: int = 32, seed: int = 0, **kwargs: Any) -> None:
        super().__init__(blocks, hidden, seed, **kwargs)

    def block(self, index: int) -> list[Flow]:
        mix = [] if index % 2 else [Linear(dtype=self.compute_dtype)]
        return [*mix, _Halves(index, self, spline=True)]


@stored
class Rotations(_Stack):
    """Rotation couplings in trainable planes, which start among the first coordinates."""

    def __init__(self, *, blocks: int = 3, hidden: int = 8, seed: int = 0, **kwargs: Any) -> None:
        super().__init__(blocks, hidden, seed, **kwargs)

    def block(self, index: int) -> list[Flow]:
        return [_Turn(index, self)]
