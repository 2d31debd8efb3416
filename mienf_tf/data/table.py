"""A table read from a file, and the choice of its columns."""

from __future__ import annotations

import collections
import difflib
import fnmatch
import re
import unicodedata
from collections.abc import Collection, Sequence

import pandas as pd

from mienf_tf.data import cells, containers, dates
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed

SAMPLED_ROWS = 200


class Table:
    """A file's columns by name. Only those that are asked for get read and parsed."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        #: What was left out of the file. Taking columns may add to it.
        self.notes: list[Notice] = []

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
        """The named columns as numbers or, where they hold words or are in `labels`, labels."""
        raise NotImplementedError

    def first_rows(self) -> pd.DataFrame:
        """Enough rows, as they stand, to tell what each column holds."""
        raise NotImplementedError

    def date_columns(self) -> list[str]:
        return [
            str(n) for n, column in self.first_rows().items() if dates.as_days(column) is not None
        ]


class FrameTable(Table):
    """Columns that are in memory already."""

    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(unique_names(frame.columns))
        self._frame = frame.set_axis(self.names, axis=1)

    def first_rows(self) -> pd.DataFrame:
        return self._frame.head(SAMPLED_ROWS)

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
        def parsed(column: pd.Series) -> pd.Series:
            if pd.api.types.infer_dtype(column) != "string" or containers.holds_sequences(column):
                return column
            return (
                cells.as_labels(column)
                if column.name in labels
                else cells.parse(column, self.notes)
            )

        return pd.concat([parsed(self._frame[name]) for name in names], axis=1)


def unique_names(titles: Sequence[object]) -> list[str]:
    """Trimmed names. A blank one becomes its position, and a repeat gets its position added."""
    names = [" ".join(str(title).split()) or str(index) for index, title in enumerate(titles)]
    counts = collections.Counter(names)
    return [name if counts[name] == 1 else f"{name}#{index}" for index, name in enumerate(names)]


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def select(names: Sequence[str], wanted: str | Sequence[str], what: str = "column") -> list[str]:
    """Resolves a comma-separated list of names, positions from 0, ranges such as 2:5, and globs."""
    if isinstance(wanted, str):
        whole = any(_folded(wanted) == _folded(name) for name in names)
        wanted = [wanted] if whole else [item.strip() for item in wanted.split(",")]
    return list(dict.fromkeys(name for item in wanted for name in _matches(names, item, what)))


def _matches(names: Sequence[str], item: str, what: str) -> list[str]:
    if item in names:
        return [item]
    if re.fullmatch(r"-?\d+", item):
        if -len(names) <= int(item) < len(names):
            return [names[int(item)]]
        raise InputError(f"There is no {what} {item}: positions run from 0 to {len(names) - 1}.")
    alike = [
        name for name in names if _folded(item) in (_folded(name), _folded(name.split("#")[0]))
    ]
    if len(alike) > 1:
        raise InputError(f"{item!r} could mean {listed(alike)}. Use one of these, or a position.")
    if alike:
        return alike
    if span := re.fullmatch(r"(\d*):(\d*)", item):
        found = list(names[int(span[1] or 0) : int(span[2] or len(names))])
    else:
        found = [name for name in names if fnmatch.fnmatchcase(name.casefold(), item.casefold())]
    if found:
        return found
    by_folded = {_folded(name): name for name in names}
    near = [by_folded[name] for name in difflib.get_close_matches(_folded(item), by_folded, 3, 0.5)]
    hint = f"Did you mean {listed(near)}?" if near else f"There are {listed(names, 12)}."
    if not item.isascii() and not all(name.isascii() for name in names):
        hint += " If letters look wrong, set --encoding."
    raise InputError(f"There is no {what} {item!r}. {hint}")
