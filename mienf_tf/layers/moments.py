"""A wide code's leak, from how its moments differ with s.

A batch's mixture needs rows that overlap, and past a few columns none do. But for a weak leak the
MI is half of Pearson's χ², which splits by order: means, covariances, and so on. With whitened
codes a, order m has the kernel (aᵢ · aⱼ)ᵐ / m!. Its sum over pairs of rows with a like s is a
U-statistic, which has no bias at any width (Székely and Rizzo, 2014).
"""

from __future__ import annotations

import tensorflow as tf

from mienf_tf.distributions import batches
from mienf_tf.layers import scaling

#: Means, a row's length, covariances, and the shapes of three and of four columns.
READINGS = 5


def _u_centred(likeness: tf.Tensor, shares: tf.Tensor) -> tf.Tensor:
    """Weights of the pairs of different rows, which sum to about 0 along each row."""
    pairs = shares[:, None] * shares * (1 - tf.eye(tf.shape(shares)[0]))
    totals = tf.reduce_sum(pairs, axis=1)
    for _ in range(2):
        means = tf.math.divide_no_nan(tf.reduce_sum(pairs * likeness, axis=1), totals)
        likeness -= means[:, None] + means - tf.reduce_sum(shares * means)
    return pairs * likeness


def readings(
    white: tf.Tensor, likeness: tf.Tensor, weights: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each of the `READINGS` in nats, and its variance if nothing leaks.

    `likeness` is Σₖ φₖ(sᵢ) φₖ(sⱼ), for orthonormal functions φ of s.
    """
    shares = batches.shares_of(weights)
    white = batches.centred(white, shares)
    products, pairs = tf.matmul(white, white, transpose_b=True), _u_centred(likeness, shares)
    squares = tf.reduce_sum(tf.square(white), axis=1, keepdims=True)
    # The noise makes up the rest of each unit variance, and blurs a length by this much.
    size = float(white.shape[1])
    signal = tf.reduce_sum(shares[:, None] * squares) / size
    moments = scaling.moments(squares, weights)
    blur = 2 * size * tf.nn.relu(1 - tf.square(tf.minimum(signal, 1.0)))
    lengths = (squares - moments[0]) * tf.math.rsqrt(moments[1] + blur + 1e-6)
    others = shares[:, None] * shares * (1 - tf.eye(tf.shape(shares)[0]))
    second = tf.reduce_sum(others * tf.square(products))
    # Hermite polynomials of the products leave out what lower orders have counted.
    kernels = tf.stack(
        [
            products,
            lengths * tf.transpose(lengths),
            (tf.square(products) - second) / 2,
            products * (tf.square(products) - 3 * second) / 6,
            (tf.square(tf.square(products) - 3 * second) - 6 * tf.square(second)) / 24,
        ]
    )
    terms = kernels * pairs / 2
    return tf.reduce_sum(terms, axis=(1, 2)), 2 * tf.reduce_sum(tf.square(terms), axis=(1, 2))


def total(found: tf.Tensor, errors: tf.Tensor, errors_off: float | tf.Tensor) -> tf.Tensor:
    """Of mean readings, less so many of their standard errors. A length is also a covariance."""
    means, lengths, covariances, *shapes = tf.unstack(tf.nn.relu(found - errors_off * errors))
    half = means + tf.maximum(lengths, covariances) + tf.add_n(shapes)
    return half * (1 + 2 * half)  # a strong leak has more MI than its first orders show
