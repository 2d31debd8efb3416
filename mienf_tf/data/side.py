"""One side of the data as a matrix of numbers, with labels as codes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import cells, limits
from mienf_tf.data.table import unique_names
from mienf_tf.errors import InputError

#: For one side: True or False for all its columns, a list of labels, or a verdict by column.
Overrule = bool | Sequence[int | str] | Mapping[int | str, bool] | None


@dataclasses.dataclass(frozen=True)
class Side:
    """`values` is [rows, columns], and may be memory-mapped. A missing value is NaN.

    `vocabulary` gives the words behind the codes of each text column, and `discrete` the
    user's verdicts, both by position.
    """

    name: str
    values: np.ndarray
    shape: tuple[int, ...]
    columns: list[str]
    vocabulary: dict[int, list[str]]
    discrete: dict[int, bool]
    index: pd.Index | None = None

    def schema(self) -> dict[str, Any]:
        """What a stored model needs to read new rows of this side."""
        words = {self.columns[place]: words for place, words in self.vocabulary.items()}
        named = self.index is not None
        return {"columns": self.columns if named or words else None, "vocabulary": words}


def as_side(name: str, data: Any, overrule: Overrule = None) -> Side:
    """Reads an array, a list, a Series, a DataFrame or a tensor, whose rows are samples."""
    if isinstance(data, pd.Series):
        data = data.to_frame(name if data.name is None else data.name)
    if isinstance(data, pd.Categorical | pd.Index):
        return dataclasses.replace(as_side(name, pd.Series(data), overrule), index=None)
    if isinstance(data, pd.DataFrame):
        _check_size(name, data.shape)
        frame = data.set_axis(unique_names(data.columns), axis=1)
        return dataclasses.replace(_from_frame(name, frame, overrule), index=data.index)
    array = _as_array(name, data)
    _check_size(name, array.shape)
    shape = array.shape[1:] or (1,)
    size = math.prod(shape)
    columns = [name] if size == 1 else [f"{name}[{place}]" for place in range(size)]
    values = array.reshape(len(array), size)
    if array.dtype.kind not in "fiu" and (array.dtype.kind != "b" or size <= limits.WIDE_COLUMNS):
        return _from_frame(name, pd.DataFrame(values, columns=columns).infer_objects(), overrule)
    return Side(name, values, shape, columns, {}, _verdicts(name, columns, overrule))


def _as_array(name: str, data: Any) -> np.ndarray:
    if data is None:
        raise InputError(f"{name} is missing: pass both x and y.")
    if hasattr(data, "toarray"):
        data = data.toarray()
    elif hasattr(data, "detach"):
        data = data.detach().cpu()
    elif np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Give each the same.") from None
    if array.dtype.kind == "U" and isinstance(data, list | tuple):
        return np.asarray(data, object)  # or None and NaN would become words
    if array.dtype.kind == "V":
        return np.asarray(pd.DataFrame(array), object) if array.dtype.names else array.astype(float)
    return array.astype(str) if array.dtype.kind == "S" else array


def _check_size(name: str, shape: tuple[int, ...]) -> None:
    if not shape:
        raise InputError(f"{name} is a single value. Expected one row for each sample.")
    columns = math.prod(shape[1:])
    limit = limits.MAX_GIVEN_COLUMNS if name == "given" else limits.MAX_COLUMNS
    if not columns:
        raise InputError(f"{name} has no columns.")
    if columns > limit:
        raise InputError(f"{name} has {columns:,} columns, and the limit is {limit:,}. Reduce it.")
    if shape[0] > limits.MAX_ROWS:
        raise InputError(f"{name} has {shape[0]:,} rows, and the limit is {limits.MAX_ROWS:,}.")


def _verdicts(name: str, columns: list[str], overrule: Overrule) -> dict[int, bool]:
    if overrule is None:
        return {}
    if isinstance(overrule, bool | np.bool_):
        return dict.fromkeys(range(len(columns)), bool(overrule))
    if not isinstance(overrule, Mapping):
        overrule = dict.fromkeys([overrule] if isinstance(overrule, str | int) else overrule, True)
    verdicts = {}
    for column, verdict in overrule.items():
        if isinstance(column, str) and column in columns:
            verdicts[columns.index(column)] = bool(verdict)
        elif isinstance(column, int | np.integer) and 0 <= column < len(columns):
            verdicts[int(column)] = bool(verdict)
        else:
            raise InputError(f"`discrete` names {column!r}, which is no column of {name}.")
    return verdicts


def _from_frame(name: str, frame: pd.DataFrame, overrule: Overrule) -> Side:
    columns = list(frame.columns)
    verdicts = _verdicts(name, columns, overrule)
    values, vocabulary = np.empty(frame.shape, order="F"), {}
    for place, (title, column) in enumerate(frame.items()):
        column = _typed(column, verdicts.get(place))
        if isinstance(column.dtype, pd.CategoricalDtype):
            if verdicts.get(place) is False:
                raise InputError(f"Column {title!r} holds words, so it cannot be continuous.")
            column = column.cat.remove_unused_categories()
            vocabulary[place] = [str(word) for word in column.cat.categories]
            column = column.cat.codes.where(column.notna())
        values[:, place] = column.to_numpy(float, na_value=np.nan)
    return Side(name, values, (len(columns),), columns, vocabulary, verdicts)


def _typed(column: pd.Series, discrete: bool | None) -> pd.Series:
    """A column as numbers or as a categorical."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        numeric = column.cat.categories.dtype.kind in "fiu"
        return column.astype(float) if numeric and discrete is False else column
    kind = column.dtype.kind
    if kind == "c":
        raise InputError(f"Column {column.name!r} is complex. Pass its two parts as two columns.")
    if kind in "mM":
        return cells.days_of(column)
    if kind in "fiub":
        return column
    present = column.dropna()
    if len(present) and isinstance(present.iloc[0], list | tuple | dict | np.ndarray):
        raise InputError(f"The cells of {column.name!r} are sequences. Stack them into an array.")
    return cells.as_labels(column) if discrete else cells.parse(column)


def coded_like(name: str, data: Any, schema: dict[str, Any]) -> np.ndarray:
    """New rows in the codes of a stored side. A word that it never saw gets the code −1."""
    places = {
        schema["columns"].index(title): words for title, words in schema["vocabulary"].items()
    }
    side = as_side(name, data, list(places))
    values = np.array(side.values, float)
    for place, words in places.items():
        present = ~np.isnan(values[:, place])
        found = values[present, place].astype(int)
        own = np.asarray(side.vocabulary[place])[found] if place in side.vocabulary else found
        values[present, place] = pd.Index(words).get_indexer(own.astype(str))
    return values
