"""Missing values: refused, dropped with their rows, or kept as values of their own."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from mienf_tf.data import kinds, limits
from mienf_tf.data.side import Side
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import Notice, listed


def below_all(values: np.ndarray) -> float:
    """The value that stands for a gap among these: a whole range below the least of them."""
    present = values[np.isfinite(values)]
    if not len(present):
        return -1.0
    return float(present.min() - (np.ptp(present) or max(abs(present[0]), 1.0)))


def filled(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, below_all(values))


def kept(side: Side) -> Side:
    """With each gap replaced by its column's stand-in, which the side's `gaps` records.

    A model may meet a gap where there was none. That is an unknown label, or a typical number.
    """
    values, is_gap = side.values.copy(), ~np.isfinite(side.values)
    gaps = {c: below_all(values[:, c]) for c in np.flatnonzero(is_gap.any(axis=0)).tolist()}
    for column, stand_in in gaps.items():
        values[is_gap[:, column], column] = stand_in
    return dataclasses.replace(side, values=values, gaps=gaps, takes_gaps=True)


def unused(side: Side, missing: str) -> dict[int, str]:
    """The columns that have gaps and would be left out anyway, each with the code of its note."""
    if not 1 < side.values.shape[1] <= limits.WIDE_COLUMNS or isinstance(side.values, np.memmap):
        return {}
    found = {}
    for column, values in enumerate(side.values.T):
        present = values[np.isfinite(values)]
        if len(present) == len(values):
            continue
        if not len(present) or (missing != "keep" and present.min() == present.max()):
            found[column] = "constant_column"
        elif len(present) >= limits.MIN_ROWS and kinds.is_identifier(side, column, present):
            found[column] = "identifier_column"
    return found if len(found) < side.values.shape[1] else {}


def report(
    sides: Mapping[str, Side],
    counts: Mapping[str, np.ndarray],
    total: int,
    usable: int,
    missing: str,
    notes: list[Notice],
) -> None:
    """Refuses the gaps that `counts` has for each column, or notes what became of them."""
    found = [
        (sides[name].columns[column], int(each[column]))
        for name, each in counts.items()
        for column in np.flatnonzero(each)
    ]
    found = list(dict.fromkeys(found))  # one column may be on both sides
    if not found:
        return
    if (missing != "keep" or not usable) and (empty := [c for c, count in found if count == total]):
        raise TooFewRowsError(
            f"Every value of {listed(empty)} is missing (NaN). Leave the column out."
        )
    where = ", ".join(f"{count:,} in {column!r}" for column, count in found[:6])
    where += ", …" if len(found) > 6 else ""
    if missing == "error":
        raise InputError(
            f"Found missing (NaN) or infinite values: {where}. Read a gap as a value of its own "
            'with missing="keep", or leave out those rows with missing="drop".'
        )
    if missing == "keep":
        text = f"Missing or infinite values were read as a value of their own: {where}."
        notes.append(Notice("kept_gaps", text))
    else:
        text = f"{total - usable:,} of {total:,} rows were dropped for missing or infinite values"
        notes.append(Notice("dropped_rows", f"{text}: {where}."))
