"""A mixture whose parts are Gaussian in the numbers and categorical in the labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.distributions import triangular
from mienf_tf.distributions.paired import HALF_LOG_TWO_PI, PairedDistribution

# Keeps a logarithm finite where every component underflows.
_TINY = 1e-200


class GaussianMixture(PairedDistribution):
    """A mixture of K Gaussians, each of which may also draw labels.

    A side holds its numbers first and its label codes last. `logits` is [..., K], `loc` is
    [..., K, d] and `whitening` is [K, d, d], as in `Elliptical`, for the d numbers of both
    sides, of which `numbers_x` are ξ's. Each label has a [K, levels] table of logits. A code
    outside its table is treated as not observed.
    """

    def __init__(
        self,
        logits: tf.Tensor,
        loc: tf.Tensor,
        whitening: tf.Tensor,
        numbers_x: int,
        *,
        labels_x: Sequence[tf.Tensor] = (),
        labels_y: Sequence[tf.Tensor] = (),
    ) -> None:
        parameters = dict(locals())
        self.loc = tf.convert_to_tensor(loc)
        self.logits = tf.convert_to_tensor(logits, self.loc.dtype)
        self.whitening = tf.convert_to_tensor(whitening, self.loc.dtype)
        self._labels_x, self._labels_y = tuple(labels_x), tuple(labels_y)
        self._numbers_x, self._numbers_y = numbers_x, self.loc.shape[-1] - numbers_x
        super().__init__(
            numbers_x + len(labels_x),
            self._numbers_y + len(labels_y),
            dtype=self.loc.dtype,
            parameters=parameters,
            batch_shape=tf.broadcast_dynamic_shape(tf.shape(logits)[:-1], tf.shape(loc)[:-2]),
        )

    def marginal_x(self) -> GaussianMixture:
        size = self._numbers_x
        loc, whitening = self.loc[..., :size], self.whitening[:, :size, :size]
        return GaussianMixture(self.logits, loc, whitening, size, labels_x=self._labels_x)

    def marginal_y(self) -> GaussianMixture:
        loc = self.loc[..., self._numbers_x :]
        whitening = triangular.of_tail(self.whitening, self._numbers_x)
        return GaussianMixture(self.logits, loc, whitening, 0, labels_y=self._labels_y)

    def log_parts(self, z: tf.Tensor) -> tf.Tensor:
        """log q(z, part) for each part: [..., K]."""
        sizes = [self._numbers_x, len(self._labels_x), self._numbers_y, len(self._labels_y)]
        x, codes_x, y, codes_y = tf.split(z, sizes, axis=-1)
        total = tf.nn.log_softmax(self.logits) + triangular.log_det(self.whitening)
        if self.loc.shape[-1]:
            numbers = tf.concat([x, y], axis=-1)
            # Parts run along the last axis, where sums over few coordinates vectorise.
            white = tf.tensordot(numbers, tf.transpose(self.whitening), 1)
            white -= tf.einsum("...kj,kij->...ik", self.loc, self.whitening)
            total -= tf.reduce_sum(tf.square(white), -2) / 2 + numbers.shape[-1] * HALF_LOG_TWO_PI
        total += tf.reduce_sum(z[..., :0], axis=-1, keepdims=True)  # gives it the rows' shape
        codes = tf.cast(tf.concat([codes_x, codes_y], axis=-1), tf.int32)
        for index, table in enumerate(self._labels_x + self._labels_y):
            code, levels = codes[..., index], table.shape[-1]
            rows = tf.pad(tf.transpose(tf.nn.log_softmax(table)), [[0, 1], [0, 0]])
            total += tf.gather(rows, tf.where((code >= 0) & (code < levels), code, levels))
        return total

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return tf.reduce_logsumexp(self.log_parts(z), axis=-1)

    def cross_pmi(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        """A component's log-density is a term of ξ, plus one of η, plus a bilinear one."""
        alone = [self.marginal_x().log_parts(xi), self.marginal_y().log_parts(eta)]
        if not (self._numbers_x and self._numbers_y):  # then a component's sides are independent
            a, b = (tf.nn.softmax(logs) for logs in alone)
            ratios = tf.matmul(a / (tf.nn.softmax(self.logits) + _TINY), b, transpose_b=True)
            return tf.math.log(ratios + _TINY)
        at_zero = self.log_parts(tf.zeros([1, self._size], self.dtype))
        a = self.log_parts(tf.pad(xi, [[0, 0], [0, self.size_y]])) - at_zero
        b = self.log_parts(tf.pad(eta, [[0, 0], [self.size_x, 0]]))
        a, b = (
            side - tf.reduce_logsumexp(logs, axis=-1, keepdims=True)
            for side, logs in zip((a, b), alone, strict=True)
        )
        of_x, of_y = tf.split(self.whitening, [self._numbers_x, self._numbers_y], axis=-1)
        pulls = -tf.matmul(of_x, of_y, transpose_a=True)
        x, y = xi[:, : self._numbers_x] @ pulls, eta[:, : self._numbers_y]
        a, b = tf.transpose(a)[..., None], tf.transpose(b)[..., None]
        lefts = tf.concat([x, a, tf.ones_like(a)], axis=-1)
        rights = tf.concat([y + tf.zeros_like(b), tf.ones_like(b), b], axis=-1)
        total, most = (tf.constant(number, self.dtype) for number in (_TINY, -math.log(_TINY)))
        for left, right in zip(tf.unstack(lefts), tf.unstack(rights), strict=True):
            total += tf.exp(tf.minimum(tf.matmul(left, right, transpose_b=True), most))
        return tf.math.log(total)

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        tables = self._labels_x + self._labels_y
        part_seed, noise_seed, *label_seeds = tfp.random.split_seed(seed, n=2 + len(tables))
        noise = self._standard_normal(n, noise_seed, self.loc.shape[-1])
        logits = self.logits + tf.reduce_sum(noise[..., :0], axis=-1, keepdims=True)
        part = _draw(logits, part_seed)
        chosen = tf.one_hot(part, self.logits.shape[-1], dtype=self.dtype)[..., None]
        every = self.loc + tf.einsum("...j,kij->...ki", noise, triangular.invert(self.whitening))
        x, y = tf.split(tf.reduce_sum(chosen * every, -2), [self._numbers_x, self._numbers_y], -1)
        codes = [
            tf.cast(_draw(tf.gather(table, part), label_seed), self.dtype)[..., None]
            for table, label_seed in zip(tables, label_seeds, strict=True)
        ]
        count_x = len(self._labels_x)
        return tf.concat([x, *codes[:count_x], y, *codes[count_x:]], axis=-1)


def _draw(logits: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
    """One category for each row of logits."""
    drawn = tf.random.stateless_categorical(tf.reshape(logits, [-1, logits.shape[-1]]), 1, seed)
    return tf.reshape(drawn, tf.shape(logits)[:-1])
