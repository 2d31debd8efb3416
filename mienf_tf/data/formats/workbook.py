"""The sheet of an .xlsx file that holds the data."""

from __future__ import annotations

import warnings
from typing import IO

import pandas as pd

from mienf_tf.data import cells, limits
from mienf_tf.data.formats.delimited import Lines
from mienf_tf.data.table import select
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed


def data_lines(file: IO[bytes], name: str, wanted: str | None) -> tuple[Lines, list[Notice]]:
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we skip
        found = pd.read_excel(
            file, sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    sheets = {
        title: [
            (number, row)
            for number, row in enumerate(sheet.map(str).to_numpy().tolist(), 1)
            if any(map(str.strip, row))
        ]
        for title, sheet in found.items()
    }
    filled = [title for title, lines in sheets.items() if lines]
    if wanted is not None:
        filled = select(list(sheets), [wanted], "sheet")
    if len(filled) <= 1:
        return sheets[filled[0]] if filled else [], []
    valued = {
        title: sum(any(map(cells.is_value, row)) for _, row in sheets[title]) for title in filled
    }
    tables = [title for title in filled if valued[title] > max(len(sheets[title]) / 2, 1)]
    # A sheet too short for any estimate holds notes, even if they have numbers in them.
    tables = [title for title in tables if valued[title] >= limits.MIN_ROWS] or tables
    if len(tables) != 1:
        raise InputError(f"{name} has the sheets {listed(filled)}. Choose one with --sheet.")
    text = f"Of {name}'s sheets, {tables[0]!r} was read, since the others hold no table."
    return sheets[tables[0]], [Notice("chosen_sheet", text)]
