"""Tells a censored outcome: a time, and whether the event was seen by then."""

from __future__ import annotations

import re

import numpy as np

from mienf_tf.notices import Notice

WARNING = Notice(
    "censored_outcome",
    "This looks like a survival time and its event. The MI is that of the observed pair, so it "
    "includes whatever tells when a case was censored, such as its date of entry. Ask instead "
    "about survival to a fixed time, among the cases that could have been followed so long.",
)
_EVENT = re.compile(r"event|status|cens|dead|death|died", re.IGNORECASE)


def is_censored(names: list[str], values: np.ndarray, *, is_record: bool) -> bool:
    """By the event's name, or by coming first in a record array, as scikit-survival has it."""
    named = [place for place, name in enumerate(names[:2]) if _EVENT.search(name)]
    if len(names) != 2 or not (named or is_record):
        return False
    levels = [len(np.unique(column[:10_000])) for column in values.T]
    events = [k for k in (*named, *[0] * is_record) if levels[k] <= 4 < levels[1 - k]]
    return any(not np.any(values[:10_000, 1 - event] < 0) for event in events)
