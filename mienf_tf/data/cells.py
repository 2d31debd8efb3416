"""Reads a column of text as numbers, dates or labels."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from mienf_tf.data import dates, labels
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

# "None" and "-" can be honest labels, so among labels only the first group means missing.
_MISSING = frozenset({"", "na", "n/a", "nan", "#n/a", "null", "<na>", "?", "\\n"})
_MISSING_NUMBER = _MISSING | {
    *("none", "nil", "missing", "n.a.", "n.a", "nd", "n.d.", "-", "--", "---", "–", "—", "."),
    *("#na", "#value!", "#div/0!", "#num!", "#ref!", "#null!", "nat", "-nan"),
}
# As in 007, or a number with more digits than float64 keeps.
_CODE, _LONG = r"^(0\d|-?\d{16,}$)", 5000
# Of a scale whose cells are numbers and words.
_MOST_CLASSES = 24
_DECORATION = re.compile(r"[$€£¥]\s?|\s?[$€£¥]|(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")

# The true minus, and the full-width digits and signs of East Asian keyboards.
_PLAIN_SIGNS = {0x2212: 0x2D} | {wide: wide - 0xFEE0 for wide in range(0xFF04, 0xFF1A)}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:\{thousands}\d{{2,3}})*\{thousands}\d{{3}}"
    digits = rf"(?:(?:{grouped}|\d+)(?:\{decimal}\d*)?|\{decimal}\d+)(?:e[-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{digits}|inf|infinity)", re.IGNORECASE | re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def number(cell: str, decimal: str) -> float | None:
    """A cell's value under one decimal mark: NaN if missing, and None if it is no number."""
    if is_missing(cell):
        return np.nan
    cell, factor = _DECORATION.sub("", cell.translate(_PLAIN_SIGNS).removeprefix("'")), 1.0
    if cell.startswith("(") and cell.endswith(")"):
        cell, factor = cell[1:-1], -1.0
    if cell.endswith("%"):
        cell, factor = cell[:-1].rstrip(), factor / 100
    if cell.endswith("-"):
        cell, factor = cell[:-1], -factor
    if not _NUMBERS[decimal].fullmatch(cell):
        return None
    return factor * float(cell.replace("," if decimal == "." else ".", "").replace(",", "."))


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so no column name."""
    values = (number(cell, decimal) for decimal in ".,")
    return any(v is not None and not np.isnan(v) for v in values) or dates.is_date(cell)


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the spellings of a missing number."""
    return cell.lower() in _MISSING_NUMBER


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that some cells prove, if they prove just one."""
    proven = set()
    for cell in cells:
        readable = [decimal for decimal in ".," if number(cell.strip(), decimal) is not None]
        if len(readable) == 1:
            proven.add(readable[0])
    return proven.pop() if len(proven) == 1 else None


def _trimmed(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.StringDtype):
        return column.fillna("").str.strip()
    return (
        column.astype(object)
        .where(column.notna(), "")
        .map(labels.normalised)
        .astype(str)
        .str.strip()
    )


def as_labels(column: pd.Series) -> pd.Series:
    """Trimmed text as a categorical column."""
    text = _trimmed(column)
    return text.mask(text.str.lower().isin(_MISSING)).astype("category")


def _measurements(text: pd.Series, decimal: str | None) -> np.ndarray | None:
    """A long column of plain numbers at once, unless their spelling may tell codes apart."""
    if len(text) < _LONG or not decimal or 2 * text.iloc[:_LONG].nunique() < _LONG:
        return None
    cells = pa.array(text)
    if decimal == ",":
        if compute.any(compute.match_substring(cells, ".")).as_py():
            return None
        cells = compute.replace_substring(cells, ",", ".")
    try:
        is_gap = compute.is_in(cells, pa.array(["", "NA", "N/A", "null", "NULL"]))
        values = np.asarray(compute.if_else(is_gap, None, cells).cast("float64"))
    except pa.ArrowInvalid:
        return None
    whole = cells.filter(pa.array(values == np.floor(values)))
    return None if compute.any(compute.match_substring_regex(whole, _CODE)).as_py() else values


def parse(
    column: pd.Series,
    notes: list[Notice],
    *,
    decimal: str | None = ".",
    forced: bool = False,
    are_numbers: np.ndarray | bool = False,
) -> pd.Series:
    """Numbers, dates or labels, as the cells are. Clock times and durations become days.

    `decimal` settles cells such as 1,234 that both marks can read. If `forced` it is the only
    mark allowed, but for the cells that `are_numbers` in a workbook. A few words among numbers are
    an error, which cites the column's index.
    """
    text = _trimmed(column)
    if not np.any(are_numbers) and (plain := _measurements(text, decimal)) is not None:
        return pd.Series(plain, column.index, name=column.name)
    codes, cells = pd.factorize(text)
    codes, pairs = pd.factorize(2 * codes + are_numbers)
    cells, is_number, name = np.asarray(cells, object)[pairs // 2], pairs % 2, str(column.name)

    def as_numbers(values: np.ndarray) -> pd.Series:
        if labels.spelling_matters(name, cells, values, len(codes), notes):
            return as_labels(text.mask(np.isnan(values)[codes], ""))
        return pd.Series(values[codes], column.index, name=column.name)

    if decimal == "." and "_" not in "".join(cells):  # Python's float skips underscores
        with contextlib.suppress(ValueError):
            return as_numbers(cells.astype(float))
    counts = np.bincount(codes)
    marks = [decimal] if forced and decimal else sorted(".,", key=lambda mark: mark != decimal)
    readings = [
        [
            float(cell) if known else number(cell, mark)
            for cell, known in zip(cells, is_number, strict=True)
        ]
        for mark in marks
    ]
    strays = [np.array([value is None for value in reading]) for reading in readings]
    best = int(np.argmin([counts[stray].sum() for stray in strays]))
    values, stray = np.array(readings[best], float), strays[best]
    if not stray.any():
        if decimal is None and not strays[1 - best].any():
            _require_agreement(column, cells, values, np.array(readings[1 - best]))
        return as_numbers(values)
    if np.isnan(values).all() and (days := dates.read(list(cells[stray]), name, notes)) is not None:
        values[stray] = days
        found = values if dates.is_clock(cells[stray][0]) else dates.of_days(values)
        return pd.Series(found[codes], column.index, name=column.name)
    numeric = ~np.isnan(values)
    # Many different numbers give a numeric column away, even where a word fills most rows.
    if counts[numeric].sum() < counts[stray].sum() and numeric.sum() <= 5 * stray.sum() + 10:
        return as_labels(column)
    # A scale such as 0, 1, 2, 3+ has few classes. A lone word with no digit in it is a slip.
    are_classes = (counts[stray] > 1) | [any(map(str.isdigit, cell)) for cell in cells[stray]]
    if len(cells) <= min(_MOST_CLASSES, len(codes) / 3) and are_classes.all():
        return as_labels(text.mask((np.isnan(values) & ~stray)[codes], ""))
    row = int(np.argmax(stray[codes]))
    raise InputError(
        f"Column {str(column.name)!r} holds numbers, but {column.index.name or 'row'} "
        f"{column.index[row]} has {text.iloc[row][:40]!r} ({counts[stray].sum()} such in all). "
        "Correct or empty it, or name the column in `discrete` if these are labels."
    )


def _require_agreement(
    column: pd.Series, cells: np.ndarray, one: np.ndarray, other: np.ndarray
) -> None:
    """Two readings that differ by one factor throughout have the same MI. Others are refused."""
    known = np.isfinite(one) & (one != 0)
    ratio = other[known] / one[known]
    if len(ratio) and not np.allclose(ratio, ratio[0]):
        example = cells[known][np.argmax(np.abs(np.log(np.abs(ratio))))]
        raise InputError(
            f"In column {str(column.name)!r} the mark in {example!r} could set off decimals or "
            "thousands. Settle it with --decimal=. or --decimal=,"
        )
