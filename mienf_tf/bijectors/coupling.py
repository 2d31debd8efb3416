"""Couplings: some coordinates stay, and steer a simple map of the others."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.linear import ShiftScale, times
from mienf_tf.bijectors.spline import QuadraticSpline
from mienf_tf.bijectors.vector import VectorBijector, for_each_row

Conditioner = Callable[[tf.Tensor], tf.Tensor]

# One coupling stretches by e³ at most, so an outlying row cannot overflow float32.
_LOG_SCALE_LIMIT = 3.0
# Couplings see standardised data, so their knots span three standard deviations.
_KNOT_SPAN = 3.0


def bounded(log_scale: tf.Tensor) -> tf.Tensor:
    """A smooth clip of a log-scale that is the identity near zero."""
    return _LOG_SCALE_LIMIT * tf.tanh(log_scale / _LOG_SCALE_LIMIT)


class _Coupling(VectorBijector):
    """The first `split` coordinates steer the rest, or the other way round if `swap`."""

    def __init__(self, conditioner: Conditioner, split: int, *, swap: bool = False) -> None:
        super().__init__(dict(locals()))
        self._conditioner, self._split, self._swap = conditioner, split, swap

    def _map(self, steering: tf.Tensor, size: int) -> VectorBijector:
        raise NotImplementedError

    def _part(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, VectorBijector]:
        head, tail = tf.split(x, [self._split, x.shape[-1] - self._split], axis=-1)
        kept, moved = (tail, head) if self._swap else (head, tail)
        return kept, moved, self._map(self._conditioner(kept), moved.shape[-1])

    def _join(self, kept: tf.Tensor, moved: tf.Tensor) -> tf.Tensor:
        return tf.concat([moved, kept] if self._swap else [kept, moved], axis=-1)

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        kept, moved, bijector = self._part(x)
        moved, log_det = bijector.forward_and_log_det(moved)
        return self._join(kept, moved), log_det

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        kept, moved, bijector = self._part(y)
        return self._join(kept, bijector.inverse(moved))


class AffineCoupling(_Coupling):
    """RealNVP's coupling. For m moved coordinates the conditioner gives m shifts, m log-scales.

    The first `split` coordinates steer the rest, or the other way round if `swap`.
    """

    def _map(self, steering: tf.Tensor, size: int) -> VectorBijector:
        loc, log_scale = tf.split(steering, 2, axis=-1)
        return ShiftScale(loc, bounded(log_scale))


class SplineCoupling(_Coupling):
    """A coupling through a `QuadraticSpline` with K evenly spaced knots, K odd and above 1.

    For each moved coordinate the conditioner gives a shift and then K log-slopes.
    """

    def _map(self, steering: tf.Tensor, size: int) -> VectorBijector:
        steering = tf.stack(tf.split(steering, size, axis=-1), axis=-2)
        grid = np.linspace(-_KNOT_SPAN, _KNOT_SPAN, steering.shape[-1] - 1)
        knots = tf.constant(grid, steering.dtype)
        return QuadraticSpline(knots, bounded(steering[..., 1:]), steering[..., 0])


class RotationCoupling(VectorBijector):
    """Turns a row within one plane, by an angle that depends on what the turn leaves alone.

    The two rows of `plane` span the plane. The conditioner sees the radius in the plane and then
    the part of the row outside it, and gives one angle. The map keeps volume and keeps a standard
    Gaussian standard. Once both sides are Gaussian only such maps can still improve the fit,
    and affine couplings reach them slowly.
    """

    def __init__(self, conditioner: Conditioner, plane: tf.Tensor) -> None:
        super().__init__(dict(locals()))
        first, second = tf.unstack(plane)
        first = tf.nn.l2_normalize(first)
        second = tf.nn.l2_normalize(second - first * tf.reduce_sum(first * second))
        self._conditioner, self._axes = conditioner, tf.stack([first, second])

    def _turn(self, x: tf.Tensor, direction: float) -> tf.Tensor:
        inside = times(x, tf.transpose(self._axes))
        outside = x - times(inside, self._axes)
        a, b = tf.split(inside, 2, axis=-1)
        # The small constant keeps the radius differentiable at the origin.
        radius = tf.sqrt(tf.square(a) + tf.square(b) + 1e-6)
        angle = direction * self._conditioner(tf.concat([radius, outside], axis=-1))
        cos, sin = tf.cos(angle), tf.sin(angle)
        return outside + times(tf.concat([cos * a - sin * b, sin * a + cos * b], -1), self._axes)

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return self._turn(x, 1.0), for_each_row(0.0, x)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        return self._turn(y, -1.0)


class Shear(VectorBijector):
    """An additive coupling: it subtracts a `shift`, which must not read the columns it moves."""

    def __init__(self, shift: Conditioner) -> None:
        super().__init__(dict(locals()))
        self._shift = shift

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return x - self._shift(x), for_each_row(0.0, x)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        return y + self._shift(y)
