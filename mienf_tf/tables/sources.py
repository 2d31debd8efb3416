"""Where columns come from: a user's containers, each read once and only when it is needed."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mienf_tf.data import containers, labels, limits, memory, rows, scaled_counts
from mienf_tf.data.column import Column
from mienf_tf.data.identifiers import IdentifierError, numbers_its_rows, numbers_its_subjects
from mienf_tf.data.side import Overrule, Side, as_side, verdicts
from mienf_tf.data.table import select, unique_names
from mienf_tf.errors import InputError

# A value that is kept takes about 50 bytes.
_KEPT_VALUES = 20_000_000


class Source:
    """Any container of rows, and the user's verdict on whether it is discrete."""

    def __init__(self, data: Any, verdict: Overrule = None) -> None:
        self._data, self.verdict = data, verdict
        self._may_be_identifier = False

    def as_feature(self) -> Source:
        """One of many that came along in a table, unlike a target, which the user chose."""
        self._may_be_identifier = self.verdict is None
        return self

    @functools.cached_property
    def rows(self) -> containers.Rows:
        return containers.read("y", self._data)

    @property
    def index(self) -> pd.Index | None:
        return self.rows.index

    @functools.cached_property
    def _side(self) -> Side:
        side = as_side("y", self.rows, self.verdict)
        for note in side.notes:
            warnings.warn(str(note), stacklevel=1)
        return side

    @property
    def name(self) -> str:
        return self._side.columns[0]

    @functools.cached_property
    def is_identifier(self) -> bool:
        if not self._may_be_identifier or (lone := self.lone()) is None or lone[1]:
            return False
        present = lone[0][np.isfinite(lone[0])]
        tests = numbers_its_rows, numbers_its_subjects
        return len(present) >= limits.MIN_ROWS and any(test(self.name, present) for test in tests)

    def require_no_identifier(self) -> None:
        if self.is_identifier:
            raise IdentifierError.naming([self.name])

    @functools.cached_property
    def may_be_scaled(self) -> bool:
        return self.plain is not None and scaled_counts.may_be_scaled(self.plain.values)

    @property
    def matrix(self) -> np.ndarray:
        """[rows, values of a row], with labels as codes and NaN for a gap."""
        return self._side.values

    @property
    def is_censored(self) -> bool:
        return len(self.are_labels) == 2 and self._side.is_censored

    @property
    def verdicts(self) -> dict[int, bool]:
        return self._side.discrete

    @property
    def are_labels(self) -> list[bool]:
        return [self._side.is_label(place) for place in range(len(self._side.columns))]

    def columns(self, rows: np.ndarray, *, keeps_gaps: bool = True) -> list[Column]:
        """On some rows."""

        def read(place: int) -> np.ndarray:
            return self.matrix[rows, place]

        return [
            Column(functools.partial(read, place), is_label=is_label, keeps_gaps=keeps_gaps)
            for place, is_label in enumerate(self.are_labels)
        ]

    @property
    def frame(self) -> pd.DataFrame:
        """`matrix`, with its names and words."""
        return self._side.as_frame(self.matrix)

    def lone(self) -> tuple[np.ndarray, bool] | None:
        """The values and whether they are labels, unless a row holds several."""
        side = self._side
        if side.values.shape[1] > 1:
            return None
        return np.asarray(side.values[:, 0], float), side.is_label(0)

    @functools.cached_property
    def plain(self) -> Column | None:
        """None for vectors, for gaps and for whatever else `prepare` must look at."""
        if (lone := self.lone()) is None:
            return None
        if len(lone[0]) < limits.MIN_ROWS or not np.isfinite(lone[0]).all():
            return None
        column = Column(lone[0], is_label=lone[1])
        most = min(len(column.values) / 2, limits.MAX_CLASSES)
        return None if column.is_label and len(column.distinct) > most else column

    @functools.cached_property
    def has_memory(self) -> bool:
        return self.plain is not None and memory.has_memory(self.plain.values[:, None])

    @functools.cached_property
    def has_repeats(self) -> bool:
        column = self.plain
        return (
            column is not None
            and rows.repeated(column.distinct[:, None], column.counts).any().item()
        )


class _Numbers(Source):
    """Plain numbers, which need no frame unless something is amiss."""

    def __init__(
        self, values: np.ndarray, verdict: bool | None, name: Any, index: pd.Index | None
    ) -> None:
        super().__init__(values, verdict)
        self._name, self._index = name, index

    @functools.cached_property
    def rows(self) -> containers.Rows:
        return containers.Rows(pd.DataFrame({str(self._name): self._data}), self._index)

    @property
    def index(self) -> pd.Index | None:
        return self._index

    @property
    def name(self) -> str:
        return str(self._name)

    @property
    def matrix(self) -> np.ndarray:
        return np.asarray(self._data, float)[:, None]

    @property
    def are_labels(self) -> list[bool]:
        return [bool(self.verdict)]

    def lone(self) -> tuple[np.ndarray, bool]:
        return np.ascontiguousarray(self._data, float), bool(self.verdict)


class Sources:
    """A table's columns, read as `estimate_mi` would read them. A sparse table stays sparse."""

    def __init__(self, table: Any, discrete: str | Overrule) -> None:
        self.index: pd.Index | None = None
        if sparse.issparse(table) and table.ndim == 2 and table.dtype.kind in "fiub":
            self._table, self.names = sparse.csc_array(table), pd.RangeIndex(table.shape[1])
        else:
            found = containers.read("table", table)
            self._table, self.index = found.as_frame(), found.index
            self.names = self._table.columns
        self.rows: int = self._table.shape[0]
        self._kept: dict[int, Source] = {}
        automatic = isinstance(discrete, str) and discrete == "auto"
        self._verdicts = verdicts(
            "the table", unique_names(self.names), None if automatic else discrete
        )

    def __getitem__(self, place: int) -> Source:
        return self.chosen(place).as_feature()

    def chosen(self, place: int) -> Source:
        """One that the user asked for, which is not passed over as an identifier."""
        table, verdict = self._table, self._verdicts.get(place)
        if sparse.issparse(table):
            stored = slice(*table.indptr[place : place + 2])
            values = np.bincount(table.indices[stored], table.data[stored], self.rows)
            return _Numbers(values, verdict, place, None)
        column = table.iloc[:, place]
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub"
        if is_plain and not labels.are_large_codes(column.to_numpy()):
            return _Numbers(column.to_numpy(), verdict, column.name, self.index)
        return Source(containers.Rows(table.iloc[:, [place]], self.index), verdict)

    def kept(self, place: int) -> Source:
        """For a column that is in many pairs. The last ones are in the most, so they stay."""
        if (len(self.names) - place) * self.rows > _KEPT_VALUES:
            return self[place]
        if place not in self._kept:
            self._kept[place] = self[place]
        return self._kept[place]

    def places_of(self, wanted: Any, option: str) -> list[int]:
        """The positions of the columns that a name, or a list of names, stands for."""
        is_key = isinstance(wanted, tuple) and wanted in list(self.names)
        items = list(wanted) if pd.api.types.is_list_like(wanted) and not is_key else [wanted]
        if not all(isinstance(item, str | int | np.integer | tuple) for item in items):
            raise InputError(f"`{option}` takes the names of columns, not {type(wanted).__name__}.")
        names = unique_names(self.names)
        return [names.index(name) for name in select(names, [str(item) for item in items])]

    def are_named_by(self, wanted: Any) -> bool:
        """Whether it holds names of columns, and not a value for each row."""
        if isinstance(wanted, list | tuple | pd.Index):
            return len(wanted) != self.rows
        return isinstance(wanted, str | int | np.integer)

    def place_of(self, target: Any) -> int | None:
        """The position of the column that `target` names, or None if it holds values."""
        is_key = isinstance(target, tuple) and len(target) != self.rows
        if not (is_key or isinstance(target, str | int | np.integer)):
            return None
        names = unique_names(self.names)
        chosen = select(names, [str(target)])
        if len(chosen) > 1:
            raise InputError(f"The target must be one column, and {target!r} names {len(chosen)}.")
        return names.index(chosen[0])

    def others(self, target: int | None) -> list[int]:
        places = [place for place in range(len(self.names)) if place != target]
        if not places:
            raise InputError("There is no column to rank besides the target.")
        return places

    def split(self, target: Any) -> tuple[list[int], Source]:
        """The places of all other columns, and the target: a column's name, or its values."""
        chosen = self.place_of(target)
        return self.others(chosen), Source(target) if chosen is None else self.chosen(chosen)

    def split_several(self, target: Any) -> tuple[list[int], Source]:
        """As `split`, but a list may name several targets."""
        if not (
            isinstance(target, list) and 0 < len(target) < self.rows and self.are_named_by(target)
        ):
            return self.split(target)
        chosen = self.places_of(target, "target")
        if not (places := [place for place in self.others(None) if place not in chosen]):
            raise InputError("There is no column besides the targets.")
        return places, joined([self.chosen(place) for place in chosen])


def joined(columns: Sequence[Source]) -> Source:
    """Side by side."""
    if len(columns) == 1:
        return columns[0]
    frames, said, start = [column.frame for column in columns], dict[int, bool](), 0
    for column, frame in zip(columns, frames, strict=True):
        said |= {start + place: verdict for place, verdict in column.verdicts.items()}
        start += frame.shape[1]
    return Source(containers.Rows(pd.concat(frames, axis=1), columns[0].index), said)
