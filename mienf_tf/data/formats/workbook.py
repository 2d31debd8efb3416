"""The sheet of an .xlsx file that holds the data."""

from __future__ import annotations

import warnings
from typing import IO, Any

import openpyxl
from openpyxl.cell.cell import ERROR_CODES

from mienf_tf.data import cells, limits
from mienf_tf.data.formats.delimited import Lines
from mienf_tf.data.formats.header import filled_width
from mienf_tf.data.labels import LARGEST_EXACT
from mienf_tf.data.table import SAMPLED_ROWS, select
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed

# No table has so many empty rows within it.
_FAR_ROWS = 50


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < LARGEST_EXACT:
        return str(int(cell))
    return "" if cell is None or cell in ERROR_CODES else str(cell)


def _lines(sheet: Any) -> Lines:
    """The rows that hold anything. The size that a sheet states counts its stray cells too."""
    sheet.reset_dimensions()
    lines = []
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if row and any(map(str.strip, texts := [*map(_text, row)])):
            lines.append((number, texts[: filled_width(texts)]))
    return lines


def _without_strays(lines: Lines, name: str, notes: list[Notice]) -> Lines:
    """Rows of one width, less any lone cells that lie far below all the others."""
    while len(lines) > 1 and lines[-1][0] - lines[-2][0] > _FAR_ROWS:
        if sum(bool(cell.strip()) for cell in lines[-1][1]) > 1:
            break
        text = f"A lone cell far below the table, in row {lines.pop()[0]} of {name}, was left out."
        notes.append(Notice("stray_cell", text))
    width = max((len(row) for _, row in lines[:SAMPLED_ROWS]), default=0)
    return [(number, row + [""] * (width - len(row))) for number, row in lines]


def data_lines(file: IO[bytes], name: str, wanted: str | None) -> tuple[Lines, list[Notice]]:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we skip
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: _lines(sheet) for sheet in book.worksheets}
    notes: list[Notice] = []
    filled = [title for title, lines in sheets.items() if lines]
    if wanted is not None:
        filled = select(list(sheets), [wanted], "sheet")
    if len(filled) <= 1:
        return _without_strays(sheets[filled[0]] if filled else [], name, notes), notes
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
    return _without_strays(sheets[tables[0]], name, notes), notes
