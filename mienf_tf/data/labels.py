"""Keeps labels exactly: no two that differ become one, unless only their Unicode form does."""

from __future__ import annotations

import collections
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mienf_tf.notices import Notice, listed

#: Past this, float64 skips whole numbers.
LARGEST_EXACT = 2**53
_WHOLE, _PADDED = re.compile(r"[-+]?\d+"), re.compile(r"0\d")
_VERSION = re.compile(r"\d+\.(0|[1-9]\d*)")


def decoded(raw: bytes) -> str:
    """Bytes that are not UTF-8 are spelt out, as in M\\xfcller, and so stay distinct."""
    return raw.decode("utf-8", "backslashreplace")


def normalised(word: object) -> str:
    return unicodedata.normalize("NFC", decoded(word) if isinstance(word, bytes) else str(word))


def in_one_form(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """A categorical column's codes, with NaN for a gap, and the words that they stand for."""
    column = column.cat.remove_unused_categories()
    merged, words = pd.factorize(np.array([*map(normalised, column.cat.categories)], object))
    return np.append(merged, np.nan)[column.cat.codes], list(words)


def note_lookalikes(name: str, words: Sequence[str], notes: list[Notice]) -> None:
    alike = collections.defaultdict(list)
    for word in words:
        alike[unicodedata.normalize("NFKC", word).casefold().removesuffix(".")].append(word)
    if twins := [word for group in alike.values() if len(group) > 1 for word in group]:
        text = (
            f"In column {name!r}, labels that differ only in case, width or a final stop were kept "
            f"apart: {listed(twins)}. If they mean the same, spell them alike."
        )
        notes.append(Notice("similar_labels", text, [name]))


def floats_lose_them(distinct: int, as_floats: int, rows: int) -> bool:
    """Whether whole numbers are codes that float64 would merge, and not a fine measurement."""
    return as_floats < distinct and (2 * distinct <= rows or as_floats < 0.9 * distinct)


def are_large_codes(values: np.ndarray | pd.Series) -> bool:
    """The same for an integer column, whose gaps have been left out."""
    if values.dtype.kind not in "iu" or not len(values):
        return False
    if max(abs(int(values.max())), abs(int(values.min()))) <= LARGEST_EXACT:
        return False
    distinct = np.unique(values)
    return floats_lose_them(len(distinct), len(np.unique(distinct.astype(float))), len(values))


def spelling_matters(
    name: str, cells: np.ndarray, values: np.ndarray, rows: int, notes: list[Notice]
) -> bool:
    """Whether distinct `cells` that have equal `values` as numbers are different labels."""
    cells, values = cells[~np.isnan(values)], values[~np.isnan(values)]
    is_merged = pd.Series(values).duplicated(keep=False).to_numpy()
    if not is_merged.any():
        return False
    merged = cells[is_merged][np.argsort(values[is_merged], kind="stable")]
    whole = [cell for cell in merged if _WHOLE.fullmatch(cell)]
    lost = len(set(map(int, whole))) - len(set(map(float, whole)))
    are_labels = floats_lose_them(len(cells), len(cells) - lost, rows)
    if padded := [cell for cell in whole if _PADDED.match(cell)]:
        are_labels |= all(map(_WHOLE.fullmatch, cells))
    decimals = [cell for cell in merged if _VERSION.fullmatch(cell)]
    if is_doubtful := len(set(map(float, decimals))) < len(decimals):
        merged = np.array(decimals)
        are_labels |= 2 * len(cells) <= rows and _count_up(cells)
    if are_labels or is_doubtful or padded:
        how = "different labels" if are_labels else "one number"
        other = "write them alike" if are_labels else "name the column in `discrete`"
        pair = listed(merged[:2].tolist())
        text = f"In column {name!r}, {pair} were read as {how}. If that is wrong, {other}."
        notes.append(Notice("spelled_numbers", text, [name]))
    return are_labels


def _count_up(cells: np.ndarray) -> bool:
    """After the point, sections and versions count 1, 2, …, 10. Decimals also go 05 or 25, 50."""
    found = [_VERSION.fullmatch(cell) for cell in cells if not cell.isdigit()]
    parts = {int(each[1]) for each in found if each}
    return all(found) and max(parts) <= 10 + 2 * len(parts)
