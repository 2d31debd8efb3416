"""The paper's tridiagonal Gaussian."""

from __future__ import annotations

from typing import Any

import tensorflow as tf

from mienf_tf.distributions.paired import HALF_LOG_TWO_PI, PairedDistribution, tfd


class TridiagonalGaussian(PairedDistribution):
    """Standard Gaussians ξ and η in which ξ_j and η_j share exp(log_mi[j]) nats.

    `log_mi`, the paper's w, has shape [..., min(size_x, size_y)]. Both sizes default to its
    length. All but `covariance` costs O(d).

    Examples:
        >>> pairs = TridiagonalGaussian(tf.math.log([0.5, 1.5]), size_y=3)
        >>> round(float(pairs.mutual_information()), 4), pairs.event_shape[0]
        (2.0, 5)
    """

    def __init__(
        self,
        log_mi: tf.Tensor,
        *,
        size_x: int | None = None,
        size_y: int | None = None,
        validate_args: bool = False,
    ) -> None:
        parameters = dict(locals())
        if not isinstance(log_mi, tf.Variable):
            log_mi = tf.convert_to_tensor(log_mi)
        self.log_mi, self._pairs = log_mi, log_mi.shape[-1]
        size_x = self._pairs if size_x is None else size_x
        size_y = self._pairs if size_y is None else size_y
        if self._pairs != min(size_x, size_y):
            raise ValueError(
                f"log_mi has {self._pairs} entries, and sizes {size_x} and {size_y} need "
                f"{min(size_x, size_y)}: one for each pair."
            )
        if validate_args:
            tf.debugging.assert_all_finite(log_mi, "log_mi must be finite.")
        super().__init__(
            size_x,
            size_y,
            dtype=log_mi.dtype,
            parameters=parameters,
            batch_shape=tf.shape(log_mi)[:-1],
            validate_args=validate_args,
        )

    def correlation(self) -> tf.Tensor:
        """ρ of each pair."""
        return tf.sqrt(-tf.math.expm1(-2 * tf.exp(self.log_mi)))

    def mutual_information(self) -> tf.Tensor:
        return tf.reduce_sum(tf.exp(self.log_mi), axis=-1)

    def pmi(self, z: tf.Tensor) -> tf.Tensor:
        xi, eta = (side[..., : self._pairs] for side in self.split(z))
        mi, rho = tf.exp(self.log_mi), self.correlation()
        # 1 / (1 − ρ²) is exp(2·mi) exactly, so 1 − ρ is never formed.
        apart = tf.square(xi - eta) * tf.exp(2 * mi)
        return tf.reduce_sum(
            mi + rho / 2 * ((tf.square(xi) + tf.square(eta)) / (1 + rho) - apart), axis=-1
        )

    def cross_pmi(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        xi, eta = xi[:, : self._pairs], eta[:, : self._pairs]
        mi, rho = tf.exp(self.log_mi), self.correlation()
        pull = rho * tf.exp(2 * mi)
        of_sides = [tf.reduce_sum(mi - rho * pull * tf.square(z), axis=-1) / 2 for z in (xi, eta)]
        return tf.matmul(xi * pull, eta, transpose_b=True) + of_sides[0][:, None] + of_sides[1]

    def _marginal(self, size: int) -> tfd.Distribution:
        loc = tf.zeros(tf.concat([self._batch, [size]], axis=0), self.dtype)
        return tfd.Independent(tfd.Normal(loc, 1.0), 1)

    def marginal_x(self) -> tfd.Distribution:
        return self._marginal(self.size_x)

    def marginal_y(self) -> tfd.Distribution:
        return self._marginal(self.size_y)

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return self.pmi(z) - tf.reduce_sum(tf.square(z), axis=-1) / 2 - self._size * HALF_LOG_TWO_PI

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        xi, noise = self.split(self._standard_normal(n, seed, self._size))
        spread = tf.exp(-tf.exp(self.log_mi))
        paired = self.correlation() * xi[..., : self._pairs] + spread * noise[..., : self._pairs]
        return tf.concat([xi, paired, noise[..., self._pairs :]], axis=-1)

    def _entropy(self) -> tf.Tensor:
        return self._size * (HALF_LOG_TWO_PI + 0.5) - self.mutual_information()

    def _mean(self) -> tf.Tensor:
        return tf.zeros(tf.concat([self._batch, [self._size]], axis=0), self.dtype)

    def _variance(self) -> tf.Tensor:
        return self._mean() + 1

    def _covariance(self) -> tf.Tensor:
        pairs = tf.range(self._pairs)
        in_x = tf.one_hot(pairs, self._size, dtype=self.dtype)
        in_y = tf.one_hot(pairs + self.size_x, self._size, dtype=self.dtype)
        upper = tf.matmul(in_x, self.correlation()[..., None] * in_y, transpose_a=True)
        return tf.eye(self._size, dtype=self.dtype) + upper + tf.linalg.matrix_transpose(upper)
