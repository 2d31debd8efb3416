"""Splits CSV and TSV text, as people save it, into a grid of cells."""

from __future__ import annotations

import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import IO

import chardet

from mienf_tf.data import limits
from mienf_tf.data.cells import is_value
from mienf_tf.errors import InputError

Line = tuple[int, list[str]]
Lines = list[Line]

# In order of trust: a comma also serves as a decimal mark, and a space as anything.
_SEPARATORS = "\t;|, "
_SNIFFED_LINES = 200
#: Text is read in pieces of about this many characters.
BLOCK = 2**21
_QUOTED_LINES = 1000
_QUOTED = re.compile(r'"(?:(?<![^\n\t;|,]")|(?<=[\t;|,] "))[^"]*+(?:""[^"]*+)*+("?)')
_FENCE, _FENCE_REACH = re.compile(r"^ *(?:```|~~~)[\w ]*$", re.MULTILINE), 2000
# A word with a byte beyond ASCII.
_ACCENTED = re.compile(rb"(?<!\w)\w*+[\x80-\xff][\w\x80-\xff]*")
# One or two accents fit any code page. Behind these words, the detector takes them for Western.
_WESTERN = b"this is the table of the measurements that were made with"
# A row that starts otherwise is neither blank nor a fence.
_DOUBTFUL_STARTS = "`~ \t\n\xa0\u3000"


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "%"))


def open_quote(text: str) -> int | None:
    """Where a quoted cell starts that is still open at the end. An inch mark opens none."""
    last = collections.deque(_QUOTED.finditer(text), 1) if '"' in text else ()
    return last[0].start() if last and not last[0][1] else None


def too_long(name: str) -> InputError:
    return InputError(f"{name} has a line of over {limits.MAX_LINE:,} characters, the limit.")


def encoding_of(file: IO[bytes]) -> str:
    """The detector is shown the first words that are not plain ASCII. Numbers would mislead it."""
    pieces = iter(lambda: file.read(BLOCK) + file.readline(BLOCK), b"")
    piece = next((each for each in pieces if not each.isascii() or b"\0" in each), b"")
    if b"\0" not in piece.rstrip(b"\0"):
        piece = b" ".join([_WESTERN, *dict.fromkeys(_ACCENTED.findall(piece))])
    found = chardet.detect(piece, encoding_era=chardet.EncodingEra.MODERN_WEB, prefer_superset=True)
    return found["encoding"] or "utf-8"


def blocks(file: IO[bytes], name: str, encoding: str, errors: str) -> Iterator[tuple[int, str]]:
    """Runs of whole rows as text, each after the number of lines that came before it."""
    file.seek(0)
    try:
        stream, before = io.TextIOWrapper(file, encoding, errors, newline=None), 0
    except LookupError:
        raise InputError(f"There is no encoding called {encoding!r}.") from None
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
    except UnicodeError:
        raise InputError(f"{name} is not {encoding} text. Set --encoding.") from None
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


def split(text: str, name: str, separator: str, before: int = 0) -> Iterator[Line]:
    """The numbered lines that hold cells, one at a time: a list of all would be slow to collect."""
    source, row = io.StringIO(text), [""]
    stripped = (line.strip() + "\n" for line in source) if separator == " " else source
    reader = csv.reader(stripped, delimiter=separator, skipinitialspace=True)
    usual = csv.field_size_limit(len(text) + 1)
    try:
        for row in filter(None, reader):
            is_plain = row[0][:1] not in _DOUBTFUL_STARTS
            if is_plain or (any(map(str.strip, row)) and not _FENCE.match(row[0])):
                yield before + reader.line_num, row
        if row[-1].count("\n") > 20 and not text.rstrip().endswith('"'):
            raise csv.Error("a quote is opened and never closed")
    except csv.Error as error:
        raise InputError(f"{name} cannot be split into cells: {error}. Check its quotes.") from None
    finally:
        csv.field_size_limit(usual)


def _fitness(text: str, separator: str) -> tuple[bool, float]:
    """Whether a separator gives a steady width above one, and how many cells it leaves values."""
    rows = list[list[str]]()
    with contextlib.suppress(InputError):  # which the chosen separator will meet again
        rows.extend(row for _, row in itertools.islice(split(text, "", separator), _SNIFFED_LINES))
    rows = [row for row in rows if not is_comment(row)]
    if not rows:
        return False, 0.0
    width, count = collections.Counter(map(len, rows)).most_common(1)[0]
    named = len(rows[0]) == 1 and not is_value(rows[0][0].strip())
    if separator in ", " and named and all(is_value(separator.join(row)) for row in rows[1:]):
        return False, -1.0  # one column of numbers that have this mark inside them
    steady = width > 1 and count >= 0.7 * len(rows)
    return steady, 0.0 if steady else float(width > 1) * count / len(rows) - (separator == " ")
