"""Draws a sample from a `tf.data.Dataset`. It is kept, so a reshuffle cannot mix up folds."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mienf_tf.data import limits, names
from mienf_tf.data.table import Piece
from mienf_tf.data.weights import require_usable
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice
from mienf_tf.options import Stream

#: Some rows of each side in float64, and perhaps their "weights".
_Chunk = dict[str, np.ndarray]
# Batches are joined into chunks of about this many values, whatever their own size.
_CHUNK_VALUES = 1_000_000


class Drawn(NamedTuple):
    rows: _Chunk
    #: The rows with a weight other than 0, those of them that can be used, and each part's gaps.
    counted: int
    usable: int
    gaps: _Chunk
    notes: list[Notice]
    #: As a `Table` has them: where each row went if all were kept, and else the way back to all.
    source: np.ndarray | None
    again: Callable[[], Iterator[Piece]] | None


def sample_of(dataset: Any, missing: str, seed: int) -> Drawn:
    """Reads all rows once, keeping a uniform sample of them in their order."""
    _require_usable(dataset)
    rng, held, absent = Stream.SUBSAMPLE.rng(seed), list[_Chunk](), dict[str, Any]()
    total = counted = usable = room = 0
    for chunk in _chunks(dataset, missing):
        width = sum(math.prod(values.shape[1:]) for values in chunk.values())
        room = int(np.clip(limits.FIT_VALUES // width, limits.MIN_FIT_ROWS, limits.FIT_ROWS))
        counts, good = _counted(chunk), _usable(chunk, missing)
        for name, values in chunk.items():
            absent[name] = absent.get(name, 0) + np.sum(~np.isfinite(_flat(values)[counts]), axis=0)
        drawn = {"lot": rng.random(len(good)), "place": total + np.arange(len(good))}
        held.append({name: values[good] for name, values in (chunk | drawn).items()})
        total, counted, usable = total + len(good), counted + counts.sum(), usable + good.sum()
        if total > limits.MAX_ROWS:
            raise InputError(f"The data goes on past {limits.MAX_ROWS:,} rows. Is it endless?")
        if sum(len(piece["lot"]) for piece in held) > 2 * room or len(held) > 1000:
            held = [_lowest_lots(held, room)]
    if not total:
        raise InputError("The dataset is empty.")
    rows = _lowest_lots(held, room)
    places, _ = rows.pop("place"), rows.pop("lot")
    if usable == len(places):
        source = np.full(total, -1)
        source[places] = np.arange(len(places))
        return Drawn(rows, counted, usable, absent, [], source, None)

    def again() -> Iterator[Piece]:
        for chunk in _chunks(dataset, missing):
            yield [_flat(chunk[n]) for n in names.SIDES if n in chunk], _usable(chunk, missing)

    text = f"The model was fitted on a random {len(places):,} of the {usable:,} rows."
    return Drawn(rows, counted, usable, absent, [Notice("sampled_rows", text)], None, again)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))


def _counted(chunk: _Chunk) -> np.ndarray:
    return chunk["weights"][:, 0] != 0 if "weights" in chunk else np.ones(len(chunk["x"]), bool)


def _usable(chunk: _Chunk, missing: str) -> np.ndarray:
    checked = [] if missing == "keep" else chunk.values()
    finite = (np.isfinite(_flat(values)).all(axis=1) for values in checked)
    return np.logical_and.reduce([_counted(chunk), *finite])


def _joined(chunks: list[_Chunk]) -> _Chunk:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _lowest_lots(chunks: list[_Chunk], room: int) -> _Chunk:
    joined = _joined(chunks)
    chosen = np.sort(np.argsort(joined["lot"], kind="stable")[:room])
    return {name: values[chosen] for name, values in joined.items()}


def _chunks(dataset: Any, missing: str) -> Iterator[_Chunk]:
    options = sys.modules["tensorflow"].data.Options()
    options.autotune.enabled = False  # it rounds an iterator's life up to 2.5, 5 or 10 seconds
    waiting, shapes, held = list[_Chunk](), dict[str, tuple[int, ...]](), 0
    for element in dataset.with_options(options).as_numpy_iterator():
        batch = {name: np.asarray(v, float) for name, v in names.of_batch(element).items()}
        if (weights := batch.pop("weight", None)) is not None:
            if weights.size != len(weights):
                raise InputError(
                    f"Expected one weight for each row, and got shape {weights.shape}."
                )
            require_usable(weights, missing)
            batch["weights"] = weights.reshape(-1, 1)
        found = {name: values.shape for name, values in batch.items()}
        shapes = shapes or {name: shape[1:] for name, shape in found.items()}
        if found != {name: (len(batch["x"]), *shape) for name, shape in shapes.items()}:
            raise InputError(f"A batch has the shapes {found}, unlike the first or each other.")
        waiting.append(batch)
        if (held := held + sum(values.size for values in batch.values())) >= _CHUNK_VALUES:
            yield _joined(waiting)
            waiting, held = [], 0
    if waiting:
        yield _joined(waiting)


def _require_usable(dataset: Any) -> None:
    tf = sys.modules["tensorflow"]
    if _is_endless(dataset):
        raise InputError("The dataset is endless. Remove .repeat(), or end it with .take(n).")
    specs = [s for s in tf.nest.flatten(dataset.element_spec) if isinstance(s, tf.TensorSpec)]
    if any(spec.dtype == tf.string for spec in specs):
        raise InputError("The dataset holds strings. Map its labels to whole numbers first.")
    if any(spec.shape.rank == 0 for spec in specs):
        raise InputError("The dataset yields single rows. Call .batch(256) on it first.")


def _is_endless(dataset: Any) -> bool:
    """Also sees an endless source behind a filter, which hides it from `cardinality`."""
    tf = sys.modules["tensorflow"]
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
