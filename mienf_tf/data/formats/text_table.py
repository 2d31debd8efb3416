"""A table of text cells. Of a long file, only the wanted columns are kept, piece by piece."""

from __future__ import annotations

import collections
import contextlib
import itertools
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from mienf_tf.data import cells
from mienf_tf.data.formats import delimited, totals
from mienf_tf.data.formats.delimited import Line, Lines
from mienf_tf.data.formats.header import Top, filled_width
from mienf_tf.data.formats.sheet import Sheet
from mienf_tf.data.names import unique_names
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed

_SAMPLED_ROWS, _SAMPLED_COLUMNS, SUMMARY_ROWS = 200, 50, 4
_TAIL_LINES = 16
_CODE = r"^(0\d|-?\d{16,}$)"
_PLAINLY_MISSING = ["", "NA", "N/A", "null", "NULL"]

#: The rest of a file after its first block: lines before, and text.
Rest = Callable[[], Iterable[tuple[int, str]]]


class TextSheet(Sheet):
    """`decimal` is the user's mark, and `default` the one to use if no cell proves another.

    The columns at the places in `uncalculated` hold formulas that have no values.
    """

    def __init__(
        self,
        top: Top,
        name: str,
        *,
        decimal: str | None,
        default: str | None,
        separator: str = ",",
        rest: Rest | None = None,
        uncalculated: Collection[int] = (),
    ) -> None:
        self._top, self._name, self._separator, self._rest = top, name, separator, rest
        self._body, self._uncalculated = list(self._checked(top.body)), uncalculated
        if not self._body:
            raise InputError(f"{name} has a header and no rows.")
        self._places = {
            title: place
            for place, title in enumerate(unique_names(top.titles))
            if top.titles[place] or rest or any(row[place] for _, row in self._body)
        }
        super().__init__(list(self._places))
        sampled = (cell for _, row in self._body[:_SAMPLED_ROWS] for cell in row[:_SAMPLED_COLUMNS])
        self._decimal, self._forced = (
            decimal or cells.decimal_mark(sampled) or default,
            bool(decimal),
        )
        if top.units:
            text = f"Line {top.units[0]} of {name} looks like units, and was left out."
            self.notes.append(Notice("units_row", text))

    def _checked(self, lines: Iterable[Line]) -> Iterator[Line]:
        """Rows of one width, without comments and repeats of the header."""
        width, header = len(self._top.titles), self._top.header
        for number, row in lines:
            if row == header or (len(row) < width and delimited.is_comment(row)):
                continue
            if len(row) > width and filled_width(row) > width:
                raise InputError(
                    f"Line {number} of {self._name} has {len(row)} cells, and the first row has "
                    f"{width}. Quote cells that hold the separator, or set --separator."
                )
            yield number, row if len(row) >= width else row + [""] * (width - len(row))

    def first_rows(self) -> pd.DataFrame:
        return self._frame(self._body[:_SAMPLED_ROWS], self.names[:_SAMPLED_COLUMNS])

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
        if empty := [name for name in names if self._places[name] in self._uncalculated]:
            raise InputError(
                f"In {self._name}, the formulas in {listed(empty)} were never calculated. Open the "
                "file in a spreadsheet program and save it, or leave those columns out."
            )
        # Any column of a short table may show that its last row is a sum.
        probed = list(
            dict.fromkeys([*names, *(() if self._rest else self.names[:_SAMPLED_COLUMNS])])
        )
        try:
            return self._take(names, probed, labels, as_text=labels)
        except _NotNumbersError:  # some blocks held numbers and others words, so judge them as one
            return self._take(names, probed, labels, as_text=names)

    def _take(
        self,
        names: Sequence[str],
        probed: list[str],
        labels: Collection[str],
        as_text: Collection[str],
    ) -> pd.DataFrame:
        # The last lines wait for the next block, since a file's end may hold totals.
        pieces, last = [], self._body
        for before, text in self._rest() if self._rest else ():
            lines = self._checked(delimited.split(text, self._name, self._separator, before))
            tail = collections.deque[Line](maxlen=_TAIL_LINES)
            block = self._frame(itertools.chain(last, lines), probed, tail.append)
            pieces.append(self._with_numbers(block.iloc[: len(block) - len(tail)], as_text))
            last = list(tail)
        summaries = self._labelled_summaries(last)
        last = last[: len(last) - len(summaries)]
        pieces.append(self._frame(last, probed))
        if last and self._ends_in_sum(pieces, probed):
            pieces[-1], summaries = pieces[-1].iloc[:-1], [last[-1], *summaries]
        for number, _ in summaries:
            note = Notice(
                "total_row", f"Line {number} of {self._name} sums up the others, and was left out."
            )
            if note not in self.notes:
                self.notes.append(note)
        doubts: list[Notice] = []
        columns = [
            self._joined([p[name] for p in pieces], name in labels, doubts) for name in names
        ]
        self.notes += doubts
        return pd.DataFrame(dict(zip(names, columns, strict=True)), copy=False)

    def _frame(
        self, lines: Iterable[Line], names: list[str], seen: Callable[[Line], object] = id
    ) -> pd.DataFrame:
        numbers, found = [], list[str]()
        wanted = operator.itemgetter(0, *(self._places[name] for name in names))
        for line in lines:
            numbers.append(line[0])
            found += wanted(line[1])
            seen(line)
        every = pd.arrays.ArrowStringArray(pa.array(found, pa.large_string()))
        columns = {name: every[k :: len(names) + 1] for k, name in enumerate(names, 1)}
        return pd.DataFrame(columns, pd.Index(np.array(numbers, int), name="line"))

    def _with_numbers(self, block: pd.DataFrame, as_text: Collection[str]) -> pd.DataFrame:
        """Plain numbers are read at once, and then take less memory than their text."""
        columns = dict(block.items())
        for name in [name for name in columns if self._decimal and name not in as_text]:
            column = pa.array(columns[name])
            if self._decimal == "," and compute.any(compute.match_substring(column, ".")).as_py():
                continue
            # How codes are spelt may tell them apart, as with 007 and 7, or 3.10 and 3.1.
            if compute.any(compute.match_substring_regex(column, _CODE)).as_py():
                raise _NotNumbersError
            sampled = column.slice(0, _SAMPLED_ROWS).to_pylist()
            if 2 * len(set(sampled)) <= len(sampled) and "." in "".join(sampled):
                continue
            if self._decimal == ",":
                column = compute.replace_substring(column, ",", ".")
            with contextlib.suppress(pa.ArrowInvalid):
                missing = compute.is_in(column, pa.array(_PLAINLY_MISSING))
                columns[name] = np.asarray(compute.if_else(missing, None, column).cast("float64"))
        return pd.DataFrame(columns, block.index)

    def _labelled_summaries(self, last: Lines) -> Lines:
        """The final rows that are called a total or a mean, by a word that no other row uses."""
        count = 0
        sampled = [*self._body[:_SAMPLED_ROWS], *last[-_SAMPLED_ROWS:]]
        for number, row in reversed(last[1:][-SUMMARY_ROWS:]):
            called = [(place, cell) for place, cell in enumerate(row) if totals.is_label(cell)]
            if not any(
                all(o[place] != cell for n, o in sampled if n != number) for place, cell in called
            ):
                break
            count += 1
        return last[len(last) - count :]

    def _ends_in_sum(self, pieces: list[pd.DataFrame], names: list[str]) -> bool:
        for name in names:
            last = cells.number(pieces[-1][name].iloc[-1].strip(), self._decimal or ".")
            if last is None or np.isnan(last):
                continue
            with contextlib.suppress(InputError, _NotNumbersError):
                others = self._joined(
                    [*(p[name] for p in pieces[:-1]), pieces[-1][name].iloc[:-1]], False, []
                )
                if others.dtype == float and totals.is_sum(last, others.to_numpy()):
                    return True
        return False

    def _joined(self, pieces: list[pd.Series], is_label: bool, notes: list[Notice]) -> pd.Series:
        """One column from its pieces, of which some may be numbers already."""
        words = [piece for piece in pieces if piece.dtype != float]
        text = pd.concat(words)
        if is_label:
            return cells.as_labels(text)
        if len(words) == len(pieces):
            return cells.parse(text, notes, decimal=self._decimal, forced=self._forced)
        try:
            numbers = cells.parse(text, notes, decimal=self._decimal, forced=True)
        except InputError:
            raise _NotNumbersError from None
        if numbers.dtype != float:
            raise _NotNumbersError
        return pd.concat([p if p.dtype == float else numbers.loc[p.index] for p in pieces])


class _NotNumbersError(Exception):
    pass
