"""Reads a column of dates, months, clock times or durations as days. All cells get one reading."""

from __future__ import annotations

import datetime
import functools
import itertools
import re
import warnings

import numpy as np
import pandas as pd
from dateutil import parser

from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

_DAY_SECONDS = 86_400
# All that follows a date: a time, and perhaps its zone.
_TIME = r"(?:[T ,]+\d\d?:|T\d).*"
# A year of two digits ends a date.
_SHORT_YEAR = rf"^(\D*\d\d?\D+\d\d?\D+|\d*\W*[A-Za-z]{{3,}}\W+)(\d\d)((?:{_TIME})?)$"
# As a clock shows it, and as Python prints a spreadsheet's duration.
_CLOCK = re.compile(
    r"(?:(?P<days>-?\d+) days?,? \+?)?(?P<sign>-)?(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


@functools.lru_cache(4096)
def _kind(shape: str) -> str | None:
    """Of a cell whose digits are all 1: a "month", a "day", or one with an "open" order, if any.

    dateutil fills in what a cell lacks, so two readings agree only in the parts that it has.
    """
    shape = re.sub(_TIME, "", re.sub(_SHORT_YEAR, r"\g<1>1111", shape))
    if not re.search(r"\b1111\b", shape) or len(shape) > 40:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            a, b = (
                parser.parse(shape.replace("1111", "2011"), default=datetime.datetime(k, k, k))
                for k in (2, 3)
            )
    except (ValueError, OverflowError):
        return None
    if (a.year, a.month) != (2011, b.month) or re.fullmatch(r"[\d,\s]+|\d+\.\d+", shape):
        return None
    if a.day != b.day:
        return "month"
    return "open" if re.fullmatch(r"11?\W+11?\W+1111", shape) else "day"


def is_date(cell: str) -> bool:
    return _kind(re.sub(r"\d", "1", cell)) in ("day", "open")


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def of_days(days: np.ndarray) -> np.ndarray:
    """Days since 1970 as dates, to the microsecond."""
    return np.round(days * _DAY_SECONDS * 1e6).astype("datetime64[us]")


def read(cells: list[str], name: str, notes: list[Notice]) -> np.ndarray | None:
    """Distinct cells as days, since 1970 for dates. None unless all are dates, or all times."""
    clocks = [
        match.groupdict()
        for match in itertools.takewhile(bool, map(_CLOCK.fullmatch, cells))
        if match
    ]
    if len(clocks) == len(cells):
        return _of_clocks(pd.DataFrame(clocks, dtype=object))
    written = pd.Series(cells, dtype="str").str.replace(r"^(\d{4})[Mm](\d)", r"\1-\2", regex=True)
    # dateutil would read UTC+02:00 as POSIX does, with the opposite sign.
    written = written.str.replace(r"(?i) ?(?:UTC|GMT) ?([-+]\d)", r" \1", regex=True)
    codes, shapes = pd.factorize(written.str.replace(r"\d", "1", regex=True))
    if not all(map(_kind, shapes)):
        return None
    kinds, seen = np.array([*map(_kind, shapes)])[codes], list[Notice]()
    written = _with_whole_years(written, name, seen).str.replace("'", " ")
    try:
        days = _of_dates(written, kinds == "open", name)
    except (ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        if np.all(kinds == "month"):  # such as the seasons 2022-23 and 2023-24
            return None
        raise InputError(f"Column {name!r} has a bad date: {error}") from None
    notes += seen
    return days


def _of_clocks(parts: pd.DataFrame) -> np.ndarray:
    days, hours, minutes, seconds = (
        np.array([float((cell or "0").replace(",", ".")) for cell in parts[unit]])
        for unit in ("days", "hours", "minutes", "seconds")
    )
    half = np.array([(cell or "").lower() for cell in parts.half])
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    signs = np.where(parts.sign.isna(), 1, -1)
    return days + signs * (3600 * hours + 60 * minutes + seconds) / _DAY_SECONDS


def _of_dates(written: pd.Series, is_open: np.ndarray, name: str) -> np.ndarray:
    open_ones = written[is_open]
    first, second = (open_ones.str.extract(r"(\d+)\D+(\d+)").astype(int) > 12).any()
    if len(open_ones) and first == second:
        raise InputError(
            f"In column {name!r} the date {open_ones.iloc[0]!r} could have the day or the month "
            "first. Write dates as 2024-01-31."
        )
    days = np.zeros(len(written))
    for rows, day_first in ((is_open, first), (~is_open, False)):
        parsed = functools.partial(pd.to_datetime, dayfirst=day_first, utc=True)
        with warnings.catch_warnings(action="ignore"):  # that it found no one format
            days[rows] = days_of(parsed(written[rows], errors="coerce"))
        # The cells that differ in form from the first are read one by one, which is slow.
        days[np.isnan(days)] = days_of(parsed(written[np.isnan(days)], format="mixed"))
    return days


def _with_whole_years(written: pd.Series, name: str, notes: list[Notice]) -> pd.Series:
    """Two digits get the centuries that keep the column's span shortest."""
    if not (is_short := written.str.match(_SHORT_YEAR)).any():
        return written
    parts = written[is_short].str.extract(_SHORT_YEAR)
    years = parts[1].astype(int)
    if is_short.all():
        distinct = np.unique(years)
        last = distinct[np.argmax(np.diff(distinct, append=distinct[0] + 100))]
        # Few tables reach more than a decade into the future.
        latest = last + (datetime.date.today().year + 10 - last) // 100 * 100
    else:
        latest = int(written[~is_short].str.extract(r"(\d{4})")[0].astype(int).median()) + 50
    years = latest - (latest - years) % 100
    text = (
        f"In column {name!r}, two-digit years were read as {years.min()} to {years.max()}. If that "
        "is wrong, write them with four digits."
    )
    notes.append(Notice("two_digit_years", text))
    return written.mask(is_short, parts[0] + years.astype(str) + parts[2])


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
    if not len(cells) or is_clock(cells[0]):  # a clock starts again each day
        return None
    try:
        days = read(list(cells), "", [])
    except InputError:
        return None
    return None if days is None else np.where(codes < 0, np.nan, days[codes])
