"""Splits CSV and TSV text, as people save it, into a grid of cells."""

from __future__ import annotations

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO

import charset_normalizer

from mienf_tf.data import limits
from mienf_tf.data.cells import is_value
from mienf_tf.errors import InputError

Lines = list[tuple[int, list[str]]]

# In order of trust: a comma also serves as a decimal mark, and a space as anything.
_SEPARATORS = "\t;|, "
_SNIFFED_LINES = 200
#: Text is read in pieces of about this many characters.
BLOCK = 2**21
_QUOTED_LINES = 1000
_QUOTED = re.compile(r'"(?:(?<![^\n\t;|,]")|(?<=[\t;|,] "))[^"]*+(?:""[^"]*+)*+("?)')
_FENCE, _FENCE_REACH = re.compile(r"^ *(?:```|~~~)[\w ]*$", re.MULTILINE), 2000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "%"))


def open_quote(text: str) -> int | None:
    """Where a quoted cell starts that is still open at the end. An inch mark opens none."""
    last = collections.deque(_QUOTED.finditer(text), 1) if '"' in text else ()
    return last[0].start() if last and not last[0][1] else None


def too_long(name: str) -> InputError:
    return InputError(f"{name} has a line of over {limits.MAX_LINE:,} characters, the limit.")


def encoding_of(file: IO[bytes], name: str, encoding: str | None) -> str:
    """By the user's word, else the byte-order mark, else UTF-8, else the likeliest code page."""
    head = file.read(2000)
    encoding = encoding or next((code for mark, code in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        io.TextIOWrapper(io.BytesIO(), encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}.") from None
    if (piece := _undecodable(file, name, encoding or "utf-8")) is None:
        return encoding or "utf-8"
    if encoding:
        raise InputError(f"{name} is not {encoding} text. Set --encoding.")
    # Western text has lone accents. Only runs of high bytes give a detector enough to go on.
    has_runs = len(re.findall(rb"[\x80-\xff]{3}", piece)) >= 2
    guess = charset_normalizer.from_bytes(piece).best() if has_runs else None
    guesses = [*([guess.encoding] if guess else []), "cp1252", "latin-1"]
    return next(code for code in guesses if _undecodable(file, name, code) is None)


def _undecodable(file: IO[bytes], name: str, encoding: str) -> bytes | None:
    """The first piece of the file that is not in this encoding."""
    decoder, piece, line = codecs.getincrementaldecoder(encoding)(), b"", 0
    file.seek(0)
    try:
        while piece := file.read(BLOCK):
            text = decoder.decode(piece)
            last_end = max(map(text.rfind, "\n\r"))
            line = line + len(text) if last_end < 0 else len(text) - last_end
            if line > limits.MAX_LINE and "\x00" not in text:
                raise too_long(name)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return piece
    return None


def blocks(file: IO[bytes], name: str, encoding: str) -> Iterator[tuple[int, str]]:
    """Runs of whole rows as text, each after the number of lines that came before it."""
    file.seek(0)
    stream, before = io.TextIOWrapper(file, encoding, newline=None), 0
    try:
        while text := stream.read(BLOCK):
            text += stream.readline(limits.MAX_LINE)
            # A quoted cell may hold line ends. A quote that stays open for long is a stray one.
            start = open_quote(text)
            text, cell = (text, "") if start is None else (text[:start], text[start:])
            for _ in range(_QUOTED_LINES):
                if open_quote(cell) is None or not cell.endswith("\n"):
                    break
                cell += stream.readline(limits.MAX_LINE)
            text += cell
            if len(text) - text.rfind("\n", 0, -1) > limits.MAX_LINE:
                raise too_long(name)
            text = text.rstrip("\x00\x1a").replace("\ufeff", "")
            if "\x00" in text:
                raise InputError(
                    f"{name} is not text. Expected CSV, TSV, .xlsx, Parquet, .npy or .npz."
                )
            yield before, text
            before += text.count("\n")
    finally:
        if not file.closed:
            stream.detach()  # or it would close the file


def unfenced(head: str) -> str:
    """What stands inside a code fence, if there is one. Lines keep their numbers."""
    opening = _FENCE.search(head, 0, _FENCE_REACH)
    if not opening or not head[opening.end() :].strip():
        return head[: opening.start()] if opening else head
    inside = _FENCE.split(head[opening.end() :], 1)[0]
    return "\n" * head.count("\n", 0, opening.end()) + inside


def separator_of(head: str, name: str, separator: str | None) -> tuple[str, str]:
    """The text without a line that declares its separator, and the separator."""
    if declared := re.match(r'"?sep=(.)"?\n', head):
        separator, head = separator or declared[1], "\n" + head[declared.end() :]
    for line in head.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]:
        if (marks := max(map(line.count, separator or _SEPARATORS[:-1]))) > 3 * limits.MAX_COLUMNS:
            raise InputError(
                f"{name} has a line of {marks + 1:,} cells, and a side may have "
                f"{limits.MAX_COLUMNS:,} "
                "columns. Each row needs a line of its own."
            )
    return head, separator or max(_SEPARATORS, key=lambda mark: _fitness(head, mark))


def split(text: str, name: str, separator: str, before: int = 0) -> Lines:
    """The numbered lines that hold cells."""
    try:
        return [(before + number, row) for number, row in _lines(text, separator)]
    except csv.Error as error:
        raise InputError(f"{name} cannot be split into cells: {error}. Check its quotes.") from None


def _lines(text: str, separator: str, most: int | None = None) -> Lines:
    source = io.StringIO(text)
    stripped = (line.strip() + "\n" for line in source) if separator == " " else source
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=True)
    usual = csv.field_size_limit(len(text) + 1)
    try:
        lines = [(reader.line_num, row) for row in itertools.islice(reader, most)]
    finally:
        csv.field_size_limit(usual)
    swallowed = lines and lines[-1][1] and lines[-1][1][-1].count("\n") > 20
    if swallowed and most is None and not text.rstrip().endswith('"'):
        raise csv.Error("a quote is opened and never closed")
    return [
        (number, row)
        for number, row in lines
        if any(map(str.strip, row)) and not _FENCE.match(row[0])
    ]


def _fitness(text: str, separator: str) -> tuple[bool, float]:
    """Whether a separator gives a steady width above one, and how many cells it leaves values."""
    try:
        rows = [row for _, row in _lines(text, separator, _SNIFFED_LINES)]
    except csv.Error:
        return False, 0.0
    rows = [row for row in rows if not is_comment(row)]
    if not rows:
        return False, 0.0
    width, count = collections.Counter(map(len, rows)).most_common(1)[0]
    named = len(rows[0]) == 1 and not is_value(rows[0][0].strip())
    if separator in ", " and named and all(is_value(separator.join(row)) for row in rows[1:]):
        return False, -1.0  # one column of numbers that have this mark inside them
    steady = width > 1 and count >= 0.7 * len(rows)
    return steady, 0.0 if steady else float(width > 1) * count / len(rows) - (separator == " ")
