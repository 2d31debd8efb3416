"""A table read from a file, and the choice of its columns."""

from __future__ import annotations

import collections
import dataclasses
import difflib
import fnmatch
import re
import unicodedata
from collections.abc import Collection, Sequence

import pandas as pd

from mienf_tf.data import cells
from mienf_tf.data.delimited import Lines
from mienf_tf.errors import InputError
from mienf_tf.notices import listed

_SAMPLED_ROWS = 200


@dataclasses.dataclass
class Table:
    """Cells as they stood in the file. Only the columns that are asked for get parsed."""

    raw: pd.DataFrame
    decimal: str | None = "."
    decimal_is_forced: bool = False

    @property
    def names(self) -> list[str]:
        return list(self.raw.columns)

    def take(self, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
        """The named columns as numbers or, where they hold words or are in `labels`, labels."""
        return pd.concat([self._parsed(self.raw[name], name in labels) for name in names], axis=1)

    def _parsed(self, column: pd.Series, is_label: bool) -> pd.Series:
        if not pd.api.types.is_string_dtype(column.dtype):
            return column
        if is_label:
            return cells.as_labels(column)
        return cells.parse(column, decimal=self.decimal, forced=self.decimal_is_forced)


def from_lines(
    lines: Lines, name: str, *, header: bool | None, decimal: str | None, default: str | None
) -> Table:
    """Finds the header under any title. `default` is the decimal mark if no cell proves one."""
    lines = _without_comments(lines)
    if not lines:
        raise InputError(f"{name} is empty.")
    lines = lines[_first_line(lines) :]
    first = [cell.strip() for cell in lines[0][1]]
    if header is None:
        header = _is_header(first, [row for _, row in lines[1:_SAMPLED_ROWS]])
    body = lines[1:] if header else lines
    if not body:
        raise InputError(f"{name} has a header and no rows.")
    width = len(first)
    if header and all(_filled_width(row) == width + 1 for _, row in body[:_SAMPLED_ROWS]):
        first, width = ["", *first], width + 1  # R writes no name above its row names
    for number, row in body:
        if len(row) > width and _filled_width(row) > width:
            raise InputError(
                f"Line {number} of {name} has {len(row)} cells, and the first row has {width}. "
                "Quote cells that hold the separator, or set --separator."
            )
    # A header that comes again, as in files joined end to end, is no data.
    body = [(number, row) for number, row in body if not header or row != lines[0][1]]
    index = pd.Index([number for number, _ in body], name="line")
    raw = pd.DataFrame([row[:width] for _, row in body], index, dtype=object)
    raw = raw.reindex(columns=range(width)).astype(object).fillna("")
    titles = first if header else [""] * width
    raw.columns = unique_names(titles)
    empty = [n for n, t in zip(raw.columns, titles, strict=True) if not t and not any(raw[n])]
    proven = cells.decimal_mark(raw.head(_SAMPLED_ROWS).iloc[:, :50].to_numpy().ravel())
    return Table(raw.drop(columns=empty), decimal or proven or default, decimal is not None)


def _without_comments(lines: Lines) -> Lines:
    """Drops lines that start with #, but for a header that does, as NumPy writes it."""
    plain = [line for line in lines if not line[1][0].startswith("#")]
    if not plain or len(plain) < len(lines) / 2:
        return lines
    start, width = lines.index(plain[0]), len(plain[0][1])
    kept = [line for line in lines[start:] if len(line[1]) >= width > 1 or line[1][0][:1] != "#"]
    if start and not _is_header(plain[0][1], [row for _, row in plain[1:_SAMPLED_ROWS]]):
        number, row = lines[start - 1]
        row = [row[0].lstrip("# "), *row[1:]]
        row = row[1:] if not row[0] and len(row) == width + 1 else row
        return [(number, row), *kept] if len(row) == width else kept
    return kept


def _filled_width(row: Sequence[str]) -> int:
    return max(index + 1 for index, cell in enumerate(row) if cell.strip())


def _first_line(lines: Lines) -> int:
    """Where the table starts: titles are narrower than it, or stand above its real header."""
    rows = [row for _, row in lines[:_SAMPLED_ROWS]]
    width = collections.Counter(map(_filled_width, rows)).most_common(1)[0][0]
    valued = [any(cells.is_value(cell.strip()) for cell in row) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    for index, row in enumerate(rows[:-2]):
        narrow = _filled_width(row) < width - 1 or (
            filled[index] == 1 < width and not valued[index]
        )
        # One name over two columns is a header if the numbers follow at once.
        if narrow and not (width == 2 == len(row) and not row[0].strip() and valued[index + 1]):
            continue
        wordy_next = not valued[index + 1] and sum(valued) > len(rows) / 2
        if not (wordy_next and filled[index + 1] > filled[index]):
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


def unique_names(titles: Sequence[object]) -> list[str]:
    """Trimmed names. A blank one becomes its position, and a repeat gets its position added."""
    names = [" ".join(str(title).split()) or str(index) for index, title in enumerate(titles)]
    counts = collections.Counter(names)
    return [name if counts[name] == 1 else f"{name}#{index}" for index, name in enumerate(names)]


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def select(names: Sequence[str], wanted: str | Sequence[str], what: str = "column") -> list[str]:
    """Resolves a comma-separated list of names, positions from 0, ranges such as 2:5, and globs."""
    if isinstance(wanted, str):
        whole = any(_folded(wanted) == _folded(name) for name in names)
        wanted = [wanted] if whole else [item.strip() for item in wanted.split(",")]
    return list(dict.fromkeys(name for item in wanted for name in _matches(names, item, what)))


def _matches(names: Sequence[str], item: str, what: str) -> list[str]:
    if item in names:
        return [item]
    if re.fullmatch(r"-?\d+", item):
        if -len(names) <= int(item) < len(names):
            return [names[int(item)]]
        raise InputError(f"There is no {what} {item}: positions run from 0 to {len(names) - 1}.")
    alike = [
        name for name in names if _folded(item) in (_folded(name), _folded(name.split("#")[0]))
    ]
    if len(alike) > 1:
        raise InputError(f"{item!r} could mean {listed(alike)}. Use one of these, or a position.")
    if alike:
        return alike
    if span := re.fullmatch(r"(\d*):(\d*)", item):
        found = list(names[int(span[1] or 0) : int(span[2] or len(names))])
    else:
        found = [name for name in names if fnmatch.fnmatchcase(name.casefold(), item.casefold())]
    if found:
        return found
    by_folded = {_folded(name): name for name in names}
    near = [by_folded[name] for name in difflib.get_close_matches(_folded(item), by_folded, 3, 0.5)]
    hint = f"Did you mean {listed(near)}?" if near else f"There are {listed(names, 12)}."
    if not item.isascii() and not all(name.isascii() for name in names):
        hint += " If letters look wrong, set --encoding."
    raise InputError(f"There is no {what} {item!r}. {hint}")
