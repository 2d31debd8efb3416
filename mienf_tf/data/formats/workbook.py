"""The sheet of an .xlsx file that holds the data."""

from __future__ import annotations

import collections
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import openpyxl
from openpyxl.cell.cell import ERROR_CODES
from openpyxl.styles.numbers import is_datetime
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import to_excel

from mienf_tf.data import cells, limits
from mienf_tf.data.formats.delimited import Lines
from mienf_tf.data.formats.header import filled_width, top_of
from mienf_tf.data.formats.sheet import SAMPLED_ROWS
from mienf_tf.data.formats.text_table import SUMMARY_ROWS, Number, TextSheet
from mienf_tf.data.labels import LARGEST_EXACT
from mienf_tf.data.names import select
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed

# No table has so many empty rows within it.
_FAR_ROWS = 50


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float):
        is_whole = abs(value) < LARGEST_EXACT and value == int(value)
        return Number(int(value) if is_whole else value)
    if isinstance(value, datetime.datetime) and is_datetime(cell.number_format.lower()) == "time":
        days = to_excel(value, cell.parent.parent.epoch)
        # Past 24:00 a time becomes an early date. One of this century is a date shown as a time.
        value = datetime.timedelta(seconds=round(days * 86_400, 3)) if days < 366 else value
    return "" if value is None or value in ERROR_CODES else str(value)


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # the size that a sheet states counts its stray cells too
    return sheet.iter_rows()


def _lines(sheet: Any) -> Lines:
    """Those that are not blank."""
    rows = {number: [*map(_text, row)] for number, row in enumerate(_rows(sheet), 1) if row}
    _unmerge(rows, sheet)
    return [(n, row[: filled_width(row)]) for n, row in sorted(rows.items()) if filled_width(row)]


def _unmerge(rows: dict[int, list[str]], sheet: Any) -> None:
    """A merged cell's value holds in all its rows. Among data it holds in all its columns too,
    unlike a title's. openpyxl lists merged cells only if it loads a whole sheet.
    """
    with sheet._get_source() as source:
        merged = re.findall(rb"mergeCell ref=[\"']([A-Z]+\d+:[A-Z]+\d+)", source.read())
    end = max(rows, default=0)
    for left, top, right, bottom in (range_boundaries(each.decode()) for each in merged):
        first = rows.get(top, [])
        if not (value := first[left - 1] if left <= len(first) else ""):
            continue
        if not any(map(cells.is_value, first[: left - 1] + first[right:])):
            right = left
        for row in (rows.setdefault(n, []) for n in range(top, min(bottom, end) + 1)):
            row += [""] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)


def _uncalculated(file: IO[bytes], sheet: Any) -> set[int]:
    """The columns with formulas whose writer stored no value, or 0 for all and left it to Excel."""
    with zipfile.ZipFile(file) as archive:
        if not any(
            re.search(rb"[<:]f[ >]", archive.read(n)) for n in archive.namelist() if "sheets/" in n
        ):
            return set()
        is_left = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)[sheet.title]
    pairs = zip(*(itertools.chain.from_iterable(_rows(s)) for s in (formulas, sheet)), strict=True)
    found = [cell for formula, cell in pairs if formula.data_type == "f" and cell.data_type == "n"]
    blanks = (None, 0) if is_left and not any(cell.value for cell in found) else (None,)
    # A formula of totals, under plain values, leaves its column whole.
    counts = collections.Counter(cell.column - 1 for cell in found if cell.value in blanks)
    return {place for place, count in counts.items() if count > SUMMARY_ROWS}


def _without_strays(lines: Lines, name: str, notes: list[Notice]) -> Lines:
    """Rows of one width, less any lone cells that lie far below all the others."""
    while len(lines) > 1 and lines[-1][0] - lines[-2][0] > _FAR_ROWS:
        if sum(bool(cell.strip()) for cell in lines[-1][1]) > 1:
            break
        text = f"A lone cell far below the table, in row {lines.pop()[0]} of {name}, was left out."
        notes.append(Notice("stray_cell", text))
    width = max((len(row) for _, row in lines[:SAMPLED_ROWS]), default=0)
    return [(number, row + [""] * (width - len(row))) for number, row in lines]


def table_of(
    file: IO[bytes], name: str, wanted: str | None, header: bool | None, decimal: str | None
) -> TextSheet:
    notes: list[Notice] = []
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we skip
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: _lines(sheet) for sheet in book.worksheets}
        title = _chosen(sheets, name, wanted, notes)
        uncalculated = _uncalculated(file, book[title])
    lines = dict(_without_strays(sheets[title], name, notes))
    top = top_of([(n, lines.get(n, [])) for n in range(1, max(lines, default=0) + 1)], name, header)
    table = TextSheet(top, name, decimal=decimal, default=".", uncalculated=uncalculated)
    table.notes += notes
    return table


def _chosen(sheets: dict[str, Lines], name: str, wanted: str | None, notes: list[Notice]) -> str:
    filled = [title for title, lines in sheets.items() if lines]
    if wanted is not None:
        filled = select(list(sheets), [wanted], "sheet")
    if len(filled) <= 1:
        return [*filled, *sheets][0]
    valued = {
        title: sum(any(map(cells.is_value, row)) for _, row in sheets[title]) for title in filled
    }
    tables = [title for title in filled if valued[title] > max(len(sheets[title]) / 2, 1)]
    # A sheet too short for any estimate holds notes, even if they have numbers in them.
    tables = [title for title in tables if valued[title] >= limits.MIN_ROWS] or tables
    if len(tables) != 1:
        raise InputError(f"{name} has the sheets {listed(filled)}. Choose one with --sheet.")
    text = f"Of {name}'s sheets, {tables[0]!r} was read, since the others hold no table."
    notes.append(Notice("chosen_sheet", text))
    return tables[0]
