"""Affine bijectors."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import VectorBijector, for_each_row

# Larger groups of reflections cost arithmetic, and more groups cost compilation.
_GROUP_SIZE, _MAX_GROUPS = 64, 16


class ShiftScale(VectorBijector):
    """y = (x − loc) · exp(log_scale), coordinate by coordinate."""

    def __init__(self, loc: tf.Tensor, log_scale: tf.Tensor) -> None:
        super().__init__(dict(locals()))
        self._loc, self._log_scale = loc, log_scale

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        log_det = for_each_row(tf.reduce_sum(self._log_scale, axis=-1), x)
        return (x - self._loc) * tf.exp(self._log_scale), log_det

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        return y * tf.exp(-self._log_scale) + self._loc


class Linear(VectorBijector):
    """y = (x − loc) · matrix, for an invertible matrix.

    `log_det` is log |det matrix|. Pass it where it is known: XLA has no determinant.
    """

    def __init__(
        self, matrix: tf.Tensor, *, loc: tf.Tensor | float = 0.0, log_det: tf.Tensor | None = None
    ) -> None:
        super().__init__(dict(locals()))
        self._matrix, self._loc = matrix, loc
        self._log_det = tf.linalg.slogdet(matrix)[1] if log_det is None else log_det

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return times(x - self._loc, self._matrix), for_each_row(self._log_det, x)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        return times(y, tf.linalg.inv(self._matrix)) + self._loc


class Reflections(VectorBijector):
    """Reflects a row along each of an even number of `normals`, from the last to the first.

    Each group of them acts at once, in compact WY form. The product of all is never formed,
    since that takes d³ operations at every step.
    """

    def __init__(self, normals: tf.Tensor) -> None:
        super().__init__(dict(locals()))
        count, dtype = normals.shape[0], normals.dtype.as_numpy_dtype
        groups = min(-(-count // _GROUP_SIZE), _MAX_GROUPS)
        length = 2 * -(-count // (2 * groups))
        # The rows that fill the last group are equal, so they cancel in pairs.
        filled = tf.pad(normals, [[0, groups * length - count], [0, 0]], constant_values=1.0)
        grouped = tf.reshape(filled, [groups, length, normals.shape[1]])
        mask = np.tri(length, dtype=dtype) - np.eye(length, dtype=dtype) / 2
        triangles = tf.matmul(grouped, grouped, transpose_b=True) * mask
        inverses = tf.linalg.triangular_solve(triangles, tf.eye(length, None, [groups], dtype))
        self._groups = list(zip(tf.unstack(grouped), tf.unstack(inverses), strict=True))

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        for normals, inverse in reversed(self._groups):
            x -= times(times(times(x, tf.transpose(normals)), inverse), normals)
        return x, for_each_row(0.0, x)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        for normals, inverse in self._groups:
            y -= times(times(times(y, tf.transpose(normals)), tf.transpose(inverse)), normals)
        return y


def times(x: tf.Tensor, matrix: tf.Tensor) -> tf.Tensor:
    """x · matrix over the last axis, for any leading axes."""
    return tf.matmul(x, matrix) if x.shape.rank == 2 else tf.tensordot(x, matrix, 1)


def dense(x: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
    """A dense layer whose bias is the kernel's last row.

    XLA's sum for a bias's gradient is slow on a CPU, and every weight adds to the cost of a call.
    """
    return times(tf.concat([x, tf.ones_like(x[..., :1])], axis=-1), kernel)
