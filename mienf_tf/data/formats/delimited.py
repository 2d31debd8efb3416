"""Splits the first lines of CSV and TSV text, as people save it, and finds their separator."""

from __future__ import annotations

import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator

from mienf_tf.data import limits
from mienf_tf.data.cells import is_value
from mienf_tf.errors import InputError

Line = tuple[int, list[str]]
Lines = list[Line]

# In order of trust: a comma also serves as a decimal mark, and a space as anything.
_SEPARATORS = "\t;|, "
_SNIFFED_LINES = 200
#: The form of a file is found from so many characters. A longer one is read in such pieces.
BLOCK = 2**19
_FENCE, _FENCE_REACH = re.compile(r"^ *(?:```|~~~)[\w ]*$", re.MULTILINE), 2000
# A last cell with more line ends than this has swallowed the rest of the file.
_MOST_LINE_ENDS = 20


def is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "%"))


def is_blank(row: list[str]) -> bool:
    """A lone `""` is not, since that is how a gap in a file of one column is written."""
    return row != [""] and (not any(map(str.strip, row)) or bool(_FENCE.match(row[0])))


def require_closed(last_cell: str, name: str) -> None:
    if last_cell.count("\n") > _MOST_LINE_ENDS:
        raise InputError(f"{name} cannot be split into cells: a quote is opened and never closed.")


def too_long(name: str) -> InputError:
    return InputError(f"{name} has a line of over {limits.MAX_LINE:,} characters, the limit.")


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


def split(text: str, name: str, separator: str) -> Iterator[Line]:
    """All rows, with the numbers that a spreadsheet would give them. An empty one has no cells."""
    source = io.StringIO(text)
    lines = (line.strip() + "\n" if separator == " " or line.isspace() else line for line in source)
    usual = csv.field_size_limit(len(text) + 1)
    try:
        yield from enumerate(csv.reader(lines, delimiter=separator, skipinitialspace=True), 1)
    except csv.Error as error:
        raise InputError(f"{name} cannot be split into cells: {error}. Check its quotes.") from None
    finally:
        csv.field_size_limit(usual)


def unpadded(text: str, separator: str) -> str:
    """Without the spaces between cells, or before a quote, which pyarrow would not skip."""
    if '"' in text:
        mark = re.escape(separator)
        return re.sub(rf'{mark} +"(?!"[^"\n{mark}])', lambda _: f'{separator}"', text)
    if separator != " ":
        return text
    return "\n".join(" ".join(line.split()) for line in text.split("\n"))


def _fitness(text: str, separator: str) -> tuple[bool, float]:
    """Whether a separator gives a steady width above one, and how many cells it leaves values."""
    rows = list[list[str]]()
    with contextlib.suppress(InputError):  # which the chosen separator will meet again
        filled = (row for _, row in split(text, "", separator) if not is_blank(row))
        rows.extend(itertools.islice(filled, _SNIFFED_LINES))
    rows = [row for row in rows if not is_comment(row)]
    if not rows:
        return False, 0.0
    width, count = collections.Counter(map(len, rows)).most_common(1)[0]
    named = len(rows[0]) == 1 and not is_value(rows[0][0].strip())
    if separator in ", " and named and all(is_value(separator.join(row)) for row in rows[1:]):
        return False, -1.0  # one column of numbers that have this mark inside them
    steady = width > 1 and count >= 0.7 * len(rows)
    return steady, 0.0 if steady else float(width > 1) * count / len(rows) - (separator == " ")
