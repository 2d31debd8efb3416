"""Two tables, one above the other, on the columns that they share."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import containers, limits
from mienf_tf.data.names import select, unique_names
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import listed

NAMES = ("before", "after")
# With order="series", each table is cut into so many blocks.
_BLOCKS = 20


def as_one(before: Any, after: Any, groups: Any, weights: Any, order: str) -> tuple[Any, ...]:
    """The rows of both, which table each is from, and their groups and weights."""
    frames = _frames_of(before, after)
    counts = [len(frame) for frame in frames]
    if min(counts) < limits.MIN_ROWS:
        raise TooFewRowsError(
            f"Too few rows: before has {counts[0]} and after {counts[1]}, and each needs "
            f"{limits.MIN_ROWS}."
        )
    which = np.repeat([0, 1], counts)
    groups, weights = _taken(frames, groups, "groups"), _taken(frames, weights, "weights")
    if order == "series" and groups is None:
        blocks = [np.arange(count) * _BLOCKS // count for count in counts]
        groups = np.concatenate(blocks) + _BLOCKS * which
    elif order == "series":
        raise InputError('Pass `groups` or order="series", not both.')
    return _stacked(frames), which, groups, weights


def _frames_of(before: Any, after: Any) -> list[pd.DataFrame]:
    """Arrays have no names, so their columns pair by position, and must be as many."""
    read = [containers.read(*each).values for each in zip(NAMES, (before, after), strict=True)]
    frames = [
        each if isinstance(each, pd.DataFrame) else _flattened(name, each)
        for name, each in zip(NAMES, read, strict=True)
    ]
    if all(isinstance(each, pd.DataFrame) for each in read):
        return [
            frame.set_axis(unique_names(frame.columns), axis=1)
            if not frame.columns.is_unique
            else frame
            for frame in frames
        ]
    widths = [frame.shape[1] for frame in frames]
    if widths[0] != widths[1]:
        raise InputError(f"before has {widths[0]} columns and after {widths[1]}, with no names.")
    names = frames[isinstance(read[1], pd.DataFrame)].columns
    return [frame.set_axis(names, axis=1) for frame in frames]


def _flattened(name: str, values: np.ndarray) -> pd.DataFrame:
    if not values.ndim or not len(values):
        raise InputError(f"{name} has no rows.")
    return pd.DataFrame(values.reshape(len(values), -1)).infer_objects()


def _taken(frames: list[pd.DataFrame], wanted: Any, option: str) -> pd.Series | None:
    """The values of an option for all rows, from a pair of them or from a column, which leaves."""
    if wanted is None:
        return None
    if isinstance(wanted, str):
        parts = [frame[select([*map(str, frame.columns)], [wanted])[0]] for frame in frames]
        frames[:] = [frame.drop(columns=p.name) for frame, p in zip(frames, parts, strict=True)]
        return _joined(*parts)
    is_pair = isinstance(wanted, tuple | list) and len(wanted) == 2
    if not is_pair or [*map(np.size, wanted)] != [*map(len, frames)]:
        raise InputError(
            f"`{option}` takes a column's name, or a value for each row of each table."
        )
    return _joined(*(pd.Series(np.ravel(each)) for each in wanted))


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    shared = [name for name in frames[0].columns if name in frames[1].columns]
    if not shared:
        first, second = (listed(list(frame.columns)) for frame in frames)
        raise InputError(f"The tables share no column: before has {first}, and after {second}.")
    for name, frame in zip(NAMES, frames, strict=True):
        if alone := [column for column in frame.columns if column not in shared]:
            text = f"These columns are only in {name}, and were left out: {listed(alone, 20)}."
            warnings.warn(text, stacklevel=4)
    columns = [_joined(*(frame[name] for frame in frames)) for name in shared]
    return pd.concat(columns, axis=1).set_axis(pd.Index(shared, tupleize_cols=False), axis=1)


def _joined(first: pd.Series, second: pd.Series) -> pd.Series:
    """A column that is a label in either table is one in both, and 1, 1.0 and "1" are one class."""
    if not any(isinstance(each.dtype, pd.CategoricalDtype) for each in (first, second)):
        return pd.concat([first, second], ignore_index=True)
    both = pd.concat([first.astype(object), second.astype(object)], ignore_index=True)
    return both.map(_word, "ignore").astype("category")


def _word(cell: object) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
