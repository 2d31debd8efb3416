"""Missing values: refused, dropped with their rows, or kept as values of their own."""

from __future__ import annotations

from collections.abc import Sequence

from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import Notice, listed


def report(found: Sequence[tuple[str, int]], total: int, usable: int, missing: str) -> list[Notice]:
    """Refuses the gaps that were `found`, by column and count, or notes what became of them."""
    found = list(dict.fromkeys(found))  # one column may be on both sides
    if not found:
        return []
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
        return [Notice("kept_gaps", text)]
    text = f"{total - usable:,} of {total:,} rows were dropped for missing or infinite values"
    return [Notice("dropped_rows", f"{text}: {where}.")]
