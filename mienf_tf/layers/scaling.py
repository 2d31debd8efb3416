"""Standardising a batch, with running moments for when there is none."""

from __future__ import annotations

import tensorflow as tf

from mienf_tf.distributions import batches

# Beside a batch, the running moments count as so many rows, which steadies a short last one.
_PRIOR_ROWS = 2.0
_LEAST_VARIANCE = 1e-8


def draws(weights: tf.Tensor) -> tf.Tensor:
    """Kish's (1965) effective number of rows."""
    return tf.math.divide_no_nan(tf.reduce_sum(weights) ** 2, tf.reduce_sum(weights**2))


def moments(values: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
    """[2, columns]: the means and the variances."""
    shares = batches.shares_of(weights)[:, None]
    mean = tf.reduce_sum(shares * values, axis=0)
    return tf.stack([mean, tf.reduce_sum(shares * tf.square(values - mean), axis=0)])


def pooled(first: tf.Tensor, second: tf.Tensor, share: tf.Tensor) -> tf.Tensor:
    """The `moments` of a mixture that has this `share` of the second."""
    between = share * (1 - share) * tf.square(first[0] - second[0])
    return first + share * (second - first) + tf.stack([tf.zeros_like(between), between])


def steadied(found: tf.Tensor, rows: tf.Tensor, running: tf.Tensor, seen: tf.Tensor) -> tf.Tensor:
    """The moments `found` in a batch of so many `rows`, drawn towards those of the rows `seen`."""
    prior = tf.minimum(seen, _PRIOR_ROWS)
    return pooled(found, running, tf.math.divide_no_nan(prior, prior + rows))


def standardised(values: tf.Tensor, by: tf.Tensor) -> tf.Tensor:
    return (values - by[0]) * tf.math.rsqrt(by[1] + _LEAST_VARIANCE)


def whitening(covariance: tf.Tensor, share: float, floor: float) -> tuple[tf.Tensor, tf.Tensor]:
    """A Cholesky factor and its inverse, once each variance has grown by a share and a floor."""
    eye = tf.eye(covariance.shape[0], dtype=covariance.dtype)
    factor = tf.linalg.cholesky(covariance * (1 + share * eye) + floor * eye)
    return factor, tf.linalg.triangular_solve(factor, eye)
