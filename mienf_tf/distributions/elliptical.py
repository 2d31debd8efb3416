"""Gaussian and Student distributions with a full scatter matrix."""

from __future__ import annotations

import math
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.distributions import triangular
from mienf_tf.distributions.paired import HALF_LOG_TWO_PI, PairedDistribution


class Elliptical(PairedDistribution):
    """`whitening · (z − loc)` is a standard Gaussian, or a standard Student if `df` is given.

    `whitening` is lower triangular with a positive diagonal: the inverse of the scatter
    matrix's Cholesky factor. ξ is the first `size_x` coordinates.
    """

    def __init__(
        self, loc: tf.Tensor, whitening: tf.Tensor, size_x: int, *, df: tf.Tensor | None = None
    ) -> None:
        parameters = dict(locals())
        self.loc = tf.convert_to_tensor(loc)
        self.whitening = tf.convert_to_tensor(whitening, self.loc.dtype)
        self.df = None if df is None else tf.convert_to_tensor(df, self.loc.dtype)
        size_y = self.loc.shape[-1] - size_x
        super().__init__(size_x, size_y, dtype=self.loc.dtype, parameters=parameters)

    def marginal_x(self) -> Elliptical:
        size = self.size_x
        return Elliptical(self.loc[:size], self.whitening[:size, :size], size, df=self.df)

    def marginal_y(self) -> Elliptical:
        whitening = triangular.of_tail(self.whitening, self.size_x)
        return Elliptical(self.loc[self.size_x :], whitening, self.size_y, df=self.df)

    def mutual_information(self) -> tf.Tensor:
        return self.marginal_x().entropy() + self.marginal_y().entropy() - self.entropy()

    def _log_peak(self) -> tf.Tensor:
        """The log-density at the centre."""
        size, df, log_det = self._size, self.df, triangular.log_det(self.whitening)
        if df is None:
            return log_det - size * HALF_LOG_TWO_PI
        gammas = tf.math.lgamma((df + size) / 2) - tf.math.lgamma(df / 2)
        return log_det + gammas - size / 2 * tf.math.log(df * math.pi)

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        white = tf.einsum("...j,ij->...i", z - self.loc, self.whitening)
        return self._log_prob_at(tf.reduce_sum(tf.square(white), axis=-1))

    def cross_pmi(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        a, b = (
            tf.matmul(z - loc, columns, transpose_b=True)
            for z, loc, columns in zip(
                (xi, eta), self.split(self.loc), self.split(self.whitening), strict=True
            )
        )
        squares = [tf.reduce_sum(tf.square(white), axis=-1) for white in (a, b)]
        distance = tf.nn.relu(
            tf.matmul(2 * a, b, transpose_b=True) + squares[0][:, None] + squares[1]
        )
        log_marginals = self.marginal_x().log_prob(xi)[:, None] + self.marginal_y().log_prob(eta)
        return self._log_prob_at(distance) - log_marginals

    def _log_prob_at(self, distance: tf.Tensor) -> tf.Tensor:
        if self.df is None:
            return self._log_peak() - distance / 2
        return self._log_peak() - (self.df + self._size) / 2 * tf.math.log1p(distance / self.df)

    def _entropy(self) -> tf.Tensor:
        if self.df is None:
            return self._size / 2 - self._log_peak()
        half = (self.df + self._size) / 2
        return half * (tf.math.digamma(half) - tf.math.digamma(self.df / 2)) - self._log_peak()

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        direction_seed, radius_seed = tfp.random.split_seed(seed)
        white = self._standard_normal(n, direction_seed, self._size)
        if self.df is not None:
            half = self.df / 2
            gamma = tf.random.stateless_gamma([n, 1], radius_seed, half, half, dtype=self.dtype)
            white *= tf.math.rsqrt(gamma)
        return self.loc + tf.matmul(white, triangular.invert(self.whitening), transpose_b=True)
