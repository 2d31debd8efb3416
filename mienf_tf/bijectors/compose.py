"""Bijectors made of other bijectors."""

from __future__ import annotations

from collections import abc

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.bijectors.vector import VectorBijector, for_each_row, forward_and_log_det


class Sequence(VectorBijector):
    """Applies `steps` from first to last. With none it is the identity."""

    def __init__(self, steps: abc.Sequence[tfp.bijectors.Bijector]) -> None:
        super().__init__(dict(locals()))
        self._steps = tuple(steps)

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        total = for_each_row(0.0, x)
        for step in self._steps:
            x, log_det = forward_and_log_det(step, x)
            total += log_det
        return x, total

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        for step in reversed(self._steps):
            y = step.inverse(y)
        return y


class Joint(VectorBijector):
    """The product f_X × f_Y × …: each block of coordinates has its own bijector.

    The Jacobian is block-diagonal, so the MI between the blocks is unchanged.
    """

    def __init__(
        self, blocks: abc.Sequence[tfp.bijectors.Bijector], sizes: abc.Sequence[int]
    ) -> None:
        super().__init__(dict(locals()))
        if len(blocks) != len(sizes):
            raise ValueError(f"Got {len(blocks)} bijectors for {len(sizes)} block sizes.")
        self._blocks, self._sizes = tuple(blocks), tuple(sizes)

    def by_block(self, parts: abc.Sequence[tf.Tensor]) -> list[tuple[tf.Tensor, tf.Tensor]]:
        """Each block's values and log-determinant, for rows that are already split."""
        return [forward_and_log_det(*each) for each in zip(self._blocks, parts, strict=True)]

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        values, log_dets = zip(*self.by_block(tf.split(x, self._sizes, axis=-1)), strict=True)
        return tf.concat(values, axis=-1), tf.add_n(log_dets)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        parts = zip(self._blocks, tf.split(y, self._sizes, axis=-1), strict=True)
        return tf.concat([block.inverse(part) for block, part in parts], axis=-1)


class InPrecision(VectorBijector):
    """Runs `inner` in `precision`, and answers in the precision it was asked in."""

    def __init__(self, inner: tfp.bijectors.Bijector, precision: str) -> None:
        super().__init__(dict(locals()))
        self._inner, self._precision = inner, precision

    def forward_and_log_det(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        y, log_det = forward_and_log_det(self._inner, tf.cast(x, self._precision))
        return tf.cast(y, x.dtype), tf.cast(log_det, x.dtype)

    def _inverse(self, y: tf.Tensor) -> tf.Tensor:
        return tf.cast(self._inner.inverse(tf.cast(y, self._precision)), y.dtype)
