"""The paper's smoothed uniform, with softened edges."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.distributions.paired import HALF_LOG_TWO_PI, PairedDistribution, VectorDistribution

# Beyond this many standard deviations the exact forms cancel, and the series take over.
_FAR = 20.0
# A blurred edge reaches this many standard deviations either way.
_EDGE = 8.0


class SmoothedUniform(PairedDistribution):
    """Independent pairs with ξ ~ U(−½, ½) and η = ξ + U(−ε, ε), for ε = `half_width`, [d].

    Each uniform is blurred by a Gaussian of `softness` times its width: with hard edges one
    new row could have zero density, and nothing would have a gradient. With `swap` the two
    sides trade places. As the softness goes to zero a pair's MI tends to ε − log 2ε for
    ε < ½, and to 1 / 4ε otherwise.
    """

    def __init__(self, half_width: tf.Tensor, softness: tf.Tensor, *, swap: bool = False) -> None:
        parameters = dict(locals())
        half_width = tf.convert_to_tensor(half_width)
        softness = tf.convert_to_tensor(softness, half_width.dtype) + tf.zeros_like(half_width)
        half, noise_blur = tf.ones_like(half_width) / 2, 2 * half_width * softness
        self._swap = swap
        self._source = _BlurredSum([half], softness)
        self._noise = _BlurredSum([half_width], noise_blur)
        self._sum = _BlurredSum([half, half_width], tf.sqrt(softness**2 + noise_blur**2))
        size = half_width.shape[-1]
        super().__init__(size, size, dtype=half_width.dtype, parameters=parameters)

    def marginal_x(self) -> VectorDistribution:
        return self._sum if self._swap else self._source

    def marginal_y(self) -> VectorDistribution:
        return self._source if self._swap else self._sum

    def mutual_information(self) -> tf.Tensor:
        return self._sum.entropy() - self._noise.entropy()

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        xi, eta = self.split(z)
        return self._source.log_prob(eta if self._swap else xi) + self._noise.log_prob(eta - xi)

    def cross_pmi(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        """Most pairings lie well inside the band or far outside it, and need no error function."""
        (half_width,), blur = self._noise._half_widths, self._noise._blur
        outside = functools.reduce(
            tf.maximum,
            (
                (tf.abs(xi[:, k, None] - eta[:, k]) - half_width[k]) / blur[k]
                for k in range(self.size_x)
            ),
        )
        near = tf.where(tf.abs(outside) < _EDGE)
        apart = tf.gather(xi, near[:, 0]) - tf.gather(eta, near[:, 1])
        flat = self._noise.log_prob(0 * half_width) - tf.square(tf.nn.relu(outside))
        noise = tf.tensor_scatter_nd_update(flat, near, self._noise.log_prob(apart))
        return noise - (self._sum.log_prob(xi)[:, None] if self._swap else self._sum.log_prob(eta))

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        source_seed, noise_seed = tfp.random.split_seed(seed)
        source = self._source.sample(n, seed=source_seed)
        total = source + self._noise.sample(n, seed=noise_seed)
        return tf.concat([total, source] if self._swap else [source, total], axis=-1)


class _BlurredSum(VectorDistribution):
    """Independent coordinates, each a Gaussian plus one or two centred uniforms."""

    def __init__(self, half_widths: list[tf.Tensor], blur: tf.Tensor) -> None:
        parameters = dict(locals())
        self._half_widths, self._blur = tuple(half_widths), blur
        super().__init__(blur.shape[-1], dtype=blur.dtype, parameters=parameters)

    def _log_densities(self, z: tf.Tensor) -> tf.Tensor:
        # The density is even. On the left of zero its terms are small and do not cancel.
        t = -tf.abs(z) / self._blur
        a, *others = (half_width / self._blur for half_width in self._half_widths)
        if not others:
            upper, lower = _log_cdf(t + a), _log_cdf(t - a)
            return upper + tf.math.log(-tf.math.expm1(lower - upper) / (2 * a * self._blur))
        (b,) = others
        first, *rest = (_log_ramp(t + corner) for corner in (a + b, a - b, b - a, -a - b))
        second, third, last = (tf.exp(term - first) for term in rest)
        return first + tf.math.log((1 - second - third + last) / (4 * a * b * self._blur))

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(self._log_densities(z), axis=-1)

    def _entropy(self) -> tf.Tensor:
        """Gauss–Legendre quadrature, in pieces that end around each corner of the density."""
        outer = tf.add_n(self._half_widths)
        corners = (outer, tf.abs(2 * self._half_widths[0] - outer))
        around = [corner + side * 8 * self._blur for corner in corners for side in (-1, 1)]
        ends = tf.sort(tf.nn.relu(tf.stack([0 * outer, *around])), axis=0)
        nodes, weights = np.polynomial.legendre.leggauss(64)
        half = (ends[1:] - ends[:-1]) / 2
        log_density = self._log_densities(ends[:-1] + half * (nodes[:, None, None] + 1))
        return -2 * tf.reduce_sum(half * weights[:, None, None] * tf.exp(log_density) * log_density)

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        blur_seed, *seeds = tfp.random.split_seed(seed, n=1 + len(self._half_widths))
        total = self._blur * self._standard_normal(n, blur_seed, self._size)
        for half_width, noise_seed in zip(self._half_widths, seeds, strict=True):
            unit = tf.random.stateless_uniform([n, self._size], noise_seed, -1, 1, self.dtype)
            total += half_width * unit
        return total


def _left_tail(t: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """t held above the far tail; and in the far tail, 1 / t² and log(φ(t) / |t|)."""
    far = tf.minimum(t, -_FAR)
    return (
        tf.maximum(t, -_FAR),
        1 / tf.square(far),
        -tf.square(far) / 2 - HALF_LOG_TWO_PI - tf.math.log(-far),
    )


def _cdf(t: tf.Tensor) -> tf.Tensor:
    return tf.math.erfc(-t / math.sqrt(2)) / 2


def _log_cdf(t: tf.Tensor) -> tf.Tensor:
    """log Φ(t)."""
    near, small, leading = _left_tail(t)
    return tf.where(t > -_FAR, tf.math.log(_cdf(near)), leading - small + 2.5 * tf.square(small))


def _log_ramp(t: tf.Tensor) -> tf.Tensor:
    """log ∫ Φ up to t, which is log(t·Φ(t) + φ(t))."""
    near, small, leading = _left_tail(t)
    exact = tf.math.log(near * _cdf(near) + tf.exp(-(tf.square(near)) / 2 - HALF_LOG_TWO_PI))
    return tf.where(
        t > -_FAR, exact, leading + tf.math.log(small) / 2 - 3 * small + 10 * tf.square(small)
    )
