"""Takes out of a code the directions in which its mean or its covariance follows s."""

from __future__ import annotations

import math

import tensorflow as tf

from mienf_tf.distributions import batches
from mienf_tf.layers import leaks, scaling
from mienf_tf.layers.logged import Running

# s is read through at most so many functions: one for each class, or a few cosines of each rank.
_SLOTS, _COSINES = 64, 3
# Covariances are kept for so many sums of those functions.
_SETS = 4
# Labels are remembered by their remainder after this prime, which float32 holds exactly.
_PRIME = 16_777_213.0
_DECAY = 0.95
# A direction is half erased at this multiple of what chance gives the strongest one.
_CHANCE = 1.5


class Eraser(Running):
    """Keeps the running covariances of functions of s with the code, and with its products.

    It subtracts a `share` of the code's projection on those directions of theirs that stand out
    from chance. The projection is orthogonal once the code is whitened, which changes it least
    (Belrose and others, 2023).
    """

    def __init__(self, length: int) -> None:
        super().__init__(name="eraser")
        self.labels, self.known = self.new_state("labels", (_SLOTS,)), self.new_state("known")
        self.means = self.new_state("means", (length, _SLOTS))
        self.spreads = self.new_state("spreads", (_SETS, length, length))
        self.covariance = self.new_state("covariance", (length, length))
        self.seen, self.share = self.new_state("seen"), self.new_state("share")
        self.projection = self.new_state("projection", (length, length))
        self.built = True

    def _indicators(self, labels: tf.Tensor) -> tf.Tensor:
        """One column for each label. New ones take the next slots, while there are any."""
        mixed = sum(c * (1 + 7919 * k) % _PRIME for k, c in enumerate(tf.unstack(labels, axis=1)))
        keys, slots = tf.cast(mixed % _PRIME, tf.float32)[:, None], tf.range(float(_SLOTS))

        def hot() -> tf.Tensor:
            return tf.cast((keys == self.labels.value) & (slots < self.known.value), tf.float32)

        rows = tf.range(tf.shape(keys)[0])
        came_before = tf.reduce_any((keys == keys[:, 0]) & (rows < rows[:, None]), axis=1)
        is_new = (1 - tf.reduce_sum(hot(), axis=1)) * tf.cast(~came_before, tf.float32)
        places = self.known + tf.cumsum(is_new, exclusive=True)
        taken = is_new[:, None] * tf.cast(places[:, None] == slots, tf.float32)
        self.labels.assign_add(tf.reduce_sum(keys * taken, axis=0))
        self.known.assign_add(tf.reduce_sum(taken))
        return hot()

    def functions_of(self, about: tf.Tensor, weights: tf.Tensor, *, numeric: bool) -> tf.Tensor:
        """[rows, slots], centred, and of about unit variance unless they are 0."""
        shares = batches.shares_of(weights)
        if numeric:
            found = cosines(about)[:, :_SLOTS]
            return tf.pad(batches.centred(found, shares), [(0, 0), (0, _SLOTS - found.shape[1])])
        hot = self._indicators(about)
        chances = tf.reduce_sum(shares[:, None] * hot, axis=0)
        return tf.math.divide_no_nan(hot - chances, tf.sqrt(chances))

    def learn(
        self, code: tf.Tensor, functions: tf.Tensor, weights: tf.Tensor, noise: float
    ) -> tf.Tensor:
        """Gives about the nats that this code would leak in the erased directions, to train by."""
        shares, rows, sets = batches.shares_of(weights), scaling.draws(weights), _summed(functions)
        weighted = code * shares[:, None]
        means = tf.matmul(weighted, functions, transpose_a=True)
        spreads = tf.matmul(tf.transpose(sets)[:, :, None] * weighted, code, transpose_a=True)
        second = tf.matmul(weighted, code, transpose_a=True)
        self.blend(
            rows, _DECAY, (self.means, means), (self.spreads, spreads), (self.covariance, second)
        )
        factor, white = scaling.whitening(self.covariance.value, 1e-4, noise**2)
        of_means = white @ self.means.value
        of_spreads = white @ tf.matmul(self.spreads.value, white, transpose_b=True)
        # The largest squared singular value of an a × b matrix of noise is (√a + √b)² / rows.
        size = float(code.shape[1]) - noise**2 * tf.reduce_sum(tf.square(white))
        counts = (tf.reduce_sum(shares[:, None] * tf.square(each)) for each in (functions, sets))
        edges = [
            _CHANCE * tf.square(tf.sqrt(tf.nn.relu(size)) + tf.sqrt(tf.nn.relu(count * each)) + 1)
            for count, each in zip(counts, (1.0, size), strict=True)
        ]
        strengths = self.seen * (
            tf.matmul(of_means, of_means, transpose_b=True) / edges[0]
            + tf.reduce_sum(of_spreads @ of_spreads, axis=0) / edges[1]
        )
        back = tf.stop_gradient(tf.matmul(white, _above_one(strengths), transpose_a=True))
        self.projection.assign(tf.matmul(back, factor, transpose_b=True))
        return (
            tf.reduce_sum(tf.stop_gradient(back @ of_means) * means)
            + tf.reduce_sum(tf.stop_gradient(back @ of_spreads @ white) * spreads) / 2
        )

    def erased(self, code: tf.Tensor) -> tf.Tensor:
        return code - self.share * (code @ self.projection.value)

    def whitened(self, output: tf.Tensor, gain: tf.Tensor, noise: float) -> tf.Tensor:
        """An erased and scaled code, in units of the covariance that it has with its noise."""
        kept = gain * self.erased(tf.eye(output.shape[1]))
        covariance = tf.matmul(kept, self.covariance.value @ kept, transpose_a=True)
        white = scaling.whitening(covariance, 1e-4, noise**2)[1]
        return tf.matmul(output, white, transpose_b=True)


def _summed(functions: tf.Tensor) -> tf.Tensor:
    dealt = tf.reshape(functions, (-1, _SLOTS // _SETS, _SETS))
    used = tf.reduce_sum(tf.cast(tf.reduce_any(dealt != 0, axis=0), tf.float32), axis=0)
    return tf.math.divide_no_nan(tf.reduce_sum(dealt, axis=1), tf.sqrt(used))


def _above_one(matrix: tf.Tensor) -> tf.Tensor:
    """A smooth projection on the eigenvectors whose eigenvalue λ passes 1: λ⁴ / (1 + λ⁴)."""
    square = tf.cast(matrix, tf.float64) @ tf.cast(matrix, tf.float64)
    fourth, eye = square @ square, tf.eye(matrix.shape[0], dtype=tf.float64)
    eye *= 1 + 1e-14 * tf.linalg.trace(fourth)  # or rounding could make the sum indefinite
    return tf.cast(tf.linalg.cholesky_solve(tf.linalg.cholesky(fourth + eye), fourth), tf.float32)


def cosines(numbers: tf.Tensor) -> tf.Tensor:
    """Of each column's ranks in the batch, the slowest first."""
    angles = (leaks.ranks(numbers) + 1) * (math.pi / 2)
    return tf.concat([math.sqrt(2) * tf.cos(k * angles) for k in range(1, _COSINES + 1)], axis=1)


def likeness(about: tf.Tensor, weights: tf.Tensor, *, numeric: bool) -> tf.Tensor:
    """Σₖ φₖ(sᵢ) φₖ(sⱼ), for orthonormal functions φ of s, but for a constant."""
    shares = batches.shares_of(weights)
    if not numeric:
        alike = leaks.equal(about)
        return tf.math.divide_no_nan(alike, tf.linalg.matvec(alike, shares))
    found = cosines(about)
    covariance = batches.covariance(found, shares, 0.0) + 0.01 * tf.eye(found.shape[1])
    white = batches.whitened(found, shares, covariance)
    return tf.matmul(white, white, transpose_b=True)
