"""Rows as steps in time: trial by trial, and how many unbroken steps lie before each."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from mienf_tf.data import dates
from mienf_tf.data.column import Column
from mienf_tf.data.table import Table
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

# Calendar months differ in length by this share, and count as even.
_UNEVEN = 0.11
# Fewer trials than this say less about the sampling error than blocks of their rows do.
_MANY_TRIALS = 15


def in_time(table: Table, index: pd.Index | None) -> Table:
    """A dropped row keeps its place. The dates in the role "table" leave it for "clocks"."""
    if table.weights is not None:
        raise InputError("`weights` cannot be used with `lags`: a step has no weight of its own.")
    clocks = [column for column in table["table"] if column.kind == "date"]
    series = [column for column in table.columns if column not in clocks]
    # A row of no known trial is a gap in the trial before it.
    codes = np.zeros(table.rows) if table.labels is None else table.labels
    usable = np.logical_and.reduce([~np.isnan(codes), *(column.known for column in series)])
    trials = pd.Series(codes).ffill().fillna(0).to_numpy(int)
    order = np.argsort(trials, kind="stable")
    trials, usable, places = trials[order], usable[order], np.arange(table.rows)
    starts = np.r_[True, (np.diff(trials) != 0) | ~usable[:-1]][: table.rows]
    ordered = {column: column.with_values(column.values[order]) for column in table.columns}
    roles = {role: [ordered[c] for c in table[role] if c not in clocks] for role in table.roles}
    roles |= {"clocks": [ordered[c] for c in clocks], "trials": [Column(trials, "label", "trial")]}
    named = {f"Column {column.name!r}": column.values for column in clocks}
    return dataclasses.replace(
        table,
        roles=roles,
        order="series",
        labels=trials if len(np.unique(trials)) >= _MANY_TRIALS else None,
        past=np.where(usable, places - np.maximum.accumulate(places * starts), -1),
        source=np.argsort(order, kind="stable"),
        warnings=(*table.warnings, *_about_clocks(index, named, order, trials)),
    )


def _about_clocks(
    index: pd.Index | None, clocks: dict[str, np.ndarray], order: np.ndarray, trials: np.ndarray
) -> list[Notice]:
    if found := _about_times(index, order, trials):
        return found
    for level in [] if index is None else map(index.get_level_values, range(index.nlevels)):
        if (days := dates.as_days(level)) is not None:
            clocks["The index" if level.name is None else f"Column {level.name!r}"] = days
    for name, days in clocks.items():
        steps = np.diff(days[order])[np.diff(trials) == 0]
        if np.sum(steps < 0) > np.sum(steps > 0):
            text = (
                f"{name} runs from newest to oldest, which reverses every lag. Please sort by it."
            )
            found.append(Notice("unsorted_index", text))
    return found


def _about_times(index: pd.Index | None, order: np.ndarray, trials: np.ndarray) -> list[Notice]:
    levels = [] if index is None else map(index.get_level_values, range(index.nlevels))
    timed = pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex
    times = next((level[order] for level in levels if isinstance(level, timed)), None)
    if times is None:
        return []
    steps = np.diff(times.asi8)[np.diff(trials) == 0]
    if np.any(steps < 0):
        fault = "is not sorted" if np.any(steps > 0) else "runs from newest to oldest"
        text = f"The time index {fault}, and the rows were taken in their order. Sort by it."
        return [Notice("unsorted_index", text)]
    if (
        len(steps) < 3
        or np.ptp(steps) <= _UNEVEN * np.median(steps)
        or (isinstance(times, pd.DatetimeIndex) and times.inferred_freq)
    ):
        return []
    text = (
        "The time index is uneven, and each row was taken for one step. Resample it to even "
        "steps, with missing values in the gaps."
    )
    return [Notice("uneven_index", text)]
