"""Reads a `tf.data.Dataset` as chunks of rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import tensorflow as tf

from mienf_tf.data.sample import Chunk, Discrete, Sample, from_chunks, read_sides
from mienf_tf.data.side import as_side
from mienf_tf.data.weights import require_usable
from mienf_tf.errors import InputError
from mienf_tf.training import feeding

# Batches are joined into chunks of about this many values, whatever their own size.
_CHUNK_VALUES = 1_000_000


def prepare_stream(
    dataset: tf.data.Dataset,
    *,
    discrete: Discrete,
    missing: str,
    order: str,
    seed: int,
    time_limit: float | None,
) -> Sample:
    """Draws the sample to fit on. It stays in memory, so a reshuffle cannot mix up its folds."""
    if _is_endless(dataset):
        raise InputError("The dataset is endless. Remove .repeat(), or end it with .take(n).")
    if any(
        getattr(spec, "dtype", None) == tf.string for spec in tf.nest.flatten(dataset.element_spec)
    ):
        raise InputError("The dataset holds strings. Map its labels to whole numbers first.")
    batches = feeding.as_dataset(dataset)
    first = {name: values.numpy() for name, values in feeding.first_rows(batches, 1).items()}
    sides = read_sides({name: first[name] for name in feeding.SIDES if name in first}, discrete)
    if "weight" in first:
        sides["weights"] = as_side("weights", first["weight"])

    def chunks() -> Iterator[Chunk]:
        waiting: list[Chunk] = []
        held = 0
        for batch in batches.as_numpy_iterator():
            if "weight" in batch:
                batch["weights"] = batch.pop("weight").reshape(-1, 1)
                require_usable(batch["weights"], missing)
            found = {name: values.shape for name, values in batch.items()}
            if found != {name: (len(batch["x"]), *side.shape) for name, side in sides.items()}:
                raise InputError(f"A batch has the shapes {found}, unlike the first or each other.")
            waiting.append(batch)
            held += sum(values.size for values in batch.values())
            if held >= _CHUNK_VALUES:
                yield joined(waiting)
                waiting, held = [], 0
        if waiting:
            yield joined(waiting)

    def joined(waiting: list[Chunk]) -> Chunk:
        return {
            name: np.concatenate([batch[name] for batch in waiting]).reshape(-1, len(side.columns))
            for name, side in sides.items()
        }

    return from_chunks(
        sides, chunks, missing=missing, order=order, seed=seed, time_limit=time_limit
    )


def _is_endless(dataset: tf.data.Dataset) -> bool:
    """Also sees an endless source behind a filter, which hides it from `cardinality`."""
    count = dataset.cardinality()
    if count != tf.data.UNKNOWN_CARDINALITY:
        return bool(count == tf.data.INFINITE_CARDINALITY)
    kind = type(dataset).__name__
    if "Repeat" in kind and int(getattr(dataset, "_count", 0)) < 0:
        return True
    sources = [_is_endless(source) for source in dataset._inputs()]
    if "Take" in kind or not sources:
        return False
    return all(sources) if "Zip" in kind else any(sources)
