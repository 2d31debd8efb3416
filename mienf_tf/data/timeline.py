"""Series side by side, and which of their rows have an unbroken past."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.data import dates, gaps, limits, sample
from mienf_tf.data.side import as_groups
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

# Calendar months differ in length by this share, and count as even.
_UNEVEN = 0.11


class Timeline:
    """Rows are in time order within each trial, and `order` lists them trial by trial."""

    def __init__(
        self, data: Mapping[str, Any], discrete: sample.Discrete, missing: str, groups: Any
    ) -> None:
        options.require_choice("missing", missing, options.MISSING)
        self.sides = sample.read_sides(data, discrete)
        every = self.sides | ({} if groups is None else {"groups": as_groups(groups, missing)})
        count = sample.require_aligned(every)
        values = {name: np.asarray(side.values, float) for name, side in every.items()}
        usable = sample.usable_rows(values, missing)
        self.missing, self.notes = missing, [n for side in self.sides.values() for n in side.notes]
        absent = {name: np.sum(~np.isfinite(side), axis=0) for name, side in values.items()}
        gaps.report(every, absent, count, int(usable.sum()), missing, self.notes)
        trials = np.nan_to_num(values.get("groups", np.zeros((count, 1)))[:, 0], nan=-1)
        # A row of no known trial is a gap in the trial before it.
        trials = pd.Series(trials).mask(trials < 0).ffill().fillna(0).to_numpy(int)
        self.order = np.argsort(trials, kind="stable")
        self.trials, usable = trials[self.order], usable[self.order]
        starts = np.r_[True, (np.diff(self.trials) != 0) | ~usable[:-1]][:count]
        places = np.arange(count)
        #: How many unbroken steps lie before each place. It is −1 at a dropped row.
        self.past = np.where(usable, places - np.maximum.accumulate(places * starts), -1)
        index = next((side.index for side in every.values() if side.index is not None), None)
        self.warnings = _about_times(index, self.order, self.trials)
        for level in range(index.nlevels if index is not None and not self.warnings else 0):
            assert index is not None
            if (days := dates.as_days(index.get_level_values(level))) is not None:
                self.check_direction("The index", days)

    def check_direction(self, name: str, days: np.ndarray) -> None:
        """Warns if these dates of the rows mostly fall within their trials."""
        steps = np.diff(days[self.order])[np.diff(self.trials) == 0]
        if np.sum(steps < 0) > np.sum(steps > 0):
            text = (
                f"{name} runs from newest to oldest, which reverses every lag. Please sort by it."
            )
            self.warnings.append(Notice("unsorted_index", text))

    def places_with(self, reach: int, fewest: int = limits.MIN_ROWS) -> np.ndarray:
        """The places that have so many unbroken steps before them."""
        places = np.flatnonzero(self.past >= reach)
        if len(places) < fewest:
            raise InputError(
                f"Too few rows: {len(places)} have {reach} unbroken steps before them in their "
                f"trial, and at least {fewest} are needed."
            )
        return places

    def is_label(self, name: str, column: int) -> bool:
        side = self.sides[name]
        return column in side.vocabulary or bool(side.discrete.get(column))

    def values(self, name: str, places: np.ndarray) -> np.ndarray:
        values = np.asarray(self.sides[name].values[self.order[places]], float)
        return np.where(np.isfinite(values), values, np.nan)

    def window(self, name: str, places: np.ndarray, lags: range) -> pd.DataFrame:
        """A side's columns at so many steps before each place."""
        side = self.sides[name]
        frames = [side.as_frame(self.values(name, places - lag)) for lag in lags]
        suffixes = [f"[t-{lag}]" if lag else "" for lag in lags]
        return pd.concat(map(pd.DataFrame.add_suffix, frames, suffixes), axis=1)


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
