"""Brings two codes to the same axes, by canonical correlation analysis."""

from __future__ import annotations

import tensorflow as tf

from mienf_tf.distributions import batches
from mienf_tf.layers import scaling
from mienf_tf.layers.logged import Running

# It remembers ten batches, or so many rows for each coordinate if that is more: with fewer,
# chance correlations would turn the axes.
_BATCHES, _ROWS_A_COORDINATE = 10, 15
# A direction that the codes do not share keeps this scale, so that nothing is lost of either.
_LEAST_SCALE = 0.05


class Alignment(Running):
    """Whitens two codes of one `length`, turns the second towards the first, and scales each
    direction by the root of its signal-to-noise ratio, ρ² / (1 − ρ²).
    """

    def __init__(self, length: int) -> None:
        super().__init__(name="alignment")
        self.mean, self.seen = self.new_state("mean", (2 * length,)), self.new_state("seen")
        self.covariance = self.new_state("covariance", (2 * length, 2 * length))
        self.maps = self.new_state("maps", (2, length, length))
        self.built = True

    def learn(self, both: tf.Tensor, weights: tf.Tensor) -> None:
        both, shares, rows = (
            tf.stop_gradient(both),
            batches.shares_of(weights),
            scaling.draws(weights),
        )
        memory = tf.maximum(_BATCHES * rows, float(_ROWS_A_COORDINATE * self.mean.shape[0]))
        mean = tf.reduce_sum(shares[:, None] * both, axis=0)
        covariance = batches.covariance(both, shares, 0.0)
        self.blend(rows, 1 - rows / memory, (self.mean, mean), (self.covariance, covariance))
        self.maps.assign(tf.cast(_maps(tf.cast(self.covariance, tf.float64)), tf.float32))

    def aligned(self, codes: list[tf.Tensor]) -> list[tf.Tensor]:
        """Before any training they are as they came."""
        found = []
        for k, (code, mean) in enumerate(zip(codes, tf.split(self.mean, 2), strict=True)):
            mapped = (tf.cast(code, tf.float32) - mean) @ self.maps[k]
            found.append(tf.where(self.seen > 1, tf.cast(mapped, code.dtype), code))
        return found


def _maps(covariance: tf.Tensor) -> tf.Tensor:
    length = covariance.shape[0] // 2
    of_a, of_b = (
        scaling.whitening(own, 1e-3, 1e-12)[1]
        for own in (covariance[:length, :length], covariance[length:, length:])
    )
    correlations, left, right = tf.linalg.svd(
        of_a @ covariance[:length, length:] @ tf.transpose(of_b)
    )
    scales = correlations * tf.math.rsqrt(1 + _LEAST_SCALE - correlations**2) + _LEAST_SCALE
    # Singular vectors can swap or flip from step to step. Turning back by `left` undoes that.
    back = scales[:, None] * tf.transpose(left)
    return tf.stack([tf.transpose(of_a) @ left @ back, tf.transpose(of_b) @ right @ back])
