"""Columns, and all that is known of their rows. A table made from another keeps that knowledge."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mienf_tf.clock import CUT_SHORT
from mienf_tf.data import limits, names, repeats, sampling
from mienf_tf.data.column import Column, Lagged
from mienf_tf.data.groups import Groups
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import Notice
from mienf_tf.options import Stream

Columns = Sequence[Column]
#: Some rows of each side as a float64 matrix, and which of those rows can be used.
Piece = tuple[list[np.ndarray], np.ndarray]
# So many subsets of the rows are kept, with all that was worked out on them.
_KEPT_SUBSETS = 4
_VALUES_A_PIECE = 1_000_000


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """`table["x"]` are the columns that have the role x.

    `weights` are sampling weights, and `labels` number the user's groups. `source` gives each row
    of the `parent`, or else of the input, its place here, or −1.
    """

    roles: Mapping[str, Columns]
    rows: int
    #: The names of the columns that came as the role "table", in their order.
    header: Sequence[str] = ()
    missing: str = "error"
    order: str = "auto"
    seed: int = 0
    weights: np.ndarray | None = None
    labels: np.ndarray | None = None
    notes: tuple[Notice, ...] = ()
    warnings: tuple[Notice, ...] = ()
    #: How the rows were drawn, once that is decided for all columns. See `assuming`.
    groups: Groups | None = None
    #: In time order: how many unbroken steps lie before each row, or −1 if it is dropped.
    past: np.ndarray | None = None
    #: Reads all input rows again, where the table is only a sample of a dataset.
    stream: Callable[[], Iterator[Piece]] | None = None
    parent: Table | None = None
    source: np.ndarray | None = None

    def __getitem__(self, role: str) -> list[Column]:
        """No column, if none has the role."""
        return (
            list(self.roles.get(role, ())) if self.parent is None else self.own(self.parent[role])
        )

    @functools.cached_property
    def columns(self) -> list[Column]:
        return list(dict.fromkeys(column for role in self.roles for column in self[role]))

    def named(self, wanted: Any, option: str) -> list[Column]:
        """The columns that a name, a position or a list of those stands for."""
        columns = {column.name: column for column in self.columns if column.title is not None}
        return [
            columns[name]
            for name in names.chosen(self.header or [*columns], wanted, option)
            if name in columns
        ]

    @functools.cached_property
    def cache(self) -> dict[Hashable, Any]:
        """For what is worked out from these rows, and lasts as long as they do."""
        return {}

    @property
    def base(self) -> Table:
        """The earliest table that has just these rows and columns."""
        return self.parent.base if self.parent and self.source is None else self

    def cached(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self.cache:
            self.cache[key] = make()
        return self.cache[key]

    @functools.cached_property
    def _kept(self) -> np.ndarray:
        """For each row, the first of the parent's rows that it stands for."""
        assert self.source is not None
        places, firsts = np.unique(self.source, return_index=True)
        return firsts[places >= 0]

    def own(self, columns: Iterable[Column], of: Table | None = None) -> list[Column]:
        """Columns `of` the parent, or of an earlier table, on these rows."""
        if of is self or self.parent is None:
            return list(columns)
        columns = list(columns) if of is None else self.parent.own(columns, of)
        if self.source is None:
            return columns
        return [self.cached(c, functools.partial(c.at, self._kept)) for c in columns]

    def forget(self, column: Column) -> None:
        """Frees what was worked out of a column, here and on any subset of the rows."""
        column.forget()
        for child in self.cache.get("subsets", {}).values():
            if (own := child.cache.pop(column, None)) is not None:
                child.forget(own)

    def with_weights(self, weights: np.ndarray) -> Table:
        """The same rows, as a sample of another population."""
        return dataclasses.replace(
            self, weights=weights, parent=None, source=None, roles=self._roles
        )

    def with_roles(self, **roles: Columns) -> Table:
        """The same rows, with other columns in these roles."""
        return dataclasses.replace(self, parent=None, source=None, roles=self._roles | roles)

    @property
    def _roles(self) -> dict[str, list[Column]]:
        return {role: self[role] for role in self.roles}

    def spread(
        self, values: np.ndarray, over: Table | None = None, fill: Any = np.nan
    ) -> np.ndarray:
        """A value for each row, carried to the rows of an earlier table or else of the input."""
        if over is self:
            return values
        if self.source is not None:
            values = np.append(values, fill)[self.source]
        return values if self.parent is None else self.parent.spread(values, over, fill)

    def _derived(self, source: np.ndarray, rows: np.ndarray, **changes: Any) -> Table:
        for name in ("weights", "labels"):
            changes.setdefault(name, None if (old := getattr(self, name)) is None else old[rows])
        groups = self.groups and self.groups.of_rows(rows)
        child = dataclasses.replace(
            self, rows=len(rows), groups=groups, past=None, parent=self, source=source, **changes
        )
        vars(child)["_kept"] = rows
        return child

    def where(self, chosen: np.ndarray, **changes: Any) -> Table:
        """The rows that a mask marks."""
        if chosen.all():
            return self

        def make() -> Table:
            source = np.where(chosen, np.cumsum(chosen) - 1, -1)
            return self._derived(source, np.flatnonzero(chosen), **changes)

        return self._subset(np.packbits(chosen).tobytes(), make)

    def _subset(self, key: bytes, make: Callable[[], Table]) -> Table:
        subsets = self.cached("subsets", dict)
        subsets[key] = found = subsets.pop(key) if key in subsets else make()
        if len(subsets) > _KEPT_SUBSETS:
            del subsets[next(iter(subsets))]
        return found

    def complete(self, *sides: Columns) -> Table:
        """The rows in which these columns are known. Beside others, an idle one costs no rows."""
        gapped = [c for side in sides for c in side if not c.is_complete and _counts(c, side)]
        if not gapped:
            return self
        return self.where(np.logical_and.reduce([column.known for column in gapped]))

    def common(self, *sides: Columns) -> Table:
        """The rows that these sides, or else all roles, have: for terms that are to be added."""
        found = self.complete(*(sides or (self[role] for role in self.roles)))
        if found.rows < limits.MIN_ROWS <= self.rows:
            raise TooFewRowsError(
                f'Too few rows: {found.rows} have no gap in any column. Try missing="keep".'
            )
        return found

    def sampled(self, width: int = 1, seconds: float | None = None) -> Table:
        """As many random rows as a model of so many columns is fitted on, in their order."""
        room = int(np.clip(limits.FIT_VALUES // width, limits.MIN_FIT_ROWS, limits.FIT_ROWS))
        in_time = max(
            limits.VALUES_A_SECOND * max(seconds or np.inf, 1) / width, limits.HURRIED_ROWS
        )
        if (count := int(min(room, in_time))) >= self.rows:
            return self
        # The draw is one for each input row, so that dropping other rows does not change it.
        lots = Stream.SUBSAMPLE.rng(self.seed).random(
            len(places := self.spread(np.arange(self.rows), fill=-1))
        )
        own = np.ones(self.rows)
        own[places[places >= 0]] = lots[places >= 0]
        notes = [note for note in self.notes if note.code != "sampled_rows"]
        text = f"The model was fitted on a random {count:,} of the {self.rows:,} rows."
        return self.where(
            own <= np.partition(own, count - 1)[count - 1],
            notes=(*notes, Notice("sampled_rows", text)),
            warnings=(*self.warnings, CUT_SHORT) if in_time < room else self.warnings,
        )

    def pieces(self, *sides: Columns) -> Iterator[Piece]:
        """All rows of these sides, a few at a time."""
        if self.stream is not None:
            yield from self.stream()
            return
        step = max(_VALUES_A_PIECE // sum(column.width for side in sides for column in side), 1)
        for start in range(0, self.rows, step):
            rows = np.arange(start, min(start + step, self.rows))
            matrices = [np.column_stack([c.values_at(rows) for c in side]) for side in sides]
            yield matrices, np.ones(len(rows), bool)

    @functools.cached_property
    def _repeats(self) -> repeats.Repeats | None:
        if self.parent is None or self.parent.rows > limits.FIT_ROWS or self.source is None:
            return repeats.among([*self._cases, *self.columns])
        if (found := self.parent._repeats) is None:
            return None
        _, first, inverse = np.unique(found.first[self._kept], True, True)
        return found._replace(first=first[inverse]) if len(first) < self.rows else None

    @functools.cached_property
    def _cases(self) -> list[Column]:
        return [] if self.labels is None else [Column(self.labels, "label")]

    def repeats_in(self, columns: Columns) -> repeats.Repeats | None:
        """The rows of one group that agree in every column, or else in these, as after a join.

        Steps in time never repeat.
        """
        if "trials" in self.roles:
            return None
        if self._repeats is not None or len({*columns}) == len(self.columns):
            return self._repeats
        return repeats.among([*self._cases, *columns])

    def without(self, found: repeats.Repeats) -> Table:
        """Each repeated row once, with the weight of all its copies."""

        def make() -> Table:
            distinct, copy_of = np.unique(found.first, return_inverse=True)
            require_rows(len(distinct), "without repeats there are")
            return self._derived(
                copy_of, distinct, weights=np.bincount(copy_of, self.weights) * 1.0
            )

        return self._subset(found.first.tobytes(), make)

    def assumptions(self, x: Columns, y: Columns, given: Columns = ()) -> list[sampling.Assumption]:
        """How the rows may have been drawn, as far as it matters between x and y. The likeliest
        comes first, and an interval must allow for the others.
        """
        if self.groups is not None:
            return [sampling.Assumption(self, self.groups)]
        return sampling.assumptions(self, x, y, given)

    def assuming(self, x: Columns, y: Columns, *, cautious: bool = True) -> Table:
        """A sample of the rows on one set of folds, for a search that compares many fits.

        If it is `cautious`, rows that may be a series are taken for one.
        """
        sample = self.sampled()
        first = sample.assumptions(sample.own(x, self), sample.own(y, self))[0]
        table, warnings = first.table, first.warnings
        if cautious and first.series is not None and first.series.is_grave:
            warnings = (*warnings, first.series.notice)
        groups = first.draws if cautious else first.groups
        return table.drawn_as(groups, warnings)

    def drawn_as(self, groups: Groups, warnings: Sequence[Notice] = ()) -> Table:
        """The same columns, with no doubt left about the rows."""
        changes: dict[str, Any] = {"parent": self, "source": None, "groups": groups}
        return dataclasses.replace(self, warnings=(*self.warnings, *warnings), **changes)

    def lagged(self, series: Column, lag: int, needing: int = 0) -> Lagged:
        """Known on the rows that have `lag` steps before them, and at least `needing` steps."""
        past = self.past
        assert past is not None
        return self.cached((series, lag, needing), lambda: Lagged(series, lag, past, needing))

    def require_rows(self) -> None:
        is_whole = self.base.parent is None and self.source is None
        require_rows(self.rows, "there are" if is_whole else "after dropping, there are")

    def require_steps(self, reach: int, fewest: int = limits.MIN_ROWS) -> None:
        assert self.past is not None
        if (count := np.count_nonzero(self.past >= reach)) < fewest:
            raise InputError(
                f"Too few rows: {count} have {reach} unbroken steps before them in their "
                f"trial, and at least {fewest} are needed."
            )


def _counts(column: Column, side: Columns) -> bool:
    return len(side) == 1 or isinstance(column, Lagged) or not column.is_idle


def require_rows(count: int, phrase: str) -> None:
    if count < limits.MIN_ROWS:
        raise TooFewRowsError(
            f"Too few rows: {phrase} {count}, and an estimate needs at least {limits.MIN_ROWS}."
        )
