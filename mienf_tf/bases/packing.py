"""A whitening matrix as free weights: log-scales on the diagonal, row-relative entries below."""

from __future__ import annotations

import numpy as np
import tensorflow as tf


def pack(whitening: np.ndarray) -> np.ndarray:
    diagonal = np.diagonal(whitening, axis1=-2, axis2=-1)[..., None]
    return np.tril(whitening / diagonal, -1) + np.log(diagonal) * np.eye(whitening.shape[-1])


def unpack(free: tf.Tensor) -> tf.Tensor:
    size, dtype = free.shape[-1], free.dtype.as_numpy_dtype
    eye, below = np.eye(size, dtype=dtype), np.tri(size, k=-1, dtype=dtype)
    return tf.exp(tf.reduce_sum(free * eye, axis=-1, keepdims=True)) * (free * below + eye)
