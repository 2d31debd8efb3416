"""Columns that tell so much of the target that they were probably recorded with it, or after it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table
from mienf_tf.engine import Ask, Settings, information

# Few honest columns settle this share of a label's entropy, or have these nats: r = 0.983.
_SHARE, _NATS = 0.75, 1.7
# The target settles this share of the entropy of its own bands, which tell at least so many nats.
_DERIVED, _NOTABLE = 0.85, 0.15
# A mark of one class comes with this share of its rows, and with others at most so often.
_COVERED, _STRAYS, _FEWEST_MARKED = 0.25, 0.01, 20


def among(table: Table, ranking: pd.DataFrame, settings: Settings) -> dict[Column, str]:
    """Each with its reason: it "fixes" the target, is "derived" from it, or "marks" one class."""
    columns, target, found = table["table"], table["target"], {}
    rows = dict(zip(columns, ranking.itertuples(), strict=True))
    banded = [c for c in columns if c.width == 1 and c.is_discrete and rows[c].mi > _NOTABLE]
    asks = [Ask([column], [column]) for column in banded]
    entropies = dict(zip(banded, information(table, asks, settings.alone.for_many), strict=True))
    for column, row in rows.items():
        if row.mi > _NATS or row.uncertainty_coefficient > _SHARE:
            found[column] = "fixes"
        elif any(_marks_a_class(column, each) for each in target):
            found[column] = "marks"
        elif column in entropies and row.mi > _DERIVED * entropies[column].mi:
            found[column] = "derived"
    return found


def _marks_a_class(column: Column, target: Column) -> bool:
    """Whether it is filled in, or leaves its usual value, for one class only."""
    if column.width > 1 or target.width > 1 or not target.has_few_values:
        return False
    marked = column.places != (0 if column.has_gaps else np.argmax(column.counts))
    counts = np.bincount(target.places[marked], minlength=len(target.counts))
    place = int(np.argmax(counts))
    is_pure = counts.sum() - counts[place] <= _STRAYS * counts.sum()
    is_frequent = counts[place] >= max(_COVERED * target.counts[place], _FEWEST_MARKED)
    # The rows of a class that most have could be pure by chance.
    return bool(is_pure and is_frequent and target.counts[place] < 0.6 * len(marked))
