"""Tells rows of totals at a table's end from data."""

from __future__ import annotations

import re

import numpy as np

_WORDS = (
    "total[es]?|totaal|totalt|totali|sum|summe|summa|suma|soma|somme|som|gesamt(summe)?|insgesamt"
    "|razem|celkem|yhteensä|toplam|összesen|ukupno|i alt|σύνολο|итого|всего|разом|合计|总计"
    "|合計|総計|總計|합계|총계|المجموع"
    "|mean|average|avg|median|mittelwert|moyenne"
)
_LABEL = re.compile(
    rf"\W*(?:(?:grand|sub|overall|column)[ -]?)?(?:{_WORDS})s?(?: (?:général|general|geral))?\W*",
    re.I,
)
# A printed sum of printed numbers is off by their rounding, at most by about this share.
_ROUNDING = 1e-3


def is_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(cell.strip()))


def is_sum(last: float, others: np.ndarray) -> bool:
    """Whether a value is the others' sum, more exactly than chance would make it."""
    others = others[np.isfinite(others)]
    if np.count_nonzero(others) < 3 or not np.isfinite(last):
        return False
    apart, largest = abs(last - others.sum()), np.abs(others).max()
    if abs(last) > 2 * largest:
        return bool(apart <= _ROUNDING * abs(last))
    # Among the column's own values, only a match to many digits is more than chance.
    return bool(apart <= 1e-5 * largest and len(f"{last:.12g}".strip("-0.").replace(".", "")) >= 4)
