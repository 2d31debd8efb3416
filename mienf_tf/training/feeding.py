"""Turns whatever `fit`, `evaluate` and `predict` are handed into float64 batches.

Keras would round float64 arrays to float32, and read an (x, y) pair as input and target.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.data import names
from mienf_tf.errors import InputError

Batch = dict[str, tf.Tensor]
_DEFAULT_BATCH_ROWS = 256


def as_batch(data: Any) -> Batch:
    """Float64 tensors by name, in which a side has at least one axis after the rows."""
    batch = {}
    for name, values in names.of_batch(data).items():
        if not tf.is_tensor(values):
            values = np.asarray(values, np.float64)
        values = tf.cast(values, tf.float64)
        if name == "weight" and values.shape[1:].num_elements() not in (1, None):
            raise InputError(f"Expected one weight for each row, and got shape {values.shape}.")
        values = tf.reshape(values, [-1]) if name == "weight" else values
        batch[name] = values[:, None] if name in names.SIDES and values.shape.rank == 1 else values
    return batch


def checked(x: Any, y: Any = None, weight: Any = None) -> Batch:
    """Whole arrays as one batch, refused if they are ragged or not finite."""
    batch = as_batch(
        names.of_batch(x if y is None else (x, y)) | ({} if weight is None else {"weight": weight})
    )
    lengths = {name: len(values) for name, values in batch.items()}
    if len(set(lengths.values())) > 1 or not lengths["x"]:
        raise InputError(f"Expected the same positive number of rows in each, and got {lengths}.")
    for name, values in batch.items():
        if bad := np.count_nonzero(~np.isfinite(values)):
            raise InputError(f"{name} holds {bad} NaN or infinite values. Drop or fill those rows.")
    if "weight" in batch and np.any(batch["weight"] < 0):
        raise InputError("Sample weights must not be negative.")
    return batch


def resampled(batch: Batch) -> Batch:
    """Weighted rows as unweighted ones, each repeated in proportion, for a closed-form start."""
    if "weight" not in batch:
        return batch
    weight = batch["weight"].numpy()
    if not (count := np.count_nonzero(weight > 0)):
        raise InputError("The first rows all have weight 0, so the model cannot take a start.")
    rows = np.searchsorted(np.cumsum(weight), (np.arange(count) + 0.5) * weight.sum() / count)
    return {name: tf.gather(values, rows) for name, values in batch.items() if name != "weight"}


def as_dataset(
    x: Any, y: Any = None, weight: Any = None, batch_size: int | None = None, shuffle: bool = False
) -> tf.data.Dataset:
    """A dataset of batches, from arrays or from a dataset that is batched already."""
    if batch_size is not None and (not isinstance(batch_size, int | np.integer) or batch_size < 1):
        raise InputError(
            "batch_size must be a positive whole number. To predict, pass (x, y) as one pair."
        )
    options = tf.data.Options()
    # Autotuning rounds an iterator's life up to 2.5, 5 or 10 seconds.
    options.autotune.enabled = False
    if isinstance(x, tf.data.Dataset):
        if y is not None or weight is not None:
            raise InputError("A dataset carries both sides: pass no y or sample_weight beside it.")
        specs = [
            spec for spec in tf.nest.flatten(x.element_spec) if isinstance(spec, tf.TensorSpec)
        ]
        if any(spec.shape.rank == 0 for spec in specs):
            raise InputError("The dataset yields single rows. Call .batch(256) on it first.")
        read = tf.autograph.experimental.do_not_convert(lambda *data: as_batch(data))
        return x.map(read).with_options(options)
    arrays = checked(x, y, weight)
    rows, step = len(arrays["x"]), batch_size or _DEFAULT_BATCH_ROWS

    # Whole batches at a time: tf.data takes longer over single rows than a training step does.
    @tf.autograph.experimental.do_not_convert
    def epoch(seed: tf.Tensor) -> tf.data.Dataset:
        order = tf.range(rows, dtype=tf.int64)
        if shuffle:
            order = tf.random.experimental.stateless_shuffle(order, [seed, 0])

        def batch(start: tf.Tensor) -> Batch:
            return {name: tf.gather(v, order[start : start + step]) for name, v in arrays.items()}

        return tf.data.Dataset.range(0, rows, step).map(
            tf.autograph.experimental.do_not_convert(batch)
        )

    # Rewriting this small pipeline for each epoch would take longer than ten steps.
    options.experimental_optimization.apply_default_optimizations = False
    # Seeded, so that all workers agree on the batches.
    seeds = tf.data.Dataset.random(seed=0, rerandomize_each_iteration=True).take(1)
    options.experimental_distribute.auto_shard_policy = tf.data.experimental.AutoShardPolicy.DATA
    counted = tf.data.experimental.assert_cardinality(-(-rows // step))
    return seeds.flat_map(epoch).apply(counted).with_options(options)


def first_rows(dataset: tf.data.Dataset, count: int) -> Batch:
    """At least `count` rows that carry weight from the front of a dataset, or all of it."""
    batches, rows = [], 0
    for batch in dataset:
        batches.append(batch)
        rows += int(np.count_nonzero(batch["weight"])) if "weight" in batch else len(batch["x"])
        if rows >= count:
            break
    if not sum(len(batch["x"]) for batch in batches):
        raise InputError("The dataset is empty.")
    return {name: tf.concat([batch[name] for batch in batches], axis=0) for name in batches[0]}


def split_off(x: Any, y: Any, weight: Any, share: float) -> tuple[Batch, Batch]:
    """Arrays cut in two, with the last `share` of the rows in the second part."""
    if isinstance(x, tf.data.Dataset) or not 0 < share < 1:
        raise InputError("validation_split is a share between 0 and 1, and needs arrays.")
    arrays = checked(x, y, weight)
    cut = int(len(arrays["x"]) * (1 - share))
    return {n: v[:cut] for n, v in arrays.items()}, {n: v[cut:] for n, v in arrays.items()}


def count_rows(dataset: tf.data.Dataset, most: int) -> int:
    """It stops reading once it has `most`."""
    rows = 0
    for batch in dataset:
        if (rows := rows + len(batch["x"])) >= most:
            break
    return rows
