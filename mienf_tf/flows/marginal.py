"""Flows that treat each coordinate on its own."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf import bijectors
from mienf_tf.bijectors import marginal
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored


@stored
class Warp(Flow):
    """The `Warp` bijector, with its four arguments as the rows of one fixed weight."""

    def create_weights(self) -> None:
        plain = np.outer([0, 0, 1, 0.25], np.ones(self.size))
        self.table = self.new_weight("table", plain, trainable=False)

    def bijector(self, given: tf.Tensor | None = None) -> marginal.Warp:
        return marginal.Warp(*tf.unstack(read(self.table)))


@stored
class Spline(Flow):
    """A trainable monotone spline for each coordinate, which is all that a scalar needs.

    The knots span three standard deviations of standardised data. `heavy_tails` ends the
    flow with a sinh, for a Student base.
    """

    options = ("knots", "heavy_tails")

    def __init__(self, *, knots: int = 13, heavy_tails: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        if knots < 1:
            raise ValueError(f"A spline needs at least one knot, and got {knots}.")
        self.knots, self.heavy_tails = knots, heavy_tails

    def create_weights(self) -> None:
        reach = 3 if self.knots > 1 else 0
        grid = np.tile(np.linspace(-reach, reach, self.knots), (self.size, 1))
        self.log_slopes = self.new_weight("log_slopes", np.zeros_like(grid))
        self.shift = self.new_weight("shift", grid[:, self.knots // 2])
        self.positions = self.new_weight("positions", grid, trainable=False)

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.VectorBijector:
        weights = map(read, (self.positions, self.log_slopes, self.shift))
        spline = bijectors.QuadraticSpline(*weights)
        return bijectors.Sequence([spline, marginal.Sinh()]) if self.heavy_tails else spline
