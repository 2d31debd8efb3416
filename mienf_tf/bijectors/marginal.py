"""Smooth parametric maps of single coordinates."""

from __future__ import annotations

import math

import tensorflow as tf

from mienf_tf.bijectors.vector import VectorBijector
from mienf_tf.numerics.shapes import Shape

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


class Warp(VectorBijector):
    """Brings each coordinate near a Gaussian. With u = (x − loc) / scale, `shape` picks

    0. u;
    1. asinh(u), for heavy tails;
    2. log(1 + u), for data that ends at u = 0;
    3. Φ⁻¹(u), for data between u = margin and u = 1 − margin;
    4. u between 0 and 1, with outliers beyond pulled in to a few times `margin`.

    Past its bounds a map goes on as an asinh of equal slope, so no new row has zero density.
    """

    def __init__(
        self, shape: tf.Tensor, loc: tf.Tensor, scale: tf.Tensor, margin: tf.Tensor
    ) -> None:
        super().__init__(dict(locals()))
        self._shape, self._loc, self._scale, self._margin = shape, loc, scale, margin

    def _pick(self, *options: tf.Tensor) -> tf.Tensor:
        picked = options[Shape.PLAIN]
        for shape in list(Shape)[1:]:
            picked = tf.where(tf.equal(self._shape, int(shape)), options[shape], picked)
        return picked

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        u = (x - self._loc) / self._scale
        heavy, heavy_slope = _asinh(u)
        logarithm = tf.math.log1p(tf.nn.relu(u))
        inside = tf.clip_by_value(u, self._margin, 1 - self._margin)
        probit = tf.math.ndtri(inside)
        probit_slope = tf.square(probit) / 2 + _HALF_LOG_TWO_PI
        excess, excess_slope = _asinh((u - inside) * tf.exp(probit_slope))
        fence = tf.clip_by_value(u, 0.0, 1.0)
        beyond, beyond_slope = _asinh((u - fence) / self._margin)
        one_bound = tf.where(u >= 0, logarithm, heavy)
        y = self._pick(u, heavy, one_bound, probit + excess, fence + self._margin * beyond)
        log_slope = self._pick(
            tf.zeros_like(u),
            heavy_slope,
            tf.where(u >= 0, -logarithm, heavy_slope),
            probit_slope + excess_slope,
            beyond_slope,
        )
        return y, tf.reduce_sum(log_slope - tf.math.log(tf.abs(self._scale)), axis=-1)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        edge = tf.math.ndtri(self._margin)
        inside = tf.clip_by_value(y, edge, -edge)
        density = tf.exp(-(tf.square(inside)) / 2 - _HALF_LOG_TWO_PI)
        bounded = tf.math.erfc(-inside / math.sqrt(2)) / 2 + tf.sinh(y - inside) * density
        fence = tf.clip_by_value(y, 0.0, 1.0)
        fenced = fence + self._margin * tf.sinh((y - fence) / self._margin)
        u = self._pick(
            y, tf.sinh(y), tf.where(y >= 0, tf.math.expm1(y), tf.sinh(y)), bounded, fenced
        )
        return self._loc + self._scale * u


class Sinh(VectorBijector):
    """y = sinh(x), which gives a light-tailed coordinate the tails of a Student base."""

    def __init__(self) -> None:
        super().__init__(dict(locals()))

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        log_cosh = x + tf.nn.softplus(-2 * x) - math.log(2)
        return tf.sinh(x), tf.reduce_sum(log_cosh, axis=-1)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        return tf.asinh(y)


def _asinh(u: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """asinh and the log of its slope."""
    return tf.asinh(u), -tf.math.log1p(tf.square(u)) / 2
