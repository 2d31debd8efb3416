"""One side of the data as a matrix of numbers, with labels as codes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import cells, censoring, containers, dates, labels, limits
from mienf_tf.data.table import unique_names
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

#: For one side: one verdict for all columns, a list of labels, a mask, or a verdict by column.
Overrule = bool | Sequence[int | str] | Mapping[Any, bool] | np.ndarray | None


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
    #: The names of the columns as they came, in which a column of vectors is one.
    sources: list[str] | None = None
    #: Doubts about how cells were read.
    notes: Sequence[Notice] = ()
    #: Whether gaps are kept, and then the value that stands for them in each column that has any.
    takes_gaps: bool = False
    gaps: Mapping[int, float] = dataclasses.field(default_factory=dict)
    #: Columns with gaps that were blanked since they are of no use, each with the code of its note.
    unused: Mapping[int, str] = dataclasses.field(default_factory=dict)
    is_censored: bool = False

    def is_label(self, place: int) -> bool:
        """Whether a column holds words, or was declared to be discrete."""
        return place in self.vocabulary or bool(self.discrete.get(place))

    def as_frame(self, values: np.ndarray) -> pd.DataFrame:
        """Rows of this side, with its words in place of their codes."""
        columns = {
            place: pd.Categorical.from_codes(
                np.nan_to_num(column, nan=-1).astype(int), self.vocabulary[place]
            )
            if place in self.vocabulary
            else column
            for place, column in enumerate(values.T)
        }
        return pd.DataFrame(columns).set_axis(self.columns, axis=1)

    def schema(self) -> dict[str, Any]:
        """What a stored model needs to read new rows of this side."""
        words = {self.columns[place]: words for place, words in self.vocabulary.items()}
        schema: dict[str, Any] = {"columns": self.sources, "vocabulary": words}
        schema |= {"takes_gaps": True} if self.takes_gaps else {}
        return schema | ({"unused": list(self.unused)} if self.unused else {})


def as_side(name: str, data: Any, overrule: Overrule = None) -> Side:
    """Reads any container whose rows are samples."""
    rows = containers.read(name, data)
    side = _from_values(name, rows.values, overrule)
    is_censored = censoring.is_censored(side.columns, side.values, is_record=rows.is_record)
    return dataclasses.replace(side, index=rows.index, is_censored=is_censored)


def _from_values(name: str, array: np.ndarray | pd.DataFrame, overrule: Overrule) -> Side:
    if isinstance(array, pd.DataFrame):
        _check_size(name, array.shape)
        frame = array.set_axis(unique_names(array.columns), axis=1)
        return _from_frame(name, frame, overrule)
    _check_size(name, array.shape)
    shape = array.shape[1:] or (1,)
    size = math.prod(shape)
    columns = column_names(name, containers.Rows(array))
    values = array.reshape(len(array), size)
    is_narrow = size <= limits.WIDE_COLUMNS
    has_codes = is_narrow and any(map(labels.are_large_codes, values.T))
    if has_codes or (array.dtype.kind not in "fiu" and (array.dtype.kind != "b" or is_narrow)):
        side = _from_frame(name, pd.DataFrame(values, columns=columns), overrule)
        return side if side.vocabulary else dataclasses.replace(side, sources=None)
    return Side(name, values, shape, columns, {}, verdicts(name, columns, overrule))


def column_names(name: str, rows: containers.Rows) -> list[str]:
    """The names by which `discrete` may call a side's columns."""
    if isinstance(rows.values, pd.DataFrame):
        return unique_names(rows.values.columns)
    size = math.prod(rows.values.shape[1:])
    return [name] if size == 1 else [f"{name}[{place}]" for place in range(size)]


def as_groups(data: Any, missing: str = "error") -> Side:
    """A code for each row's group. Several columns name a group together."""
    side = as_side("groups", data, True)
    values = np.asarray(side.values, float)
    if missing == "keep":  # the rows of no known group are one more
        values = np.where(np.isfinite(values), values, np.finfo(float).min)
    # In order of appearance, so that the groups' names have no say in the folds.
    codes = pd.factorize(np.unique(np.nan_to_num(values), axis=0, return_inverse=True)[1].ravel())[
        0
    ][:, None]
    known = np.where(np.isfinite(values).all(axis=1, keepdims=True), codes, np.nan)
    return Side("groups", known, (1,), ["groups"], {}, {}, side.index)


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


def is_mask(overrule: Any) -> bool:
    """Whether it is one boolean for each column, as scikit-learn's users write it."""
    listlike = pd.api.types.is_list_like(overrule) and not isinstance(overrule, Mapping)
    return listlike and len(overrule) > 0 and all(isinstance(v, bool | np.bool_) for v in overrule)


def verdicts(name: str, columns: list[str], overrule: Any) -> dict[int, bool]:
    """What an `Overrule` says about these columns, by position."""
    if overrule is None:
        return {}
    if isinstance(overrule, bool | np.bool_):
        return dict.fromkeys(range(len(columns)), bool(overrule))
    if is_mask(overrule):
        if len(overrule) != len(columns):
            raise InputError(
                f"`discrete` is a mask of {len(overrule)}, and {name} has {len(columns)} columns."
            )
        overrule = np.flatnonzero(list(overrule))
    if not isinstance(overrule, Mapping):
        overrule = dict.fromkeys(
            overrule if pd.api.types.is_list_like(overrule) else [overrule], True
        )
    found = {}
    for column, verdict in overrule.items():
        if isinstance(column, int | np.integer) and 0 <= column < len(columns):
            found[int(column)] = bool(verdict)
        elif isinstance(column, str | tuple) and str(column) in columns:
            found[columns.index(str(column))] = bool(verdict)
        else:
            raise InputError(f"`discrete` names {column!r}, which is no column of {name}.")
    return found


def _from_frame(name: str, frame: pd.DataFrame, overrule: Overrule) -> Side:
    said = verdicts(name, list(frame.columns), overrule)
    columns: list[str] = []
    blocks, vocabulary, discrete, notes = [], {}, dict[int, bool](), list[Notice]()
    for place, (title, column) in enumerate(frame.items()):
        first, verdict = len(columns), said.get(place)
        if containers.holds_sequences(column):
            blocks.append(containers.stacked(column))
            columns += [f"{title}[{k}]" for k in range(blocks[-1].shape[1])]
        elif (column := _typed(column, verdict, notes)).dtype.kind == "c":
            parts = column.to_numpy()
            blocks.append(np.where(np.isfinite(parts), [parts.real, parts.imag], np.nan).T)
            columns += [f"{title}.real", f"{title}.imag"]
        elif isinstance(column.dtype, pd.CategoricalDtype):
            if verdict is False:
                raise InputError(f"Column {title!r} holds words, so it cannot be continuous.")
            codes, vocabulary[first] = labels.in_one_form(column)
            labels.note_lookalikes(title, vocabulary[first], notes)
            blocks.append(codes[:, None])
            columns.append(title)
        else:
            blocks.append(column.to_numpy(float, na_value=np.nan)[:, None])
            columns.append(title)
        if verdict is not None:
            discrete |= dict.fromkeys(range(first, len(columns)), verdict)
    _check_size(name, (len(frame), len(columns)))
    values = np.concatenate([block.T for block in blocks]).T
    return Side(
        name,
        values,
        (len(columns),),
        columns,
        vocabulary,
        discrete,
        sources=list(frame.columns),
        notes=notes,
    )


def _typed(column: pd.Series, discrete: bool | None, notes: list[Notice]) -> pd.Series:
    """A column as numbers or as a categorical."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        numeric = column.cat.categories.dtype.kind in "fiu"
        return column.astype(float) if numeric and discrete is False else column
    held = pd.api.types.infer_dtype(column, skipna=True)
    if column.dtype == object and held in ("floating", "boolean", "complex", "integer"):
        # Beside a gap, whole numbers stay objects, since floats would round the large ones.
        column = column if held == "integer" and column.hasnans else column.infer_objects()
    kind = column.dtype.kind
    if kind in "mM" or held in ("date", "datetime", "timedelta"):
        return dates.days_of(column)
    if kind in "iu" and discrete is not False and labels.are_large_codes(column.dropna()):
        return column.astype(object).astype("category")
    if kind in "fiubc":
        return column
    if held == "bytes":
        column = column.astype(object).map(labels.decoded, "ignore")
    return cells.as_labels(column) if discrete else cells.parse(column, notes)


def coded_like(name: str, data: Any, schema: dict[str, Any]) -> np.ndarray:
    """New rows in the codes of a stored side. A word that it never saw gets the code −½."""
    stored = {
        schema["columns"].index(title): words for title, words in schema["vocabulary"].items()
    }
    side = as_side(name, data, list(stored))
    values, sources = np.array(side.values, float), side.sources or side.columns
    for source, words in stored.items():
        place = side.columns.index(sources[source])
        codes = {labels.normalised(word): code for code, word in enumerate(words)}
        present = ~np.isnan(values[:, place])
        found = values[present, place].astype(int)
        spelt = np.asarray(side.vocabulary[place])[found] if place in side.vocabulary else found
        values[present, place] = [codes.get(word, -0.5) for word in spelt.astype(str)]
    values[:, schema.get("unused", [])] = 0
    return values
