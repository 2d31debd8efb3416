"""Whether an identifier that was left out gives the other side away."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mienf_tf.data import Column, limits
from mienf_tf.engine.prediction.screening import Screen
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.notices import Notice, listed

_CODE = "leaking_identifier"
_ADVICE = (
    "An identifier was left out, and yet it tells about the other side. That is a leak, or the "
    "rows are sorted or come in batches. To count it, say whether it is `discrete`."
)
_LEVEL = 1e-4


def leaks(identifier: Column, others: Sequence[Column]) -> bool:
    """By the score tests of screening: of its order, and of the values that it repeats."""
    readings = [Column(identifier.ranks), Column(identifier.places, "label")]
    targets = Design.of(others[: limits.PROBED_COLUMNS]).dense[1]
    if not targets.size:
        return False
    rows = np.arange(len(targets))
    found = Screen(Design.of(readings)).singles(rows, targets, np.ones(len(rows)), 1.0)
    return bool(found.overall.min() < _LEVEL)


def about(identifiers: Sequence[Column], others: Sequence[Column]) -> list[Notice]:
    names = [
        column.name for column in identifiers if column not in others and leaks(column, others)
    ]
    return [Notice(_CODE, f"{listed(names)}: {_ADVICE}", names)] if names else []
