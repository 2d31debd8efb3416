"""A whitening matrix as free weights: log-scales on the diagonal, row-relative entries below."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

# Caps a pair's MI near 16 nats, so that y = x still has a density.
_RIDGE = 1e-14


def whitening_of(covariance: np.ndarray) -> np.ndarray:
    """Lower-triangular W with W Σ Wᵀ = I."""
    eye = np.eye(covariance.shape[-1])
    for ridge in (_RIDGE, 1e-11, 1e-8):
        try:
            factor = np.linalg.cholesky(covariance * (1 + ridge * eye) + 1e-200 * eye)
        except np.linalg.LinAlgError:
            continue
        return np.linalg.inv(factor) * np.tri(len(eye))
    raise np.linalg.LinAlgError("The covariance is not positive definite.")


def pack(whitening: np.ndarray) -> np.ndarray:
    diagonal = np.diagonal(whitening, axis1=-2, axis2=-1)[..., None]
    return np.tril(whitening / diagonal, -1) + np.log(diagonal) * np.eye(whitening.shape[-1])


def unpack(free: tf.Tensor) -> tf.Tensor:
    size, dtype = free.shape[-1], free.dtype.as_numpy_dtype
    eye, below = np.eye(size, dtype=dtype), np.tri(size, k=-1, dtype=dtype)
    return tf.exp(tf.reduce_sum(free * eye, axis=-1, keepdims=True)) * (free * below + eye)
