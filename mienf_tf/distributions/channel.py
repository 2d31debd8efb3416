"""MI through added Gaussian noise, whose output's density is a mixture over the rows.

With a row's own centre in that mixture a mean of logs errs one way, and without it the other.
Counted as half, it has no bias to first order. All values are in units of the noise's spread.
"""

from __future__ import annotations

import tensorflow as tf

from mienf_tf.distributions import batches

# Logs of ratios are kept where exp is neither slow nor infinite in float32.
_LOG_LIMIT = 60.0


def density_ratios(centres: tf.Tensor, noise: tf.Tensor, first: int = 0) -> tf.Tensor:
    """[noisy rows, centres]: each one's density under each other centre, over that under its own.

    The rows of `noise` belong to the centres from `first` on. A row's own entry is 0.
    """
    # In float64, since a GPU's TF32 would blur the differences of these large products.
    kind, centres, noise = centres.dtype, tf.cast(centres, tf.float64), tf.cast(noise, tf.float64)
    own = centres[first : first + tf.shape(noise)[0]]
    halves = tf.reduce_sum(tf.square(centres), axis=1) / 2
    own_log = tf.reduce_sum(own * (own / 2 + noise), axis=1, keepdims=True)
    logs = tf.cast(tf.matmul(own + noise, centres, transpose_b=True) - halves - own_log, kind)
    ratios = tf.exp(tf.clip_by_value(logs, -_LOG_LIMIT, _LOG_LIMIT))
    is_own = first + tf.range(tf.shape(noise)[0])[:, None] == tf.range(tf.shape(centres)[0])
    return tf.where(is_own, tf.zeros((), ratios.dtype), ratios)


def pmi_with_input(others: tf.Tensor, count: tf.Tensor, itself: tf.Tensor | float) -> tf.Tensor:
    """From the sum of a row's ratios, the `count` of those `others`, and its own weight."""
    return tf.math.log((count + itself) / (others + itself))


def gaussian_limit(centres: tf.Tensor) -> tf.Tensor:
    """No input with this covariance passes more nats through the noise."""
    centred = centres - tf.reduce_mean(centres, axis=0)
    rows, size = centred.shape
    smaller = tf.matmul(centred, centred, transpose_a=size <= rows, transpose_b=size > rows)
    return batches.half_log_det(tf.eye(min(rows, size), dtype=centres.dtype) + smaller / rows)
