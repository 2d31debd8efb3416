"""MI against lag."""

from __future__ import annotations

import dataclasses
import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import limits
from mienf_tf.data.sample import Discrete
from mienf_tf.data.timeline import Timeline
from mienf_tf.errors import InputError
from mienf_tf.tables.batch import REASONS, Batch, Pairs, warn_of_doubts
from mienf_tf.tables.sources import Source

# Fewer trials than this say less about the sampling error than blocks of their rows do.
_MANY_TRIALS = 15
_REASONS = REASONS | {
    "serial_dependence": "The series are short for their memory, as one year of a seasonal series "
    "is, so the estimates are rough and may read 0. Remove the trend or the season first."
}


def lagged_mi(
    x: Any,
    y: Any,
    *,
    lags: int | Iterable[int],
    groups: Any = None,
    effort: str = "fast",
    discrete: Discrete = "auto",
    missing: str = "error",
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """The MI of two series at each lag, with a ranking's columns. `plots.lags` draws it.

    A positive lag pairs y with an earlier x. `lags` lists them, or one number n stands for all
    from −n to n. No pair spans two of the trials that `groups` marks, or a dropped row.

    Examples:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> int(lagged_mi(x, np.roll(x, 2) + noise, lags=3).mi.idxmax())
        2
    """
    batch = Batch(effort, missing, "series", None, seed, verbose, n_jobs)
    return lags_of(Timeline({"x": x, "y": y}, discrete, missing, groups), lags, batch)


def _listed(lags: Any, rows: int) -> list[int]:
    if isinstance(lags, numbers.Integral) and 0 <= int(lags) < rows:
        return list(range(-int(lags), int(lags) + 1))
    found = list(lags) if isinstance(lags, Iterable) else []
    if not found or not all(isinstance(k, numbers.Integral) and abs(int(k)) < rows for k in found):
        raise InputError(
            f"`lags` must list whole numbers, or be the greatest one, and none can reach past the "
            f"{rows:,} rows. It is {lags!r}."
        )
    return list(dict.fromkeys(map(int, found)))


def lags_of(timeline: Timeline, lags: int | Iterable[int], batch: Batch) -> pd.DataFrame:
    chosen = _listed(lags, max(len(timeline.order), limits.MIN_ROWS))
    for notice in timeline.warnings:
        warnings.warn(str(notice), stacklevel=3)

    def later(number: int) -> np.ndarray:
        return np.flatnonzero(timeline.past >= abs(chosen[number]))

    def column(name: str, number: int, back: int) -> Source:
        rows = timeline.window(name, later(number) - max(back, 0), range(1))
        return Source(rows, timeline.sides[name].discrete)

    pairs = Pairs(len(chosen), lambda k: (column("x", k, chosen[k]), column("y", k, -chosen[k])))
    if len(np.unique(timeline.trials)) >= _MANY_TRIALS:
        pairs = dataclasses.replace(pairs, groups=lambda k: timeline.trials[later(k)])
        batch = dataclasses.replace(batch, order="auto")
    found = batch.run(pairs)
    warn_of_doubts(found.warnings, lambda k: f"lag {chosen[k]}", _REASONS)
    return found.set_axis(pd.Index(chosen, name="lag"))
