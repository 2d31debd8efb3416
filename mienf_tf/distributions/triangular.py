"""Algebra on whitening matrices: lower-triangular W with W Σ Wᵀ = I.

Densities need no triangular solve in this form, which keeps training steps cheap.
"""

from __future__ import annotations

import tensorflow as tf


def invert(triangle: tf.Tensor) -> tf.Tensor:
    """The inverse of a lower-triangular matrix."""
    eye = tf.eye(triangle.shape[-1], dtype=triangle.dtype) + tf.zeros_like(triangle)
    return tf.linalg.triangular_solve(triangle, eye) if triangle.shape[-1] else triangle


def log_det(whitening: tf.Tensor) -> tf.Tensor:
    """log det W."""
    diagonal = tf.reduce_sum(whitening * tf.eye(whitening.shape[-1], dtype=whitening.dtype), -1)
    return tf.reduce_sum(tf.math.log(diagonal), axis=-1)


def of_tail(whitening: tf.Tensor, start: int) -> tf.Tensor:
    """The whitening matrix of the coordinates from `start` on, with the others integrated out."""
    if start in (0, whitening.shape[-1]):
        return whitening[..., start:, start:]
    rows = invert(whitening)[..., start:, :]
    return invert(tf.linalg.cholesky(tf.matmul(rows, rows, transpose_b=True)))
