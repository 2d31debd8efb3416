"""Changes to a table that leave its MI with a target as it is, or nearly so."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

#: From a table and its target to the arguments of `estimate_mi`.
Change = Callable[[pd.DataFrame, np.ndarray, np.random.Generator], dict[str, Any]]


def _swapped(x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    return {"x": y, "y": x}


def _rows_reordered(x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    order = rng.permutation(len(x))
    return {"x": x.iloc[order], "y": y[order]}


def _columns_reordered(x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    return {"x": x.iloc[:, rng.permutation(x.shape[1])], "y": y}


def _labels_renamed(x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    def renamed(column: pd.Series) -> np.ndarray:
        codes, names = pd.factorize(column)
        return np.char.add("class ", rng.permutation(len(names))[codes].astype(str))

    words = x.select_dtypes(exclude=["number", "bool"])
    return {"x": x.assign(**{name: renamed(column) for name, column in words.items()}), "y": y}


def _bent(x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    """One measured column goes through a falling convex curve."""
    numbers = x.select_dtypes("float")
    varied = numbers.nunique().nlargest(1).index
    standard = (numbers[varied] - numbers[varied].mean()) / numbers[varied].std()
    return {"x": x.assign(**np.exp(-standard)), "y": y}


def _column_copied(x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    copy = x.iloc[:, rng.integers(x.shape[1])]
    return {"x": x.assign(**{f"{copy.name} again": copy}), "y": y}


def _row_dropped(x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    return {"x": x.iloc[:-1], "y": y[:-1]}


def with_noise(
    columns: int, x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    noise = pd.DataFrame(rng.normal(size=(len(x), columns)), x.index).add_prefix("noise ")
    return {"x": pd.concat([x, noise], axis=1), "y": y}


def with_label(
    levels: int, x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    label = np.char.add("area ", rng.integers(levels, size=len(x)).astype(str))
    return {"x": x.assign(**{"useless label": label}), "y": y}


def _given_noise(x: pd.DataFrame, y: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    return {"x": x, "y": y, "given": rng.normal(size=len(x))}


CHANGES: dict[str, Change] = {
    "sides swapped": _swapped,
    "rows reordered": _rows_reordered,
    "columns reordered": _columns_reordered,
    "labels renamed": _labels_renamed,
    "a column bent": _bent,
    "a column copied": _column_copied,
    "a row dropped": _row_dropped,
    "1 useless column": functools.partial(with_noise, 1),
    "90 useless columns": functools.partial(with_noise, 90),
    "700 useless columns": functools.partial(with_noise, 700),
    "a useless label": functools.partial(with_label, 500),
    "given noise": _given_noise,
}
