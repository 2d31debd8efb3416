"""MI against lag."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import pandas as pd

from mienf_tf.data import Column, limits, read
from mienf_tf.engine import Ask, Past, Settings
from mienf_tf.errors import InputError
from mienf_tf.options import Discrete
from mienf_tf.questions import doubts
from mienf_tf.questions.ranking import measured

_REASONS = doubts.REASONS | {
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
    Where both series have a level of their own in each trial, the MI is given the trial.

    Examples:
        >>> import numpy as np
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> int(lagged_mi(x, np.roll(x, 2) + noise, lags=3).mi.idxmax())
        2
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    table = read(
        {"x": x, "y": y}, discrete=discrete, missing=missing, groups=groups, seed=seed, in_time=True
    )
    chosen = _listed(lags, max(table.rows, limits.MIN_ROWS))
    past = Past(table)
    # Levels that go together would pass for dependence at every lag.
    levels = past.levels(*table["x"][0].probes) and past.levels(*table["y"][0].probes)
    table = past.table if levels else table

    def earlier(role: str, lag: int) -> list[Column]:
        parts = (part for column in table[role] for part in column.parts)
        return [table.lagged(part, max(lag, 0), abs(lag)) for part in parts]

    asks = [Ask(earlier("x", k), earlier("y", -k), levels) for k in chosen]
    terms, found = measured(table, asks, settings)
    doubts.warn_of(table.warnings)
    own = ([notice for notice in term.warnings if notice not in table.warnings] for term in terms)
    doubts.warn_of_each(zip((f"lag {lag}" for lag in chosen), own, strict=True), _REASONS)
    return found.set_axis(pd.Index(chosen, name="lag"))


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
