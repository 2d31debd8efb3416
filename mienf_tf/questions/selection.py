"""The few columns that together tell most about a target."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, read
from mienf_tf.engine import Ask, Settings, Stepwise, Term, information
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice
from mienf_tf.questions import doubts

Chosen = tuple[Column, ...]

# The chance that noise is proposed in one step, as one column or as a product.
_LEVEL = 0.01
_FIELDS = ["gain", "gain_low", "gain_high", "mi", "low", "high", "warnings"]


def _without(columns: Sequence[Column], *dropped: Column) -> Chosen:
    return tuple(column for column in columns if column not in dropped)


class _Selection:
    def __init__(
        self,
        search: Stepwise,
        candidates: Sequence[Column],
        kept: Chosen,
        show: Callable[[str], None],
    ) -> None:
        self._search, self._kept, self._show = search, kept, show
        self._candidates = Stepwise.evenly(_without(candidates, *kept), _LEVEL)

    def counted(self, count: int) -> Chosen:
        chosen = self._kept
        while len(chosen) < count and (
            rest := self._search.promises(chosen, list(self._candidates))
        ):
            self._show(f"Choosing column {len(chosen) + 1} of {count}")
            room = count - len(chosen)
            found = self._search.best(chosen, self._candidates)[:1]
            new = found or (room > 1 and self._search.product(chosen, self._candidates))
            new = new or (room > 1 and self._search.left_over(chosen, list(self._candidates)))
            chosen += tuple(new or rest)[: room if new else 1]
        return chosen

    def confirmed(self) -> Chosen:
        chosen, search = self._kept, self._search
        while not search.is_exact(chosen):
            self._show(f"Choosing column {len(chosen) + 1}")
            proposals = search.proposals(chosen, self._candidates)
            new = next(
                (each for each in proposals if search.is_confirmed(chosen, chosen + each)), ()
            )
            if not (new := new or search.left_over(chosen, list(self._candidates))):
                return self._tidied(chosen)
            chosen += new
        return chosen

    def _tidied(self, chosen: Chosen) -> Chosen:
        """An early choice may only stand in for later ones, or for a better column."""
        search = self._search
        for column in _without(chosen, *self._kept):
            self._show("Dropping needless columns")
            rest = _without(chosen, column)
            rivals = _without(search.best(rest, self._candidates)[:1], column)
            if rest and not search.is_needed(column, rest, _LEVEL):
                chosen = rest
            elif rivals and search.gain(chosen, rest + rivals).value > 0:
                chosen = tuple(rivals[0] if each is column else each for each in chosen)
        return chosen


def _steps(table: Table, chosen: Sequence[Column], settings: Settings) -> list[tuple[Term, Term]]:
    """Each step's gain, and the total so far."""
    asks = [Ask(chosen[:count], table["target"]) for count in range(1, len(chosen) + 1)]
    totals = information(table, asks, settings.for_many.but(depth=settings.depth), lenient=True)
    gains = [
        Term(0.0, 0.0, 0.0) if math.isinf(before.value) else after - before
        for before, after in itertools.pairwise(totals)
    ]
    return list(zip([*totals[:1], *gains], totals, strict=True))


def _count(wanted: Any, columns: int) -> int | None:
    if isinstance(wanted, str) and wanted == "auto":
        return None
    if isinstance(wanted, numbers.Integral) and 0 < int(wanted) <= columns:
        return int(wanted)
    if isinstance(wanted, float) and 0 < wanted <= 1:
        return max(int(wanted * columns), 1)
    raise InputError(
        f'`n_features_to_select` must be "auto", a count from 1 to {columns}, or a share from 0 to '
        f"1, not {wanted!r}."
    )


def select(
    X: Any,
    target: Any,
    wanted: Any,
    keep: Any,
    *,
    effort: str,
    n_jobs: int | None,
    verbose: bool | str,
    **how: Any,
) -> tuple[np.ndarray, pd.DataFrame]:
    """A mask of the chosen columns, and the table of steps, which starts with those to `keep`.

    `how` says how the table is read.
    """
    settings = Settings.of(effort, how["seed"], verbose, n_jobs)
    table = read({"table": X, "target": target}, **how)
    columns, y = table["table"], table["target"]
    count, kept = _count(wanted, len(columns)), [] if keep is None else table.named(keep, "keep")
    if stray := [column for column in kept if column not in columns]:
        raise InputError(f"`keep` names {stray[0].name!r}, which is the target.")
    if count is not None and count < len(kept):
        raise InputError(f"`keep` names {len(kept)} columns, and only {count} are to be selected.")
    if any(column.width > 1 for column in columns):
        raise InputError("Selection needs one value in each cell of the table.")
    doubts.warn_of_cells(table)
    chosen, steps = kept, []
    if usable := doubts.measurable(table, y, settings):
        rows, every = table.assuming(usable, y), list(dict.fromkeys([*kept, *usable]))
        original = dict(zip(rows.own(every, table), every, strict=True))
        search = Stepwise(rows, rows["target"], settings.for_many)
        with settings.progress as show:
            selection = _Selection(search, rows.own(usable, table), (*rows.own(kept, table),), show)
            found = selection.confirmed() if count is None else selection.counted(count)
        chosen = [original[column] for column in found]
        steps = _steps(table, chosen, settings)
    # A count is met even by columns that could not be measured.
    chosen = chosen + [c for c in columns if c not in chosen][: max((count or 0) - len(chosen), 0)]
    unmeasured = Term.refused(Notice("too_few_rows", "Too few rows."))
    steps += [(unmeasured, unmeasured)] * (len(chosen) - len(steps))
    doubts.warn_of_each(
        (c.name, total.warnings) for c, (_, total) in zip(chosen, steps, strict=True)
    )
    lines = [(*gain.clipped, *total.clipped, total.codes) for gain, total in steps]
    mask = np.isin(table.header, [column.name for column in chosen])
    return mask, pd.DataFrame(lines, doubts.titles(chosen), _FIELDS)
