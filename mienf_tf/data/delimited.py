"""Splits CSV and TSV text, as people save it, into a grid of cells."""

from __future__ import annotations

import codecs
import collections
import csv
import io
import itertools
import re

import charset_normalizer

from mienf_tf.data.cells import is_value
from mienf_tf.errors import InputError

Lines = list[tuple[int, list[str]]]

# In order of trust: a comma also serves as a decimal mark, and a space as anything.
_SEPARATORS = "\t;|, "
_SNIFFED_LINES = 200
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """Text by its byte-order mark, else UTF-8, else the likeliest legacy code page."""
    encoding = encoding or next((code for mark, code in _MARKS if raw.startswith(mark)), None)
    head = raw[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{name} is not {encoding} text. Set --encoding.") from None
        text = _legacy(raw)
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{name} is not text. Expected CSV, TSV, .xlsx, Parquet, .npy or .npz.")
    return text.replace("\ufeff", "")


def _legacy(raw: bytes) -> str:
    # Western text has lone accents. Only runs of high bytes give a detector enough to go on.
    runs = re.findall(rb"[\x80-\xff]{3}", raw[:1_000_000])
    if len(runs) >= 2 and (guess := charset_normalizer.from_bytes(raw).best()):
        return str(guess)
    try:
        return raw.decode("cp1252")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def split(text: str, name: str, separator: str | None = None) -> tuple[Lines, str]:
    """The numbered lines that hold cells, and the separator. Comment lines are left out."""
    if declared := re.match(r'"?sep=(.)"?\r?\n', text):
        separator, text = separator or declared[1], "\n" + text[declared.end() :]
    if separator is None:
        head = text[:1_000_000]
        separator = max(_SEPARATORS, key=lambda mark: _fitness(head, mark))
    try:
        return _lines(text, separator), separator
    except csv.Error as error:
        raise InputError(f"{name} cannot be split into cells: {error}. Check its quotes.") from None


def _lines(text: str, separator: str, most: int | None = None) -> Lines:
    source = io.StringIO(text, newline=None)
    stripped = (line.strip() + "\n" for line in source) if separator == " " else source
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=True)
    lines = [(reader.line_num, row) for row in itertools.islice(reader, most)]
    if lines and any(cell.count("\n") > 20 for cell in lines[-1][1]) and most is None:
        raise csv.Error("a quote is opened and never closed")
    return [(number, row) for number, row in lines if any(map(str.strip, row))]


def _fitness(text: str, separator: str) -> tuple[bool, float]:
    """Whether a separator gives a steady width above one, and how many cells it leaves values."""
    try:
        rows = [row for _, row in _lines(text, separator, _SNIFFED_LINES)]
    except csv.Error:
        return False, 0.0
    rows = [row for row in rows if not row[0].startswith("#")]
    if not rows:
        return False, 0.0
    width, count = collections.Counter(map(len, rows)).most_common(1)[0]
    named = len(rows[0]) == 1 and not is_value(rows[0][0].strip())
    if separator in ", " and named and all(is_value(separator.join(row)) for row in rows[1:]):
        return False, -1.0  # one column of numbers that have this mark inside them
    steady = width > 1 and count >= 0.7 * len(rows)
    return steady, 0.0 if steady else float(width > 1) * count / len(rows) - (separator == " ")
