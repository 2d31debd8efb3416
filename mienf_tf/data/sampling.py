"""How a table's rows may have been drawn: singly, in groups, as copies, or as a series.

The rows often cannot tell. Then there are several assumptions, and each gets its own estimate.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mienf_tf.data import limits, repeats, scaled_counts
from mienf_tf.data.column import Column
from mienf_tf.data.groups import Groups
from mienf_tf.errors import TooFewRowsError
from mienf_tf.notices import Notice
from mienf_tf.numerics import memory

if TYPE_CHECKING:
    from mienf_tf.data.table import Table

Columns = Sequence[Column]
# Below this, serial dependence changes a variance too little to matter.
_NOTABLE_DESIGN_EFFECT = 1.5
# A side repeats its values if it has fewer distinct rows than this share of all.
_MOSTLY_DISTINCT = 0.8
# So many columns of a side are looked at for scaled counts.
_SCALED_PROBES = 8
_WHICH_ORDER = (
    'Pass order="series" for a time series, or order="independent" if the rows are only sorted.'
)
_WHICH_CASES = (
    "If they are separate cases, as prices from a list are, pass an identifier of each case as "
    "`groups`. If they are copies, leave them out or pass what they share as `groups`."
)


# A join of two tables and a price list both give such counts.
_UNEVEN_REPEATS = Notice(
    "uneven_repeats",
    "Rows that repeat were held out together, and some repeat far more often than others. "
    + _WHICH_CASES,
)


class Doubt(NamedTuple):
    """What was `seen` in the rows, how they are then `held` out, and the `advice` that settles it.

    It `is_grave` if the rows would then be too few to tell anything.
    """

    code: str
    seen: str
    held: str
    advice: str
    is_grave: bool = False

    @property
    def notice(self) -> Notice:
        return Notice(self.code, f"{self.seen} {self.advice}")


@dataclasses.dataclass(frozen=True)
class Assumption:
    """The `groups` of a `table` are held out whole. Any but the first has its `doubt`."""

    table: Table
    groups: Groups
    doubt: Doubt | None = None
    notes: tuple[Notice, ...] = ()
    warnings: tuple[Notice, ...] = ()
    #: Where the rows may be a series: the doubt, and the blocks that would be independent.
    series: Doubt | None = None
    blocks: Groups | None = None

    @property
    def draws(self) -> Groups:
        """The groups that a variance or a test takes for independent."""
        return self.blocks or self.groups


def assumptions(table: Table, x: Columns, y: Columns, given: Columns) -> list[Assumption]:
    if (found := table.repeats_in([*x, *y, *given])) is None:
        return _of_cases(table, x, y)
    distinct = table.without(found)
    seen = f"{table.rows - distinct.rows:,} of {table.rows:,} rows repeat an earlier row"
    if not found.are_likely_copies and table.labels is None:
        first, *others = _of_cases(table, x, y)
        doubt = Doubt("repeated_rows", f"{seen}.", "as copies", _WHICH_CASES)
        return [first, *(others or [Assumption(distinct, _singly(distinct), doubt)])]
    first, *others = _of_cases(distinct, distinct.own(x), distinct.own(y))
    note = Notice("repeated_rows", f"{seen}, and were held out with it.")
    warnings = (_UNEVEN_REPEATS, *first.warnings) if found.are_uneven else first.warnings
    first = dataclasses.replace(first, notes=(note, *first.notes), warnings=warnings)
    others = [each for each in others if each.groups.draws < first.groups.draws]
    # The user's groups settle it, since copies are in one group.
    if table.labels is not None or found.are_tiled:
        return [first, *others]
    doubt = Doubt("repeated_rows", f"{seen}.", "as separate cases", _WHICH_CASES)
    return [first, Assumption(table, _singly(table), doubt), *others]


def _singly(table: Table) -> Groups:
    return table.cached("singly", lambda: Groups(np.arange(table.rows)).weighted(table.weights))


def _probes(side: Columns) -> list[Column]:
    """The columns that stand for a side."""
    varying = (p for c in side for p in c.probes if len(side) == 1 or not p.names_its_rows)
    found = list(itertools.islice((p for p in varying if len(p.counts) > 1), limits.PROBED_COLUMNS))
    return found or [side[0].probes[0]]


def _of_cases(table: Table, x: Columns, y: Columns) -> list[Assumption]:
    """For rows that are taken for separate cases."""
    of_x, of_y = _probes(x), _probes(y)
    warnings = (scaled_counts.WARNING,) if _are_scaled(of_x, of_y) else ()
    if table.labels is not None:
        return [Assumption(table, _declared(table, of_x, of_y), warnings=warnings)]
    if table.order == "series":
        blocks, doubt = _in_blocks(table, _memory(of_x, of_y))
        blocks = dataclasses.replace(blocks, declared=True)
        notice = Notice(doubt.code, f"{doubt.seen} They were held out in blocks.")
        if doubt.is_grave:
            return [Assumption(table, blocks, warnings=(notice, *warnings))]
        return [Assumption(table, blocks, notes=(notice,), warnings=warnings)]
    first, *others = _with_shared_values(table, {"x": x, "y": y})
    first = dataclasses.replace(first, warnings=warnings)
    if table.order == "independent":
        return [first, *others]
    found = _memory(of_x, of_y)
    if found.design_effect <= _NOTABLE_DESIGN_EFFECT:
        return [first, *others]
    blocks, doubt = _in_blocks(table, found)
    if _are_only_sorted(table, of_x, of_y):
        # Then rows scatter independently about a curve, so the order adds nothing to a variance.
        seen = "The rows are sorted by a column, so their order was not read as time."
        doubt = Doubt("sorted_rows", seen, "in blocks", _WHICH_ORDER)
        blocks = Groups(blocks.labels, serial=True).weighted(table.weights)
    else:
        first = dataclasses.replace(first, series=doubt, blocks=blocks)
    return [first, Assumption(table, blocks, doubt), *others]


def _with_shared_values(table: Table, sides: dict[str, Columns]) -> list[Assumption]:
    """Rows that repeat one side may be repeated measures of one subject."""
    singly = _singly(table)
    for name, side in sides.items():
        shared = table.cached(("shared", *side), functools.partial(_sharing, table, side))
        if shared is None:
            continue
        groups, found = shared
        seen = f"Many rows repeat the same {name}, as repeated measures would."
        # A lone column's ties may as well be those of a count's log.
        if found.are_likely_copies and sum(column.width for column in side) > 1:
            text = f"Rows that repeat the same {name} were held out together."
            note, doubt = (
                Notice("repeated_values", text),
                Doubt("repeated_values", seen, "singly", _WHICH_CASES),
            )
            return [Assumption(table, groups, notes=(note,)), Assumption(table, singly, doubt)]
        if table.order == "auto":
            advice = 'Pass `groups` if they are, and else order="independent".'
            doubt = Doubt("repeated_values", seen, "together", advice)
            return [Assumption(table, singly), Assumption(table, groups, doubt)]
    return [Assumption(table, singly)]


def _sharing(table: Table, side: Columns) -> tuple[Groups, repeats.Repeats] | None:
    """The groups of rows that agree in a side."""
    if (
        len(side) == 1
        and side[0].width == 1
        and len(side[0].counts) >= _MOSTLY_DISTINCT * table.rows
    ):
        return None
    if (found := repeats.among(side)) is None:
        return None
    labels = np.unique(found.first, return_inverse=True)[1]
    if (count := labels.max() + 1) >= _MOSTLY_DISTINCT * table.rows:
        return None
    return Groups(labels, table.rows / count).weighted(table.weights), found


def _memory(x: Columns, y: Columns) -> memory.Memory:
    """Order matters only if rows at some lag are alike on both sides."""

    def strongest(side: Columns) -> np.ndarray:
        return max((c.autocorrelation for c in side), key=lambda sizes: sizes.max(initial=0))

    of_y = strongest(y)
    return memory.between(strongest(x) if len(of_y) else of_y, of_y)


def _are_only_sorted(table: Table, x: Columns, y: Columns) -> bool:
    """Whether independent rows that were sorted by a column would look like these.

    The other side then scatters independently about a curve in that column. A series that happens
    to stand beside a step label or a running total wanders about it instead.
    """

    def wanders(column: Column) -> bool:
        return table.cached(("wanders", column), lambda: memory.wanders(column.filled))

    return any(
        any(memory.is_sorted(column.filled) for column in side) and not any(map(wanders, other))
        for side, other in ((x, y), (y, x))
    )


def _in_blocks(table: Table, found: memory.Memory) -> tuple[Groups, Doubt]:
    blocks = Groups.in_blocks(table.rows, found)
    seen = (
        f"Neighbouring rows depend on each other, as in a time series: these {table.rows:,} are "
        f"worth about {blocks.draws:,.0f} independent ones, and the interval is wider for it."
    )
    if blocks.is_short:
        seen += " That is short for their memory, so a shared trend may pass for dependence."
    doubt = Doubt("serial_dependence", seen, "in blocks", _WHICH_ORDER, blocks.is_short)
    return blocks.weighted(table.weights), doubt


def _declared(table: Table, x: Columns, y: Columns) -> Groups:
    """The user's groups. They inflate a variance by 1 + (size − 1) ρₓ ρᵧ, where ρ is the largest
    intraclass correlation of a side's ranks or of their sizes (Moulton, 1986).
    """
    assert table.labels is not None
    given = table.labels
    _, labels, sizes = table.cached("labels", lambda: np.unique(given, False, True, True))
    if len(sizes) < limits.MIN_GROUPS:
        raise TooFewRowsError(
            f"There are {len(sizes)} groups, and holding some out needs {limits.MIN_GROUPS}. "
            "For MI within a few groups, pass them as `given`."
        )

    def intraclass(column: Column) -> float:
        found = [0.0]
        for ranks in memory.ranks_and_sizes(column.ranks[:, None]).T:
            within = np.sum((ranks - (np.bincount(labels, ranks) / sizes)[labels]) ** 2)
            if (variance := ranks.var(ddof=1)) > 1e-12:
                found.append(1 - within / max(len(labels) - len(sizes), 1) / variance)
        return max(found)

    of_x, of_y = (
        max(table.cached(("intraclass", c), functools.partial(intraclass, c)) for c in side)
        for side in (x, y)
    )
    design_effect = 1 + (np.mean(sizes[labels]) - 1) * of_x * of_y
    return Groups(labels, float(design_effect), declared=True).weighted(table.weights)


def _are_scaled(x: Columns, y: Columns) -> bool:
    of_y = [column for column in y if column.may_be_scaled][:_SCALED_PROBES]
    of_x = [column for column in x if of_y and column.may_be_scaled][:_SCALED_PROBES]
    return any(scaled_counts.share_a_size(a.filled, b.filled) for a in of_x for b in of_y)
