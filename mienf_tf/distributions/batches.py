"""Weighted moments of a batch of [rows, columns], which gradients pass through."""

from __future__ import annotations

import tensorflow as tf


def shares_of(weight: tf.Tensor) -> tf.Tensor:
    """The rows' weights, scaled to a sum of 1."""
    return tf.math.divide_no_nan(weight, tf.reduce_sum(weight))


def centred(values: tf.Tensor, shares: tf.Tensor) -> tf.Tensor:
    return values - tf.reduce_sum(shares[:, None] * values, axis=0)


def covariance(values: tf.Tensor, shares: tf.Tensor, ridge: float) -> tf.Tensor:
    """With each variance raised by this share of itself, and never 0."""
    values = centred(values, shares)
    found = tf.matmul(values * shares[:, None], values, transpose_a=True)
    eye = tf.eye(values.shape[1], dtype=values.dtype)
    return found * (1 + ridge * eye) + 1e-12 * eye


def squared_distances(values: tf.Tensor) -> tf.Tensor:
    """[rows, rows]. Rounding may leave one a little below 0."""
    squares = tf.reduce_sum(tf.square(values), axis=1)
    return squares[:, None] + squares - 2 * tf.matmul(values, values, transpose_b=True)


def half_log_det(matrix: tf.Tensor) -> tf.Tensor:
    """Of a covariance: its Gaussian's entropy, up to a constant."""
    return tf.reduce_sum(tf.math.log(tf.linalg.diag_part(tf.linalg.cholesky(matrix))))


def whitened(values: tf.Tensor, shares: tf.Tensor, matrix: tf.Tensor) -> tf.Tensor:
    """By their covariance `matrix`."""
    columns = tf.transpose(centred(values, shares))
    return tf.transpose(tf.linalg.triangular_solve(tf.linalg.cholesky(matrix), columns))
