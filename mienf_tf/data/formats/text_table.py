"""A table of text cells. Of a long file, only the wanted columns are kept."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from mienf_tf.data import cells
from mienf_tf.data.formats import delimited, totals
from mienf_tf.data.formats.delimited import Line, Lines
from mienf_tf.data.formats.header import Top, filled_width
from mienf_tf.data.formats.long_text import Rest
from mienf_tf.data.formats.sheet import SAMPLED_ROWS, Sheet
from mienf_tf.data.names import unique_names
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed

_SAMPLED_COLUMNS, SUMMARY_ROWS = 50, 4


class Number(str):
    """A cell that a workbook holds as a number, so that no decimal mark has a say in it."""


class TextSheet(Sheet):
    """`decimal` is the user's mark, and `default` the one to use if no cell proves another.

    `rest` reads the columns at some places, beyond the `top`. Those at the places in
    `uncalculated` hold formulas that have no values.
    """

    def __init__(
        self,
        top: Top,
        name: str,
        *,
        decimal: str | None,
        default: str | None,
        rest: Callable[[Sequence[int]], Rest] | None = None,
        uncalculated: Collection[int] = (),
    ) -> None:
        self._top, self._name, self._rest = top, name, rest
        self._body, self._uncalculated = list(self._checked(top.body)), uncalculated
        if not self._body:
            raise InputError(f"{name} has a header and no rows.")
        self._places = {
            title: place
            for place, title in enumerate(unique_names(top.titles))
            if top.titles[place] or rest or any(row[place] for _, row in self._body)
        }
        super().__init__(list(self._places))
        sampled = (cell for _, row in self._body[:SAMPLED_ROWS] for cell in row[:_SAMPLED_COLUMNS])
        self._decimal, self._forced = (
            decimal or cells.decimal_mark(c for c in sampled if type(c) is str) or default,
            bool(decimal),
        )
        if top.units:
            text = f"Line {top.units[0]} of {name} looks like units, and was left out."
            self.notes.append(Notice("units_row", text))

    def _checked(self, lines: Iterable[Line]) -> Iterator[Line]:
        """Rows of one width, without comments and repeats of the header."""
        width, header = len(self._top.titles), [cell.strip() for cell in self._top.header or ()]
        for number, row in lines:
            is_header = [row[0].strip()] == header[:1] and [*map(str.strip, row)] == header
            if is_header or (len(row) < width and (row == [""] or delimited.is_comment(row))):
                continue
            if len(row) > width and filled_width(row) > width:
                raise InputError(
                    f"Line {number} of {self._name} has {len(row)} cells, and the first row has "
                    f"{width}. Quote cells that hold the separator, or set --separator."
                )
            yield number, row if len(row) >= width else row + [""] * (width - len(row))

    def first_rows(self) -> pd.DataFrame:
        lines, names = self._body[:SAMPLED_ROWS], self.names[:_SAMPLED_COLUMNS]
        return pd.DataFrame({name: [row[self._places[name]] for _, row in lines] for name in names})

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
        if empty := [name for name in names if self._places[name] in self._uncalculated]:
            raise InputError(
                f"In {self._name}, the formulas in {listed(empty)} were never calculated. Open the "
                "file in a spreadsheet program and save it, or leave those columns out."
            )
        lines, self.blanks = list(self._body), list(self._top.blanks)
        rest = self._rest([self._places[name] for name in names]) if self._rest else None
        if rest:
            self.blanks += [number for number, row in rest.others if delimited.is_blank(row)]
            lines += self._checked(line for line in rest.others if not delimited.is_blank(line[1]))
        summaries = self._labelled_summaries(lines)
        body = _Body(lines[: len(lines) - len(summaries)], rest, self._decimal, self._forced)
        # Any column of a short table may show that its last row is a sum.
        probed = [*names, *(() if rest else self.names[:_SAMPLED_COLUMNS])]
        if any(body.ends_in_sum(name, self._places[name]) for name in probed):
            summaries.insert(0, body.lines[-1])
            body = _Body(body.lines[:-1], rest, self._decimal, self._forced)
        for number, _ in summaries:
            text = f"Line {number} of {self._name} sums up the others, and was left out."
            if (note := Notice("total_row", text)) not in self.notes:
                self.notes.append(note)
        columns = {}
        for name, place in ((name, self._places[name]) for name in names):
            if name in labels:
                columns[name] = cells.as_labels(body.text(name, place))
            else:
                columns[name], notes = body.parsed(name, place)
                self.notes += notes
        return pd.DataFrame(columns, copy=False)

    def _labelled_summaries(self, last: Lines) -> Lines:
        """The final rows that are called a total or a mean, by a word that no other row uses."""
        count = 0
        sampled = [*self._body[:SAMPLED_ROWS], *last[-SAMPLED_ROWS:]]
        for number, row in reversed(last[1:][-SUMMARY_ROWS:]):
            called = [(place, cell) for place, cell in enumerate(row) if totals.is_label(cell)]
            if not any(
                all(o[place] != cell for n, o in sampled if n != number) for place, cell in called
            ):
                break
            count += 1
        return last[len(last) - count :]


class _Body:
    """The rows of data: whole `lines`, and the `rest` of a long file, in their order."""

    def __init__(self, lines: Lines, rest: Rest | None, decimal: str | None, forced: bool) -> None:
        self.lines, self._rest, self._decimal, self._forced = lines, rest, decimal, forced
        numbers = np.array([number for number, _ in lines], int)
        numbers = np.r_[numbers, rest.numbers] if rest else numbers
        self._order = np.argsort(numbers, kind="stable")
        self._index = pd.Index(numbers[self._order], name="line")
        self._parsed: dict[int, tuple[pd.Series, list[Notice]]] = {}

    def text(self, name: str, place: int) -> pd.Series:
        parts = [pa.array([row[place] for _, row in self.lines], pa.string())]
        parts += self._rest.columns[place].chunks if self._rest else []
        every = pa.chunked_array(parts).cast(pa.large_string()).take(self._order)
        return pd.Series(pd.arrays.ArrowStringArray(every), self._index, name=name, copy=False)

    def parsed(self, name: str, place: int) -> tuple[pd.Series, list[Notice]]:
        if place not in self._parsed:
            marks, notes = np.zeros(len(self._order), bool), list[Notice]()
            marks[: len(self.lines)] = [isinstance(row[place], Number) for _, row in self.lines]
            found = cells.parse(
                self.text(name, place),
                notes,
                decimal=self._decimal,
                forced=self._forced,
                are_numbers=marks[self._order],
            )
            self._parsed[place] = found, notes
        return self._parsed[place]

    def ends_in_sum(self, name: str, place: int) -> bool:
        last = self.lines[-1][1][place].strip()
        if self.lines[-1][0] == self._index[-1] and cells.is_value(last):
            with contextlib.suppress(InputError):
                values = self.parsed(name, place)[0]
                if values.dtype == float:
                    return totals.is_sum(values.iloc[-1], values.to_numpy()[:-1])
        return False
