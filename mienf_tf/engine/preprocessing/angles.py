"""Angles, hours and other numbers that wrap around, whatever their unit.

Cutting the circle elsewhere is a bijection, so it keeps the MI. It only spares a model the jump
between the column's two ends.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from mienf_tf.data import Column, Table, limits
from mienf_tf.engine.ask import Ask
from mienf_tf.engine.preprocessing.derived import Derived, own_columns
from mienf_tf.scorers.maps import Blocks, Cells, Chain, Columns, Map
from mienf_tf.scorers.regressions import Ensemble

_BINS = 16
# Another cut is a candidate if both ends have this many times its rows, and so many more.
_DENSER, _MORE_ROWS = 4, 10
# The rows beside a cut are this share of all, on either side.
_BESIDE = 0.05


class Angle(Column):
    """A `column` whose values below the `cut` have been moved up by one period."""

    def __init__(self, column: Column, cut: float) -> None:
        distinct = column.present[0]
        self.column, self.cut = column, cut
        self.period = float(np.ptp(distinct) + np.median(np.diff(distinct)))
        turned = column.values + np.where(column.values < cut, self.period, 0.0)
        super().__init__(turned, name=column.name, title=column.title, keeps_gaps=column.keeps_gaps)

    @property
    def map(self) -> Map:
        is_above = Cells(np.array([self.cut, np.finfo(float).max]))
        return Ensemble(
            [Chain(), is_above], np.array([[1.0], [-self.period]]), np.array([self.period])
        )


def turning(side: Sequence[Column]) -> list[Map]:
    """The maps from a side's raw rows to those of its columns, which may be angles or derived."""
    own, found = own_columns(side), list[Map]()
    if any(isinstance(column, Angle) for column in own):
        maps = [column.map if isinstance(column, Angle) else Chain() for column in own]
        found.append(Blocks(maps, [column.width for column in own]))
    if derived := [column.map for column in side if isinstance(column, Derived)]:
        width = sum(column.width for column in own)
        copies = Columns([*range(width)] * (1 + len(derived)), {}, {})
        found += [copies, Blocks([Chain(), *derived], [width] * (1 + len(derived)))]
    return found


def turned(table: Table, ask: Ask) -> Ask:
    """With each column cut anew if the other columns differ twice as much across the new cut."""
    every = list(dict.fromkeys(c for side in ask for c in side if c.kind == "number"))
    found = {c: table.base.cached((Angle, c), functools.partial(_candidate, c)) for c in every}
    if not any(found.values()):
        return ask
    others = [p for side in ask for c in side for p in c.probes][: limits.PROBED_COLUMNS]
    chosen = {
        column: angle
        for column, angle in found.items()
        if angle and _jump(angle, column, others) > 2 * _jump(column, column, others)
    }
    return Ask(*([chosen.get(column, column) for column in side] for side in ask))


def _candidate(column: Column) -> Angle | None:
    """Cut in its emptiest stretch, if that is far emptier than both ends."""
    distinct, counts = column.present
    if column.verdict is not None or len(distinct) <= _BINS:
        return None
    edges = np.linspace(distinct[0], distinct[-1], _BINS + 1)
    totals = np.r_[0, np.cumsum(counts)][
        np.r_[np.searchsorted(distinct, edges[:-1]), len(distinct)]
    ]
    sizes = np.diff(totals)
    if (
        min(sizes[0], sizes[-1]) < _DENSER * sizes.min() + _MORE_ROWS
        or column.atoms[-len(counts) :].any()
    ):
        return None
    emptiest = np.flatnonzero(sizes == sizes.min())
    middle = emptiest[len(emptiest) // 2]
    return Angle(column, float(edges[middle] + edges[middle + 1]) / 2)


def _jump(cut: Column, column: Column, others: Sequence[Column]) -> float:
    """How far the other columns' mean ranks differ between the ends of a `cut` column."""
    order = cut.order[int(cut.gaps[0]) :]
    count = max(int(_BESIDE * len(order)), 1)
    ends = (
        c.ranks[order[:count]].mean() - c.ranks[order[-count:]].mean()
        for c in others
        if c is not column
    )
    return float(max(map(abs, ends), default=0.0))
