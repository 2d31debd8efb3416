"""Reads a column of dates, months, clock times or durations as days. All cells get one reading."""

from __future__ import annotations

import datetime
import functools
import itertools
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

_DAY_SECONDS = 86_400
# pandas would also take a word such as "May" for a date, so only these shapes are handed to it.
_NAME, _NUMBER = (
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?",
    r"(?:0?[1-9]|1[0-2])",
)
_DAY = re.compile(
    rf"(?:\d{{4}}[-/]\d\d?[-/]\d\d?|(?:(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]"
    rf"|\d\d?[- ]{_NAME}[- ,]+|{_NAME} \d\d?,? )(?P<year>\d\d|\d{{4}}))(?:[T ].*)?",
    re.IGNORECASE,
)
_MONTH = re.compile(
    rf"[12]\d{{3}}[-/M]{_NUMBER}|{_NUMBER}[-/][12]\d{{3}}|{_NAME}[- ,']+(?P<year>\d\d|\d{{4}})",
    re.IGNORECASE,
)
# As a clock shows it, and as Python prints a spreadsheet's duration.
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d+) days?,? \+?)?(?P<sign>-)?(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    return bool(_DAY.fullmatch(cell))


def read(cells: list[str], name: str, notes: list[Notice]) -> np.ndarray | None:
    """Distinct cells as days, since 1970 for dates. None unless all are dates, or all times."""
    if clocks := _matches(cells, _CLOCK.fullmatch):
        return _of_clocks(pd.DataFrame([each.groupdict() for each in clocks], dtype=object))
    found = _matches(cells, lambda cell: _DAY.fullmatch(cell) or _MONTH.fullmatch(cell))
    return _of_dates(found, name, notes) if found else None


def _matches(cells: list[str], match: Callable[[str], Any]) -> list[re.Match[str]]:
    found = list(itertools.takewhile(bool, map(match, cells)))
    return found if len(found) == len(cells) else []


def _of_clocks(parts: pd.DataFrame) -> np.ndarray:
    days, hours, minutes, seconds = (
        np.array([float((cell or "0").replace(",", ".")) for cell in parts[unit]])
        for unit in ("days", "hours", "minutes", "seconds")
    )
    half = np.array([(cell or "").lower() for cell in parts.half])
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    signs = np.where(parts.sign.isna(), 1, -1)
    return days + signs * (3600 * hours + 60 * minutes + seconds) / _DAY_SECONDS


def _of_dates(found: list[re.Match[str]], name: str, notes: list[Notice]) -> np.ndarray:
    is_open = np.array([each.re is _DAY and bool(each["first"]) for each in found])
    open_ones = list(itertools.compress(found, is_open))
    first, second = (any(int(e[part]) > 12 for e in open_ones) for part in ("first", "second"))
    if open_ones and first == second:
        raise InputError(
            f"In column {name!r} the date {open_ones[0][0]!r} could have the day or the month "
            "first. Write dates as 2024-01-31."
        )
    written, days = pd.Series(_with_whole_years(found, name, notes)), np.zeros(len(found))
    written = written.str.replace(r"^(\d{4})[Mm]", r"\1-", regex=True).str.replace("'", " ")
    for rows, day_first in ((is_open, first), (~is_open, False)):
        parsed = functools.partial(pd.to_datetime, dayfirst=day_first, utc=True)
        try:
            with warnings.catch_warnings(action="ignore"):  # that it found no one format
                days[rows] = days_of(parsed(written[rows], errors="coerce"))
            # The cells that differ in form from the first are read one by one, which is slow.
            days[np.isnan(days)] = days_of(parsed(written[np.isnan(days)], format="mixed"))
        except (ValueError, OverflowError) as error:
            raise InputError(f"Column {name!r} has a bad date: {error}") from None
    return days


def _with_whole_years(found: list[re.Match[str]], name: str, notes: list[Notice]) -> list[str]:
    """Two digits get the centuries that keep the column's span shortest."""
    is_short = np.array([len(each["year"] or "") == 2 for each in found])
    if not is_short.any():
        return [each[0] for each in found]
    years = np.array([int(each["year"] or re.findall(r"\d{4}", each[0])[0]) for each in found])
    if is_short.all():
        distinct = np.unique(years)
        last = distinct[np.argmax(np.diff(distinct, append=distinct[0] + 100))]
        # Few tables reach more than a decade into the future.
        latest = last + (datetime.date.today().year + 10 - last) // 100 * 100
    else:
        latest = int(np.median(years[~is_short])) + 50
    years = np.where(is_short, latest - (latest - years) % 100, years)
    text = (
        f"In column {name!r}, two-digit years were read as {years[is_short].min()} to "
        f"{years[is_short].max()}. If that is wrong, write them with four digits."
    )
    notes.append(Notice("two_digit_years", text))
    return [
        f"{each[0][: each.start('year')]}{year}{each[0][each.end('year') :]}" if short else each[0]
        for each, year, short in zip(found, years, is_short, strict=True)
    ]


def days_of(times: pd.Series) -> pd.Series:
    """Dates as days since 1970, and durations as days."""
    if times.dtype.kind == "m" or pd.api.types.infer_dtype(times) == "timedelta":
        return pd.to_timedelta(times).dt.total_seconds() / _DAY_SECONDS
    dates = pd.to_datetime(
        times.astype(object) if isinstance(times.dtype, pd.ArrowDtype) else times, utc=True
    )
    # In NumPy and in the dates' own unit: as nanoseconds, the year 9999 overflows.
    moments = dates.dt.tz_localize(None).to_numpy()
    days = (moments - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    return pd.Series(days, times.index, name=times.name)


def as_days(column: pd.Series | pd.Index) -> np.ndarray | None:
    """The column as days, if it holds dates or months in any form."""
    column = pd.Series(column)
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
        return days_of(column).to_numpy()
    if column.dtype.kind in "fiubcm":
        return None
    codes, cells = pd.factorize(
        column.astype(object).map(lambda cell: str(cell).strip() or None, "ignore")
    )
    if not len(cells) or _CLOCK.fullmatch(cells[0]):  # a clock starts again each day
        return None
    try:
        days = read(list(cells), "", [])
    except InputError:
        return None
    return None if days is None else np.where(codes < 0, np.nan, days[codes])
