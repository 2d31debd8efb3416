"""Tells columns that only name or number their rows."""

from __future__ import annotations

import re

import numpy as np

_NAME = re.compile(
    r"(.*[ _.-])?(id|index|idx|key|uuid|row[ _.-]?(s|names?|num(ber)?|no)?)|unnamed.*|#"
    r"|.*(?-i:[a-z]I[Dd])",
    re.IGNORECASE,
)
# With fewer rows than this, a subject cannot have one in every fold.
_FEW_ROWS = 5
_SUBJECT = re.compile(r"(.*[ _.-])?id|.*(?-i:[a-z]I[Dd])", re.IGNORECASE)


def numbers_its_rows(name: str, values: np.ndarray) -> bool:
    """Whole numbers that count the rows, up or down, or mostly unique ones named like an ID."""
    if len(values) < 2 or np.any(values[:9] % 1) or np.any(values % 1):
        return False
    if _NAME.fullmatch(name):
        return len(np.unique(values)) > len(values) / 2
    low, high = sorted(values[[0, -1]])
    counts_rows = low in (0, 1) and high < 1.2 * len(values)
    return bool(counts_rows and np.all(np.diff(values) * np.sign(values[-1] - values[0]) > 0))


def numbers_its_subjects(name: str, values: np.ndarray) -> bool:
    """Whole numbers named like an ID, with a few rows for each patient, say."""
    is_whole = _SUBJECT.fullmatch(name) and not np.any(values % 1)
    return bool(is_whole) and len(np.unique(values)) > len(values) / _FEW_ROWS
