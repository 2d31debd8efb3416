"""The wanted columns of a long text file, by pyarrow. Doubtful rows are handed back whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from mienf_tf.data import limits
from mienf_tf.data.formats import delimited
from mienf_tf.data.formats.delimited import Lines
from mienf_tf.errors import InputError

# The last rows are handed back too, since they may be totals.
_LAST_ROWS = 16


class Rest(NamedTuple):
    #: The rows that were taken: their numbers, and the text at each wanted place.
    numbers: np.ndarray
    columns: dict[int, pa.ChunkedArray]
    #: The others, whole: those of another width, and those that may be no data.
    others: Lines


def rest_of(
    text: Callable[[], Any],
    name: str,
    separator: str,
    titles: Sequence[str | None],
    after: int,
    places: Sequence[int],
) -> Rest:
    """The rows `after` so many. `text` opens the file anew. Most rows have a cell for each of the
    `titles`, in which None stands for one beyond the table.
    """
    for block in (delimited.BLOCK, limits.MAX_LINE):
        try:
            with text() as stream:
                return _read(stream, name, separator, titles, after, places, block)
        except pa.ArrowInvalid as error:
            if "straddl" not in str(error):  # a row that is longer than a block
                raise InputError(f"{name} cannot be split into cells: {error}.") from None
    raise InputError(f"{delimited.too_long(name)} Or a quote is opened and never closed.")


def _batches(
    stream: IO[bytes], separator: str, width: int, block: int, odd: dict[int, str]
) -> Iterator[tuple[np.ndarray, pa.RecordBatch]]:
    """With their rows' numbers. The rows of another width go to `odd`."""
    waiting, first = list[int](), 1

    def set_aside(row: csv.InvalidRow) -> str:
        odd[row.number] = row.text
        waiting.append(row.number)
        return "skip"

    names = [*map(str, range(width))]
    for batch in csv.open_csv(
        stream,
        csv.ReadOptions(use_threads=False, block_size=block, column_names=names),
        csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
    ):
        span = np.arange(first, first + batch.num_rows + len(waiting))
        if len(numbers := span[~np.isin(span, waiting)][: batch.num_rows]):
            first = int(numbers[-1]) + 1
            waiting[:] = [number for number in waiting if number >= first]
            yield numbers, batch


def _read(
    stream: IO[bytes],
    name: str,
    separator: str,
    titles: Sequence[str | None],
    after: int,
    places: Sequence[int],
    block: int,
) -> Rest:
    odd, others, last = dict[int, str](), dict[int, list[str]](), dict[int, list[str]]()
    kept, columns = [np.zeros(0, int)], [list[pa.Array]() for _ in places]

    def whole(numbers: np.ndarray, batch: pa.RecordBatch) -> dict[int, list[str]]:
        rows = zip(*(column.to_pylist() for column in batch.columns), strict=True)
        return dict(zip(numbers.tolist(), map(list, rows), strict=True))

    ends = list[tuple[np.ndarray, pa.RecordBatch]]()
    for numbers, batch in _batches(stream, separator, len(titles), block, odd):
        is_doubtful = _may_be_no_data(batch, titles) & (numbers > after)
        if is_doubtful.any():
            others |= whole(numbers[is_doubtful], batch.filter(is_doubtful))
        is_plain = ~is_doubtful & (numbers > after)
        ends = [*ends[-1:], (numbers[-_LAST_ROWS:], batch[-_LAST_ROWS:])]
        kept.append(numbers[is_plain])
        for column, place in zip(columns, places, strict=True):
            column.append(batch[place] if is_plain.all() else batch[place].filter(is_plain))
    for tail in ends:
        last |= whole(*tail)
    numbers = np.concatenate(kept)
    others |= {n: last[n] for n in sorted(last)[-_LAST_ROWS:] if n > after}
    count = len(numbers) - np.count_nonzero(np.isin(numbers[-_LAST_ROWS:], list(others)))
    # pyarrow reads `""` and an empty line alike. Before the last value, either is a gap.
    end = max((number for number, row in last.items() if row != [""]), default=0)
    others = {number: [] if number > end and row == [""] else row for number, row in others.items()}
    for number in (number for number in odd if number > after):
        others[number] = next(delimited.split(odd[number], name, separator))[1]
    lines = sorted(others.items())
    delimited.require_closed("".join(lines[-1][1][-1:]), name)
    texts = (pa.chunked_array(column, pa.string())[:count] for column in columns)
    return Rest(numbers[:count], dict(zip(places, texts, strict=True)), lines)


def _may_be_no_data(batch: pa.RecordBatch, titles: Sequence[str | None]) -> np.ndarray:
    """The rows that are blank, a fence or the header again, or that run past the table."""

    def among(place: int, *words: str) -> np.ndarray:
        trimmed = compute.utf8_trim_whitespace(batch[place])
        return compute.is_in(trimmed, pa.array(words)).to_numpy(zero_copy_only=False)

    is_doubtful = among(0, "", "```", "~~~", titles[0] or "")
    for place, title in enumerate(titles[1:], 1):
        if is_doubtful.any():
            is_doubtful &= among(place, "", title or "")
    for place in (place for place, title in enumerate(titles) if title is None):
        is_doubtful |= ~among(place, "")
    return is_doubtful
