"""One column of two tables, compared by its values and not by how each table stored them."""

from __future__ import annotations

import unicodedata

import numpy as np
import pandas as pd

from mienf_tf.data import containers, conversion
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice

_TRUTHS = {"true": 1.0, "false": 0.0}
# The words that may stand for those too, or for anything else.
_ANSWERS = {"yes", "no", "y", "n", "t", "f"}


def joined(first: pd.Series, second: pd.Series) -> pd.Series:
    """A column that is a label in either table is one in both."""
    name, pair = str(first.name), [first, second]
    if any(containers.holds_sequences(each) or each.isna().all() for each in pair):
        return _concatenated(*(each.astype(object) for each in pair))
    is_label = any(isinstance(each.dtype, pd.CategoricalDtype) for each in pair)
    if not is_label and all(map(_is_text, pair)):
        notes = list[Notice]()
        both = conversion.typed_as(_concatenated(*pair), None, notes)
        if notes or not isinstance(both.dtype, pd.CategoricalDtype):
            return _concatenated(*pair)  # one reading of its cells serves both
    else:
        pair = [
            each if _is_plain(each) else conversion.typed_as(each, is_label or None, [])
            for each in pair
        ]
    pair = [_truths_as_numbers(each) for each in pair] if _are_truths(pair) else pair
    kinds = {_kind(each) for each in pair}
    if kinds == {"words"}:
        return _of_words(name, pair)
    if "dates" in kinds or (not is_label and all(_as_dates(each) is not None for each in pair)):
        return _of_dates(name, pair)
    if "words" in kinds:
        return _of_words_and_numbers(name, pair)
    both = _of_numbers(pair)
    return both.astype("category") if is_label else both


def _concatenated(first: pd.Series, second: pd.Series) -> pd.Series:
    return pd.concat([first, second], ignore_index=True)


def _is_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) == "string"


def _is_plain(column: pd.Series) -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub"


def _kind(column: pd.Series) -> str:
    held = pd.api.types.infer_dtype(_values(column))
    if held in ("date", "datetime", "datetime64"):
        return "dates"
    is_number = held in ("integer", "floating", "boolean", "mixed-integer-float", "complex")
    return "numbers" if is_number else "words"


def _values(column: pd.Series) -> pd.Series:
    """Without its gaps, and not as a categorical."""
    is_coded = isinstance(column.dtype, pd.CategoricalDtype)
    return column.dropna().astype(column.cat.categories.dtype) if is_coded else column.dropna()


def _folded(cell: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())


def _vocabulary(column: pd.Series) -> list[object]:
    return list(column.dropna().unique())


def _are_truths(pair: list[pd.Series]) -> bool:
    def is_truth(column: pd.Series) -> bool:
        values = _vocabulary(column)
        return len(values) <= 6 and all(_folded(v) in _TRUTHS or v in (0, 1) for v in values)

    return all(map(is_truth, pair))


def _truths_as_numbers(column: pd.Series) -> pd.Series:
    numbers = {v: _TRUTHS.get(_folded(v), v) for v in _vocabulary(column)}
    return column.astype(object).map(numbers).astype(float)


def _ambiguous(name: str, what: str) -> InputError:
    return InputError(
        f"Column {name!r} {what}, so its values cannot be compared. Store it alike in both tables, "
        "or name it in `ignore`."
    )


def _of_words(name: str, pair: list[pd.Series]) -> pd.Series:
    """Spellings that differ only between the tables, as basic and Basic do, are one label."""
    words = [{str(word) for word in _vocabulary(each)} for each in pair]
    folded = [{_folded(word): word for word in sorted(each)} for each in words]
    are_answers = all(set(each) <= _ANSWERS | set(_TRUTHS) for each in folded)
    if are_answers and not set(folded[0]) & set(folded[1]) and min(map(len, folded)) > 1:
        raise _ambiguous(name, "says yes and no in other words in each table")
    first, second = (each.astype(object).map(str, "ignore") for each in pair)
    if all(len(a) == len(b) for a, b in zip(words, folded, strict=True)):
        second = second.map({w: folded[0].get(_folded(w), w) for w in words[1]})
    return _concatenated(first, second.astype(object)).astype("category")


def _of_words_and_numbers(name: str, pair: list[pd.Series]) -> pd.Series:
    """1, 1.0 and "1" are one class."""

    def word(cell: object) -> str:
        number = pd.to_numeric(str(cell), errors="coerce")
        if pd.isna(number) or (isinstance(cell, str) and cell.isdigit() and cell[0] != "0"):
            return str(cell)
        return str(int(number)) if float(number).is_integer() else f"{number:.7g}"

    spelt = [{cell: word(cell) for cell in _vocabulary(each)} for each in pair]
    first, second = (set(each.values()) for each in spelt)
    if not first & second or (len(first), len(second)) != (len(spelt[0]), len(spelt[1])):
        raise _ambiguous(name, "holds words in one table and numbers in the other")
    parts = (each.astype(object).map(words) for each, words in zip(pair, spelt, strict=True))
    return _concatenated(*parts).astype("category")


def _as_dates(column: pd.Series) -> pd.Series | None:
    """Dates in UTC, also of whole numbers such as 20240131."""
    if _kind(column) == "dates":
        return pd.to_datetime(column.astype(object), utc=True).dt.as_unit("us")
    if _kind(column) == "words":
        text = conversion.typed_as(column.astype(object), None, [])
        return _as_dates(text) if _kind(text) != "words" else None
    values = _values(column)
    if values.dtype.kind not in "fiu" or not values.between(19_000_101, 21_001_231).all():
        return None
    written = values.astype("int64").astype(str)
    found = pd.to_datetime(written, format="%Y%m%d", errors="coerce", utc=True)
    if found.isna().any() or (values % 1).any():
        return None
    return found.dt.as_unit("us").reindex(column.index)


def _of_dates(name: str, pair: list[pd.Series]) -> pd.Series:
    first, second = map(_as_dates, pair)
    if first is None or second is None:
        raise _ambiguous(name, "holds dates in only one of the tables")
    return _concatenated(first, second)


def _of_numbers(pair: list[pd.Series]) -> pd.Series:
    """At the precision of float32, if either table may have been through it."""
    values = [_values(each) for each in pair]
    if not any(each.dtype.kind == "f" for each in values) or any(
        v.dtype.kind == "c" for v in values
    ):
        return _concatenated(*(each.astype(object) for each in pair)).infer_objects()
    both = _concatenated(*(each.astype("Float64").astype(float) for each in pair))
    with np.errstate(over="ignore"):
        loses_nothing = all(v.astype("float32").nunique() == v.nunique() for v in values)
        is_single = any(each.dtype.itemsize < 8 and each.dtype.kind == "f" for each in values)
        single = both.astype("float32").astype(float)
    is_in_range = np.isinf(single).sum() == np.isinf(both).sum()
    return single if (is_single or loses_nothing) and is_in_range else both
