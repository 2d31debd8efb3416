"""One task, and its file: plain arrays, so that loading it runs no code."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from mienf_tf.data.writing import replacing_file

Side: TypeAlias = np.ndarray | pd.DataFrame


@dataclasses.dataclass(frozen=True)
class Task:
    """`floor` is what stock classifiers prove. A number that does not apply is NaN."""

    x: Side
    y: Side
    truth: float = math.nan
    floor: float = math.nan
    floor_stderr: float = math.nan
    floor_seconds: float = math.nan


@dataclasses.dataclass(frozen=True)
class Recipe:
    """How to make a task. `half` is "tuning" or "final", and follows from the data set."""

    kind: str
    name: str
    half: str
    make: Callable[[np.random.Generator], Task]


def save(task: Task, path: Path) -> None:
    arrays = {}
    for name, value in vars(task).items():
        if isinstance(value, pd.DataFrame):
            for title, column in value.items():
                numeric = pd.api.types.is_numeric_dtype(column)
                arrays[f"{name}:{title}"] = np.asarray(column, float if numeric else str)
        else:
            arrays[name] = np.asarray(value)
    with replacing_file(path) as scratch:
        np.savez(scratch, allow_pickle=False, **arrays)


def load(path: Path) -> Task:
    arrays = dict(np.load(path, allow_pickle=False))

    def side(name: str) -> Side:
        columns = {key[2:]: v for key, v in arrays.items() if key.startswith(f"{name}:")}
        return pd.DataFrame(columns) if columns else arrays[name]

    numbers = {key: float(values) for key, values in arrays.items() if not values.ndim}
    return Task(side("x"), side("y"), **numbers)
