"""What both layers are called on: checked, in float32, and joined over replicas."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import tensorflow as tf

from mienf_tf.errors import InputError


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real)


def require_code(shape: Any, layer: str, name: str) -> int:
    """Its length."""
    is_shape = isinstance(shape, tuple | list) and all(n is None or type(n) is int for n in shape)
    if not is_shape or len(shape) != 2 or not shape[1]:
        raise InputError(
            f"{layer} takes {name} of shape (rows, length), and got {shape}. Flatten or pool it."
        )
    return shape[1]


def require_same_rows(**tensors: Any) -> None:
    counts = {name: t.shape[0] for name, t in tensors.items() if t is not None and t.shape[0]}
    if len(set(counts.values())) > 1:
        raise InputError(f"These need the same number of rows, and have {counts}.")


def weights_of(sample_weight: Any, code: tf.Tensor) -> tf.Tensor:
    if sample_weight is None:
        return tf.ones(tf.shape(code)[:1])
    return tf.reshape(tf.cast(sample_weight, tf.float32), tf.shape(code)[:1])


def joined(parts: Sequence[tf.Tensor]) -> tuple[list[tf.Tensor], slice]:
    """The rows of all replicas, and where this one's lie among them.

    TensorFlow's `all_gather` has wrong gradients for batches of unequal sizes, and sums do not.
    """
    context = tf.distribute.get_replica_context()
    if context is None or context.num_replicas_in_sync == 1:
        return list(parts), slice(None)
    place, rows = context.replica_id_in_sync_group, tf.shape(parts[0])[0]
    own = tf.one_hot(place, context.num_replicas_in_sync) * tf.cast(rows, tf.float32)
    counts = tf.cast(context.all_reduce("SUM", own), tf.int32)
    before, after = tf.reduce_sum(counts[:place]), tf.reduce_sum(counts[place + 1 :])
    whole = []
    for part in parts:
        padded = tf.pad(part, [[before, after]] + [[0, 0]] * (part.shape.rank - 1))
        whole.append(tf.ensure_shape(context.all_reduce("SUM", padded), [None, *part.shape[1:]]))
    return whole, slice(before, before + rows)
