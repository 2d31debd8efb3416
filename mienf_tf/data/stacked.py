"""Two tables, one above the other, on the columns that they share."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mienf_tf.data import bookkeeping, containers, limits, names, repeats, storage
from mienf_tf.data.column import Column
from mienf_tf.data.table import Table
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import Notice, listed

NAMES = ("before", "after")
# With order="series", each table is cut into at most so many blocks, of so many times its memory.
_BLOCKS, _BLOCK_TIMES = 20, 3
# A label of fewer rows cannot be learnt by itself, and such labels together can.
_RARE_ROWS, _RARE = 3, "(rare labels)"
# Repeated values may be subjects if under this share of them is in both tables.
_SHARED = 0.1
_SHORT = (
    "The series are short for their memory, so they may differ by chance: there is no test, and "
    "the intervals start at 0. Collect longer ones, or name the slowest columns in `ignore`"
)


class Stacked(NamedTuple):
    """The rows of both tables, which table each is from, and their groups and weights."""

    rows: pd.DataFrame
    which: np.ndarray
    groups: pd.Series | None
    weights: pd.Series | None
    notes: list[Notice]


def as_one(before: Any, after: Any, groups: Any, weights: Any, ignore: Any) -> Stacked:
    frames = _frames_of(before, after)
    counts = [len(frame) for frame in frames]
    if min(counts) < limits.MIN_ROWS:
        raise TooFewRowsError(
            f"Too few rows: before has {counts[0]} and after {counts[1]}, and each needs "
            f"{limits.MIN_ROWS}."
        )
    groups, weights = _taken(frames, groups, "groups"), _taken(frames, weights, "weights")
    known = list(dict.fromkeys(str(title) for frame in frames for title in frame))
    ignored = [] if ignore is None else names.chosen(known, ignore, "ignore")
    frames = [frame[[t for t in frame if str(t) not in ignored]] for frame in frames]
    shared, found = [name for name in frames[0] if name in frames[1].columns], []
    if not shared:
        first, second = (listed(list(frame.columns)) or "none" for frame in frames)
        raise InputError(f"The tables share no column: before has {first}, and after {second}.")
    for name, frame, code in zip(NAMES, frames, ("only_before", "only_after"), strict=True):
        if alone := [str(column) for column in frame if column not in shared]:
            text = f"These columns are only in {name}, and were left out: {listed(alone, 20)}."
            found.append(Notice(code, text, alone))
    if ignored:
        found.append(Notice("ignored", "named by you", ignored))
    columns = [storage.joined(*(frame[name] for frame in frames)) for name in shared]
    rows = pd.concat(columns, axis=1).set_axis(pd.Index(shared, tupleize_cols=False), axis=1)
    return Stacked(rows, np.repeat([0, 1], counts), groups, weights, found)


def _frames_of(before: Any, after: Any) -> list[pd.DataFrame]:
    """Arrays have no names, so their columns pair by position, and must be as many."""
    read = [containers.read(*each).values for each in zip(NAMES, (before, after), strict=True)]
    frames = [
        each.reset_index(drop=True) if isinstance(each, pd.DataFrame) else _flattened(name, each)
        for name, each in zip(NAMES, read, strict=True)
    ]
    if all(isinstance(each, pd.DataFrame) for each in read):
        return [
            f if f.columns.is_unique else f.set_axis(names.unique_names(f.columns), axis=1)
            for f in frames
        ]
    widths = [frame.shape[1] for frame in frames]
    if widths[0] != widths[1]:
        raise InputError(f"before has {widths[0]} columns and after {widths[1]}, with no names.")
    titles = frames[isinstance(read[1], pd.DataFrame)].columns
    return [frame.set_axis(titles, axis=1) for frame in frames]


def _flattened(name: str, values: np.ndarray) -> pd.DataFrame:
    if not values.ndim or not len(values):
        raise InputError(f"{name} has no rows.")
    return pd.DataFrame(values.reshape(len(values), -1)).infer_objects()


def _taken(frames: list[pd.DataFrame], wanted: Any, option: str) -> pd.Series | None:
    """The values of an option for all rows, from a pair of them or from a column, which leaves."""
    if wanted is None:
        return None
    if isinstance(wanted, str):
        parts = [frame[names.select([*map(str, frame.columns)], [wanted])[0]] for frame in frames]
        frames[:] = [frame.drop(columns=p.name) for frame, p in zip(frames, parts, strict=True)]
    else:
        is_pair = isinstance(wanted, tuple | list) and len(wanted) == 2
        if not is_pair or [*map(np.size, wanted)] != [*map(len, frames)]:
            raise InputError(
                f"`{option}` takes a column's name, or a value for each row of each table."
            )
        parts = [pd.Series(np.ravel(each), name=option) for each in wanted]
    # Only words need matching, and no weight or large number of a group may be rounded.
    are_numbers = all(part.dtype.kind in "fiu" for part in parts)
    return pd.concat(parts, ignore_index=True) if are_numbers else storage.joined(*parts)


def compared(table: Table, order: str, *, sets_aside: bool) -> Table:
    """A stack's table, with rare labels pooled and its rows' order judged. If it `sets_aside` the
    columns of bookkeeping, they get the role "ignored", and each a note that says why.
    """
    sides = [np.flatnonzero(table["which"][0].places == place) for place in (0, 1)]
    if not len(sides[1]):
        raise InputError("All the rows of one table have the weight 0, or no group.")
    kept, aside, notes = [], [], []
    for column in table["table"]:
        halves = [column.at(rows) for rows in sides]
        if (reason := bookkeeping.reason(column, halves)) and sets_aside:
            aside.append(column)
            notes.append(Notice("ignored", reason, [column.name]))
            continue
        if not (column.keeps_gaps or all(half.known.any() for half in halves)):
            raise InputError(
                f"Column {column.name!r} is empty in one table, so dropping its gaps would leave "
                'no row of that table. Pass missing="keep", or name it in `ignore`.'
            )
        kept.append(_measured(column, is_identifier=bool(reason)))
    if not kept:
        raise InputError(
            "The tables share only identifiers, counters and dates of different periods: "
            f"{listed([c.name for c in aside])}. To compare those, pass an empty `ignore`."
        )
    table = dataclasses.replace(table, notes=(*table.notes, *notes))
    table = table.with_roles(table=kept, ignored=aside)
    if order == "series":
        return _in_blocks(table, sides)
    return _with_doubts(table, sides) if order == "auto" and table.labels is None else table


def _measured(column: Column, *, is_identifier: bool) -> Column:
    """So that a counter is a number like any other, and a flood of new labels shows."""
    if column.kind == "number" and (column.names_its_rows or column.names_its_subjects):
        column = column.with_values(column.values)
        column.verdict = False
    elif column.words is not None and not is_identifier:
        is_rare = (column.counts < _RARE_ROWS)[column.places] & ~np.isnan(column.values)
        if is_rare.sum() >= _RARE_ROWS:
            words = [*column.words, _RARE]
            column = column.with_values(np.where(is_rare, len(words) - 1, column.values))
            column.words = words
    return column


def _memory(column: Column, sides: list[np.ndarray]) -> float:
    """The integrated autocorrelation time, in the table where it is longer."""
    return max(1 + 2 * float(column.at(rows).probes[0].autocorrelation.sum()) for rows in sides)


def _in_blocks(table: Table, sides: list[np.ndarray]) -> Table:
    """Blocks of one length, so that any two can change places."""
    spans = {column.name: _BLOCK_TIMES * _memory(column, sides) for column in table["table"]}
    shorter = min(map(len, sides))
    count, warnings = int(min(shorter / max(spans.values()), _BLOCKS)), table.warnings
    if count < limits.MIN_GROUPS:
        slow = [name for name, span in spans.items() if shorter / span < limits.MIN_GROUPS]
        warnings = (*warnings, Notice("short_series", f"{_SHORT}: {listed(slow)}.", slow))
    length = shorter // max(count, limits.MIN_GROUPS)
    blocks = [np.minimum(np.arange(len(rows)) // length, len(rows) // length - 1) for rows in sides]
    labels = np.concatenate([blocks[0], blocks[1] + blocks[0].max() + 1])
    return dataclasses.replace(table, labels=labels, warnings=warnings)


def _with_doubts(table: Table, sides: list[np.ndarray]) -> Table:
    """The role "subjects" goes to a column that may tell whose rows they are."""
    for column in (*table["ignored"], *table["table"]):
        halves = [column.at(rows) for rows in sides]
        if column.kind != "number" or column.has_gaps or any(h.has_few_values for h in halves):
            continue
        if np.isin(halves[0].distinct, halves[1].distinct).mean() >= _SHARED:
            continue
        repeat = (
            2 * len(h.counts) <= len(h.values) and (h.names_its_subjects or repeats.among([h]))
            for h in halves
        )
        if all(repeat):
            return table.with_roles(subjects=[column])
    return table
