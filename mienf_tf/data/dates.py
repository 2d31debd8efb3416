"""Reads a column of dates, months, clock times or durations as days. All cells get one reading."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd

from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

_DAY_SECONDS = 86_400
_MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<month>{'|'.join(_MONTH_NAMES)})[a-z]*\.?"
_YEAR, _TIME = r"(?P<year>\d\d|\d{4})", r"(?:[T ]+(?P<time>.*))?"
_NUMBER = r"(?P<month>0?[1-9]|1[0-2])"
_DAYS = [
    re.compile(form + _TIME, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)",
        rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}",
        rf"(?P<day>\d\d?)[- ]{_NAME}[- ,]+{_YEAR}",
        rf"{_NAME} (?P<day>\d\d?),? {_YEAR}",
    )
]
_MONTHS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<year>[12]\d{{3}})[-/M]{_NUMBER}",
        rf"{_NUMBER}[-/](?P<year>[12]\d{{3}})",
        rf"{_NAME}[- ,']+{_YEAR}",
    )
]
# As a clock shows it, and as Python prints a spreadsheet's duration.
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d+) days?,? \+?)?(?P<sign>-)?(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


def is_date(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _DAYS)


def read(cells: list[str], name: str, notes: list[Notice]) -> np.ndarray | None:
    """Distinct cells as days, since 1970 for dates. None unless all are dates, or all times."""
    for forms, reader in (([_CLOCK], _of_clocks), ([*_DAYS, *_MONTHS], _of_dates)):
        parts = []
        for cell in cells:
            if not (found := next(filter(None, (form.fullmatch(cell) for form in forms)), None)):
                break
            parts.append(found.groupdict() | {"cell": cell})
        else:
            return reader(pd.DataFrame(parts, dtype=object), name, notes)
    return None


def _of_clocks(parts: pd.DataFrame, name: str, notes: list[Notice]) -> np.ndarray:
    days, hours, minutes, seconds = (
        np.array([float((cell or "0").replace(",", ".")) for cell in parts[unit]])
        for unit in ("days", "hours", "minutes", "seconds")
    )
    half = np.array([(cell or "").lower() for cell in parts.half])
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    signs = np.where(parts.sign.isna(), 1, -1)
    return days + signs * (3600 * hours + 60 * minutes + seconds) / _DAY_SECONDS


def _of_dates(parts: pd.DataFrame, name: str, notes: list[Notice]) -> np.ndarray:
    parts = parts.reindex(columns=["cell", "year", "month", "day", "first", "second", "time"])
    by_name = {word: number for number, word in enumerate(_MONTH_NAMES, 1)}
    month = pd.to_numeric(parts.month.map(lambda m: by_name.get(str(m).lower(), m)))
    day, first, second = (pd.to_numeric(parts[field]) for field in ("day", "first", "second"))
    if first.notna().any():
        if (first.max() > 12) == (second.max() > 12):
            raise InputError(
                f"In column {name!r} the date {parts.cell[first.first_valid_index()]!r} could have "
                "the day or the month first. Write dates as 2024-01-31."
            )
        days, months = (first, second) if first.max() > 12 else (second, first)
        day, month = day.fillna(days), month.fillna(months)
    fields = zip(
        _years(parts.year, name, notes), month, day.fillna(1), parts.time.fillna(""), strict=True
    )
    written = pd.Series([f"{y:04}-{m:02.0f}-{d:02.0f} {time}".strip() for y, m, d, time in fields])
    try:
        return days_of(pd.to_datetime(written, format="mixed", yearfirst=True, utc=True)).to_numpy()
    except (ValueError, OverflowError) as error:
        raise InputError(f"Column {name!r} has a bad date: {error}") from None


def _years(written: pd.Series, name: str, notes: list[Notice]) -> np.ndarray:
    """Two digits get the centuries that keep the column's span shortest."""
    years, is_short = written.to_numpy(int), written.map(len).to_numpy() == 2
    if not is_short.any():
        return years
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
    return years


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
