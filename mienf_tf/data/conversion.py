"""From a container's cells to `Column`s of numbers, codes and days."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mienf_tf.data import cells, containers, dates, labels, limits
from mienf_tf.data.column import Block, Column
from mienf_tf.data.names import unique_names
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice


def names_of(role: str, values: Any) -> list[str]:
    """The names by which an option may call a container's columns."""
    if isinstance(values, pd.DataFrame):
        return unique_names(values.columns)
    if sparse.issparse(values):
        return [*map(str, range(values.shape[1]))]
    size = math.prod(values.shape[1:])
    return [role] if size == 1 else [f"{role}[{place}]" for place in range(size)]


def require_size(role: str, shape: tuple[int, ...]) -> None:
    if not shape:
        raise InputError(f"{role} is a single value. Expected one row for each sample.")
    columns = math.prod(shape[1:])
    limit = limits.MAX_COLUMNS
    if not columns:
        raise InputError(f"{role} has no columns.")
    if columns > limit:
        raise InputError(f"{role} has {columns:,} columns, and the limit is {limit:,}. Reduce it.")
    if shape[0] > limits.MAX_ROWS:
        raise InputError(f"{role} has {shape[0]:,} rows, and the limit is {limits.MAX_ROWS:,}.")


def is_mask(discrete: Any) -> bool:
    """Whether it is one boolean for each column, as scikit-learn's users write it."""
    listlike = pd.api.types.is_list_like(discrete) and not isinstance(discrete, Mapping)
    return listlike and len(discrete) > 0 and all(isinstance(v, bool | np.bool_) for v in discrete)


def verdicts(name: str, columns: list[str], discrete: Any) -> dict[int, bool]:
    """What `discrete` says about these columns, by position."""
    if discrete is None:
        return {}
    if isinstance(discrete, bool | np.bool_):
        return dict.fromkeys(range(len(columns)), bool(discrete))
    if is_mask(discrete):
        if len(discrete) != len(columns):
            raise InputError(
                f"`discrete` is a mask of {len(discrete)}, and {name} has {len(columns)} columns."
            )
        discrete = np.flatnonzero(list(discrete))
    if not isinstance(discrete, Mapping):
        discrete = dict.fromkeys(
            discrete if pd.api.types.is_list_like(discrete) else [discrete], True
        )
    found = {}
    for column, verdict in discrete.items():
        if isinstance(column, int | np.integer) and 0 <= column < len(columns):
            found[int(column)] = bool(verdict)
        elif isinstance(column, str | tuple) and str(column) in columns:
            found[columns.index(str(column))] = bool(verdict)
        else:
            raise InputError(f"`discrete` names {column!r}, which is no column of {name}.")
    return found


def columns_of(role: str, values: Any, said: Mapping[int, bool], keeps_gaps: bool) -> list[Column]:
    """Of a frame, a sparse table or an array, with what the user `said` of each by position."""
    names = names_of(role, values)
    if isinstance(values, pd.DataFrame):
        return [
            _of_cells(column, names[place], title, said.get(place), keeps_gaps)
            for place, (title, column) in enumerate(values.items())
        ]
    if sparse.issparse(values):
        parts: Sequence[Any] = [functools.partial(_dense, values, k) for k in range(len(names))]
        return [
            _of_numbers(part, names[k], k, said.get(k), keeps_gaps) for k, part in enumerate(parts)
        ]
    flat = values.reshape(len(values), len(names))
    is_narrow = len(names) <= limits.WIDE_COLUMNS
    is_mapped = isinstance(values, np.memmap)
    has_codes = is_narrow and not is_mapped and any(map(labels.are_large_codes, flat.T))
    if has_codes or (flat.dtype.kind not in "fiu" and (flat.dtype.kind != "b" or is_narrow)):
        found = columns_of(role, pd.DataFrame(flat, columns=names), said, keeps_gaps)
        for column in () if any(column.words for column in found) else found:
            column.title = None
        return found
    if len(names) > 1 and (values.ndim > 2 or is_mapped or not is_narrow):
        return [Block(flat, values.shape[1:], role, verdicts=said, keeps_gaps=keeps_gaps)]
    return [
        _of_numbers(part, names[k], None, said.get(k), keeps_gaps) for k, part in enumerate(flat.T)
    ]


def _dense(table: sparse.csc_array, place: int) -> np.ndarray:
    stored = slice(*table.indptr[place : place + 2])
    return np.bincount(table.indices[stored], table.data[stored], table.shape[0]).astype(float)


def _of_numbers(
    values: Any,
    name: str,
    title: Hashable,
    verdict: bool | None,
    keeps_gaps: bool,
    notes: Sequence[Notice] = (),
) -> Column:
    said: dict[str, Any] = {"title": title, "verdict": verdict, "keeps_gaps": keeps_gaps}
    return Column(values, "label" if verdict else "number", name, **said, notes=notes)


def _of_cells(
    column: pd.Series, name: str, title: Hashable, verdict: bool | None, keeps_gaps: bool
) -> Column:
    def block(values: np.ndarray) -> Block:
        each = {} if verdict is None else dict.fromkeys(range(values.shape[1]), verdict)
        return Block(
            values, values.shape[1:], name, title=title, verdicts=each, keeps_gaps=keeps_gaps
        )

    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fb":
        return _of_numbers(column.to_numpy(), name, title, verdict, keeps_gaps)
    column, notes = column.rename(name), list[Notice]()
    if containers.holds_sequences(column):
        return block(containers.stacked(column))
    typed = typed_as(column, verdict, notes)
    if typed.dtype.kind == "c":
        parts = typed.to_numpy()
        return block(np.where(np.isfinite(parts), [parts.real, parts.imag], np.nan).T)
    said: dict[str, Any] = {"title": title, "verdict": verdict, "keeps_gaps": keeps_gaps}
    if isinstance(typed.dtype, pd.CategoricalDtype):
        if verdict is False:
            raise InputError(f"Column {name!r} holds words, so it cannot be continuous.")
        codes, words = labels.in_one_form(typed)
        labels.note_lookalikes(name, words, notes)
        return Column(codes, "label", name, words=words, notes=notes, **said)
    is_date = typed.dtype.kind == "M" or pd.api.types.infer_dtype(typed) in ("date", "datetime")
    values = (dates.days_of(typed) if is_date else typed).to_numpy(float, na_value=np.nan)
    if is_date and not verdict:
        return Column(values, "date", name, notes=notes, **said)
    return _of_numbers(values, name, title, verdict, keeps_gaps, notes)


def typed_as(column: pd.Series, discrete: bool | None, notes: list[Notice]) -> pd.Series:
    """A column as numbers, as dates or as a categorical."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        numeric = column.cat.categories.dtype.kind in "fiu"
        return column.astype(float) if numeric and discrete is False else column
    held = pd.api.types.infer_dtype(column, skipna=True)
    if column.dtype == object and held in ("floating", "boolean", "complex", "integer"):
        # Beside a gap, whole numbers stay objects, since floats would round the large ones.
        column = column if held == "integer" and column.hasnans else column.infer_objects()
    kind = column.dtype.kind
    if kind == "m" or held == "timedelta":
        return dates.days_of(column)
    if kind == "M" or held in ("date", "datetime"):
        return column
    if kind in "iu" and discrete is not False and labels.are_large_codes(column.dropna()):
        return column.astype(object).astype("category")
    if kind in "fiubc":
        return column
    if held == "bytes":
        column = column.astype(object).map(labels.decoded, "ignore")
    return cells.as_labels(column) if discrete else cells.parse(column, notes)
