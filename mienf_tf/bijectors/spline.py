"""A monotone spline whose slope is piecewise linear."""

from __future__ import annotations

import tensorflow as tf

from mienf_tf.bijectors.vector import VectorBijector


class QuadraticSpline(VectorBijector):
    """y = shift + ∫ slope, from the middle knot to x, coordinate by coordinate.

    The slope is exp(log_slopes) at the knots, linear between them and constant outside.
    `knots` and `log_slopes` have shape [..., d, K], and `shift` [..., d]. One knot gives an
    affine map. With zero `log_slopes` and the middle knot as `shift` it is the identity.
    Every segment is evaluated for every row: XLA runs that faster than a search and a gather.
    """

    def __init__(self, knots: tf.Tensor, log_slopes: tf.Tensor, shift: tf.Tensor) -> None:
        super().__init__(dict(locals()))
        self._knots, self._shift = knots, shift
        self._slopes = tf.exp(log_slopes)
        self._widths = knots[..., 1:] - knots[..., :-1]
        self._left = self._slopes[..., :-1]
        self._rise = self._slopes[..., 1:] - self._left
        self._heights = self._widths * (self._left + self._rise / 2)
        self._first = shift - tf.reduce_sum(self._heights[..., : knots.shape[-1] // 2], axis=-1)

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        knots, slopes = self._knots, self._slopes
        covered = tf.clip_by_value((x[..., None] - knots[..., :-1]) / self._widths, 0.0, 1.0)
        climbed = self._rise * covered
        inner = tf.reduce_sum(self._widths * covered * (self._left + climbed / 2), axis=-1)
        below = tf.where(x < knots[..., 0], slopes[..., 0] * (x - knots[..., 0]), 0.0)
        above = tf.where(x >= knots[..., -1], slopes[..., -1] * (x - knots[..., -1]), 0.0)
        slope = slopes[..., 0] + tf.reduce_sum(climbed, axis=-1)
        return self._first + inner + below + above, tf.reduce_sum(tf.math.log(slope), axis=-1)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        y = y - self._first
        starts = tf.cumsum(self._heights, axis=-1, exclusive=True)
        gained = tf.minimum(tf.nn.relu(y[..., None] - starts), self._heights)
        slope = tf.sqrt(self._left**2 + 2 * self._rise * gained / self._widths)
        inner = tf.reduce_sum(2 * gained / (self._left + slope), axis=-1)
        below = tf.minimum(y, 0.0) / self._slopes[..., 0]
        above = tf.nn.relu(y - tf.reduce_sum(self._heights, axis=-1)) / self._slopes[..., -1]
        return self._knots[..., 0] + inner + below + above
