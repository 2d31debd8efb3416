"""Whether an identifier that was left out gives the other side away."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.checks.evidence import Evidence
from mienf_tf.data import limits
from mienf_tf.data.column import Column
from mienf_tf.notices import Notice, listed
from mienf_tf.prediction.design import Design
from mienf_tf.prediction.screening import Screen

CODE = "leaking_identifier"
ADVICE = (
    "An identifier was left out, and yet it tells about the other side. That is a leak, or the "
    "rows are sorted or come in batches. To count it, say whether it is `discrete`."
)
_LEVEL = 1e-4


def leaks(identifier: Column, others: Sequence[Column]) -> bool:
    """By the score tests of screening: of its order, and of the values that it repeats."""
    readings = [Column(identifier.ranks), Column(identifier.places, is_label=True)]
    targets = Design.of(others[: limits.PROBED_COLUMNS]).whole[1]
    if not targets.size:
        return False
    rows = np.arange(len(targets))
    found = Screen(Design.of(readings)).singles(rows, targets, np.ones(len(rows)), 1.0)
    return bool(found.overall.min() < _LEVEL)


def check(evidence: Evidence) -> Iterator[Notice]:
    sample = evidence.preprocessor.sample
    names = [
        sample.sides[name].columns[place]
        for name, other in ("xy", "yx")
        for place in sample.layouts[name].identifiers
        if leaks(Column.of_side(sample.sides[name], place), sample.columns(other))
    ]
    if names:
        yield Notice(CODE, f"{listed(names)}: {ADVICE}")
