"""Tells a censored outcome: a time, and whether the event was seen by then."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from mienf_tf.data.column import Column
from mienf_tf.notices import Notice

WARNING = Notice(
    "censored_outcome",
    "This looks like a survival time and its event. The MI is that of the observed pair, so it "
    "includes whatever tells when a case was censored, such as its date of entry. Ask instead "
    "about survival to a fixed time, among the cases that could have been followed so long.",
)
_EVENT = re.compile(r"event|status|cens|dead|death|died", re.IGNORECASE)


def is_censored(columns: Sequence[Column], *, is_record: bool) -> bool:
    """By the event's name, or by coming first in a record array, as scikit-survival has it."""
    if len(columns) != 2 or any(column.kind == "block" for column in columns):
        return False
    return any(
        len(event.counts) <= 4 < len(time.counts) and not np.any(time.values < 0)
        for event, time in (columns, columns[::-1])
        if _EVENT.search(event.name) or (is_record and event is columns[0])
    )
