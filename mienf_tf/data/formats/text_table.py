"""A table of text cells. Of a long file, only the wanted columns are kept, piece by piece."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from mienf_tf.data import cells
from mienf_tf.data.formats import delimited, totals
from mienf_tf.data.formats.delimited import Lines
from mienf_tf.data.formats.header import Top, filled_width
from mienf_tf.data.table import Table, unique_names
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

_SAMPLED_ROWS, _SAMPLED_COLUMNS, _SUMMARY_ROWS = 200, 50, 4
_TAIL_LINES = 16
# A quote that stays open for more characters than this is a stray one.
_QUOTED_REACH = 20_000
_CODE = r"^(0\d|-?\d{16,}$)"
_PLAINLY_MISSING = ["", "NA", "N/A", "null", "NULL"]

#: The rest of a file after its first block: lines before, and text.
Rest = Callable[[], Iterable[tuple[int, str]]]


class TextTable(Table):
    """`decimal` is the user's mark, and `default` the one to use if no cell proves another."""

    def __init__(
        self,
        top: Top,
        name: str,
        *,
        decimal: str | None,
        default: str | None,
        separator: str = ",",
        rest: Rest | None = None,
    ) -> None:
        self._top, self._name, self._separator, self._rest = top, name, separator, rest
        self._body = self._checked(top.body)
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

    def _checked(self, lines: Lines) -> Lines:
        """Rows of one width, without comments and repeats of the header."""
        width, kept = len(self._top.titles), []
        for number, row in lines:
            if row == self._top.header or (delimited.is_comment(row) and len(row) < width):
                continue
            if len(row) > width and filled_width(row) > width:
                raise InputError(
                    f"Line {number} of {self._name} has {len(row)} cells, and the first row has "
                    f"{width}. Quote cells that hold the separator, or set --separator."
                )
            kept.append((number, row + [""] * (width - len(row))))
        if not kept and lines is self._top.body:
            raise InputError(f"{self._name} has a header and no rows.")
        return kept

    def first_rows(self) -> pd.DataFrame:
        return self._frame(self._body[:_SAMPLED_ROWS], self.names[:_SAMPLED_COLUMNS])

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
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
        pieces, last = [], self._body
        for found in self._blocks(probed, as_text):
            pieces += [self._frame(last, probed)] if last else []
            last = found if isinstance(found, list) else []
            pieces += [] if isinstance(found, list) else [found]
        summaries = self._labelled_summaries(last)
        last = last[: len(last) - len(summaries)]
        pieces.append(self._frame(last, probed))
        if last and self._ends_in_sum(pieces, probed):
            pieces[-1], summaries = pieces[-1].iloc[:-1], [last[-1], *summaries]
        for number, _ in summaries:
            note = Notice(
                "total_row", f"Line {number} of {self._name} sums up the others, and was left out."
            )
            self.notes += [note] * (note not in self.notes)
        doubts: list[Notice] = []
        columns = [
            self._joined([p[name] for p in pieces], name in labels, doubts) for name in names
        ]
        self.notes += doubts
        return pd.DataFrame(dict(zip(names, columns, strict=True)), copy=False)

    def _frame(self, lines: Lines, names: list[str]) -> pd.DataFrame:
        index = pd.Index([number for number, _ in lines], dtype=int, name="line")
        columns = {name: [row[self._places[name]] for _, row in lines] for name in names}
        return pd.DataFrame(columns, index, dtype="string[pyarrow]")

    def _blocks(self, names: list[str], as_text: Collection[str]) -> Iterator[pd.DataFrame | Lines]:
        """Each later block's wanted columns or, if it is irregular or the file's end, its lines."""
        held: tuple[int, str] | None = None
        for before, text in self._rest() if self._rest else ():
            if held is not None:
                before, text = held[0], held[1] + text
            # The last lines wait for the next block, since a file's end may hold totals.
            cut = len(text)
            for _ in range(_TAIL_LINES):
                cut = max(text.rfind("\n", 0, max(cut - 1, 0)), -1) + 1
            while (start := delimited.open_quote(text[:cut])) is not None:
                if len(text) - start > _QUOTED_REACH:
                    break
                cut = text.rfind("\n", 0, start) + 1
            held, text = (before + text.count("\n", 0, cut), text[cut:]), text[:cut]
            quick = self._quickly(before, text, names, as_text) if text else None
            yield self._lines(before, text) if quick is None else quick
        if held is not None:
            yield self._lines(*held)

    def _lines(self, before: int, text: str) -> Lines:
        return self._checked(delimited.split(text, self._name, self._separator, before))

    def _quickly(
        self, before: int, text: str, names: list[str], as_text: Collection[str]
    ) -> pd.DataFrame | None:
        """By Arrow's parser, or None if the block has something that it would read otherwise."""
        import pyarrow as pa
        from pyarrow import compute, csv

        separator, header = self._separator, self._top.header
        blank = re.compile(rf'\n[{re.escape(separator)} \t"]*\n')
        irregular = (
            separator == " "
            or not separator.isascii()
            or blank.search("\n" + text)
            or ('"' in text and f'{separator} "' in text)
        )
        if irregular:
            return None
        wanted = [f"f{self._places[name]}" for name in names]
        try:
            table = csv.read_csv(
                io.BytesIO(raw := text.encode()),
                csv.ReadOptions(
                    use_threads=False,
                    block_size=len(raw) + 1,
                    column_names=[f"f{k}" for k in range(len(self._top.titles))],
                ),
                csv.ParseOptions(delimiter=separator, newlines_in_values='"' in text),
                csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if (
            header
            and compute.any(
                compute.equal(table[0], header[self._places[names[0]] - len(self._top.titles)])
            ).as_py()
        ):
            return None
        columns = {}
        for name, column in zip(names, table.columns, strict=True):
            columns[name] = pd.array(column, dtype="string[pyarrow]")
            has_points = (
                self._decimal == "," and compute.any(compute.match_substring(column, ".")).as_py()
            )
            if name in as_text or self._decimal is None or has_points:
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
                columns[name] = compute.if_else(missing, None, column).cast(pa.float64()).to_numpy()
        return pd.DataFrame(
            columns, pd.RangeIndex(before + 1, before + 1 + len(table), name="line")
        )

    def _labelled_summaries(self, last: Lines) -> Lines:
        """The final rows that are called a total or a mean, by a word that no other row uses."""
        count = 0
        sampled = [*self._body[:_SAMPLED_ROWS], *last[-_SAMPLED_ROWS:]]
        for number, row in reversed(last[1:][-_SUMMARY_ROWS:]):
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
