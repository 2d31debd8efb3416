"""Finds a table's header and first row among titles, comments and units."""

from __future__ import annotations

import collections
import dataclasses
import re
from collections.abc import Sequence

from mienf_tf.data import cells
from mienf_tf.data.formats.delimited import Lines, is_blank, is_comment
from mienf_tf.errors import InputError

_SAMPLED_ROWS = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°µμ^²³$€£¥].*|[-–—]+|[kmcnu]?(?:g|m|s|l|L|mol|Hz|Pa|V|A|W|J|N)|[hdKC]|min|ppm"
    r"|(?:year|day|hour|unit)s?|USD|EUR"
)


@dataclasses.dataclass(frozen=True)
class Top:
    """The columns' `titles`, the header as it stood if there is one, and the lines below it."""

    titles: list[str]
    header: list[str] | None
    body: Lines
    #: A line of units under the header, which is not in `body`.
    units: tuple[int, list[str]] | None
    #: The numbers of the blank lines below the header, which are not in `body` either.
    blanks: list[int]


def top_of(lines: Lines, name: str, has_header: bool | None) -> Top:
    blanks = [number for number, row in lines if is_blank(row)]
    lines = _without_comments([line for line in lines if not is_blank(line[1])])
    if not (filled := [line for line in lines if filled_width(line[1])]):
        raise InputError(f"{name} is empty.")
    start = filled[_first_line(filled)]
    above, lines = lines[: lines.index(start)], lines[lines.index(start) :]
    titles = [cell.strip() for cell in start[1]]
    if has_header is None:
        has_header = _is_header(titles, [row for _, row in lines[1:_SAMPLED_ROWS]])
    if not has_header and start is filled[0]:  # it may start with gaps
        return Top([""] * len(titles), None, above + lines, None, blanks)
    blanks = [number for number in blanks if number > start[0]]
    if not has_header:
        return Top([""] * len(titles), None, lines, None, blanks)
    body = lines[1:]
    if not body:
        raise InputError(f"{name} has a header and no rows.")
    units = (
        body.pop(0) if _is_units(body[0][1], [row for _, row in body[1:_SAMPLED_ROWS]]) else None
    )
    if all(filled_width(row) == len(titles) + 1 for _, row in body[:_SAMPLED_ROWS]):
        titles = ["", *titles]  # R writes no name above its row names
    return Top(titles, lines[0][1], body, units, blanks)


def _is_units(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row has text above numbers, and nothing that the rows below could hold."""
    above_numbers = False
    for index, cell in enumerate(cell.strip() for cell in row):
        column = [other[index].strip() for other in below if index < len(other)]
        if cells.is_value(cell):
            return False
        if sum(map(cells.is_value, column)) > len(column) / 2:
            above_numbers |= bool(_UNIT.fullmatch(cell)) or not cells.is_missing(cell)
        elif cell in column and not cells.is_missing(cell):
            return False
    return above_numbers


def _is_title(first: tuple[int, list[str]], second: tuple[int, list[str]]) -> bool:
    """Of two rows of words, whether the first is a title. Else the second holds units."""
    if any(_UNIT.fullmatch(cell.strip()) for cell in second[1]):
        return False
    words = [len(" ".join(row).split()) for _, row in (first, second)]
    return second[0] > first[0] + 1 or words[0] > words[1]


def _without_comments(lines: Lines) -> Lines:
    """Drops lines that start with # or %, but for a header that does, as NumPy writes it."""
    plain = [line for line in lines if not is_comment(line[1])]
    if not plain or len(plain) < len(lines) / 2:
        return lines
    start, width = lines.index(plain[0]), len(plain[0][1])
    kept = [line for line in lines[start:] if len(line[1]) >= width > 1 or not is_comment(line[1])]
    if start and not _is_header(plain[0][1], [row for _, row in plain[1:_SAMPLED_ROWS]]):
        number, row = lines[start - 1]
        # A name may well start with a percent sign.
        row = [row[0].lstrip("# ") if row[0] != "%" else "", *row[1:]]
        row = row[1:] if not row[0] and len(row) == width + 1 else row
        return [(number, row), *kept] if len(row) == width else kept
    return kept


def filled_width(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def _first_line(lines: Lines) -> int:
    """Where the table starts: titles are narrower than it, or stand above its real header."""
    rows = [row for _, row in lines[:_SAMPLED_ROWS]]
    width = collections.Counter(map(filled_width, rows)).most_common(1)[0][0]
    valued = [any(cells.is_value(cell.strip()) for cell in row) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    for index, row in enumerate(rows[:-2]):
        narrow = filled_width(row) < width - 1 or (filled[index] == 1 < width and not valued[index])
        # One name over two columns is a header if the numbers follow at once.
        if narrow and not (width == 2 == len(row) and not row[0].strip() and valued[index + 1]):
            continue
        is_gap = all(cells.is_missing(cell.strip()) for cell in rows[index + 1])
        wordy_next = not (valued[index + 1] or is_gap) and sum(valued) > len(rows) / 2
        if not (
            wordy_next
            and (filled[index + 1] > filled[index] or _is_title(*lines[index : index + 2]))
        ):
            return index
    return 0


def _is_header(first: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    first = [cell.strip() for cell in first]
    titles = [cell for cell in first if cell]
    if titles == [str(index) for index in range(len(titles))] and len(titles) > 1:
        # As pandas names unnamed columns, unless the rows are small counts like these.
        return any(not cell.strip().isdigit() for row in body for cell in row)
    votes = []
    for index, title in enumerate(first):
        below = [row[index].strip() for row in body if index < len(row) and row[index].strip()]
        if below and sum(map(cells.is_value, below)) > len(below) / 2:
            if cells.is_missing(title):
                continue
            if not cells.is_value(title):
                return True
            votes.append(False)
        elif title and len(set(below)) < len(below) / 2:
            votes.append(title not in below)
    return any(votes) if votes else True
