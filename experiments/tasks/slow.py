"""Inputs on which a question is at its slowest. Each gives the call to time."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

import mienf_tf

Call = Callable[[], Any]


def all_matter(columns: int, rng: np.random.Generator) -> Call:
    """2,000 rows of correlated columns, each with a line or a bend in the target."""
    x = rng.normal(size=(2000, columns)) + rng.normal(size=(2000, 1)) / 2
    effects = np.where(np.arange(columns) % 3, x, np.abs(x)) * rng.uniform(0.5, 1.5, columns)
    y = effects.sum(axis=1) + columns**0.5 * rng.normal(size=2000)
    return functools.partial(mienf_tf.explain, pd.DataFrame(x), y, verbose=False)


def long_series(steps: int, rng: np.random.Generator) -> Call:
    """A slow drift under noise, which a source adds to."""
    source, shocks, noise = rng.normal(size=(3, steps))
    target = 0.03 * signal.lfilter([1], [1, -0.999], shocks) + np.roll(source, 1) / 3 + noise
    return functools.partial(mienf_tf.transfer_entropy, source, target, verbose=False)


def tied(values: int, rng: np.random.Generator) -> Call:
    """A number from four columns of 3,000 rows, rounded to so many uneven values, or 0 for none."""
    x = rng.normal(size=(3000, 4))
    y = x[:, 0] * x[:, 1] + np.sin(2 * x[:, 2]) + rng.normal(size=3000)
    if values:
        allowed = np.sort(rng.choice(y, values, replace=False))
        y = allowed[np.searchsorted(allowed[:-1], y)]
    return functools.partial(mienf_tf.estimate_mi, x, y, verbose=False)


def tied_classes(values: int, rng: np.random.Generator) -> Call:
    """As `tied`, but each value has a level of its own in each column, as a county's code has."""
    y = rng.integers(values, size=3000)
    x = rng.normal(size=(values, 4))[y] + rng.normal(size=(3000, 4))
    return functools.partial(mienf_tf.estimate_mi, x, y, verbose=False)


TASKS: dict[str, Callable[[np.random.Generator], Call]] = {
    **{f"explain, {n} columns": functools.partial(all_matter, n) for n in (17, 34, 68)},
    **{f"transfer, {n} steps": functools.partial(long_series, n) for n in (40_000, 400_000)},
    "untied number": functools.partial(tied, 0),
    "number with 300 values": functools.partial(tied, 300),
    "code with 300 values": functools.partial(tied_classes, 300),
}
