"""Columns worked out of `given`, for effects that a regression would learn slowly.

They are functions of what is given, so they leave the conditional MI as it is. They are a date's
calendar parts, a level for each value that repeats, a column's steps, an order statistic of several
columns, and which of them is largest. Each is added where x or y is seen to follow it. A date in x
or in y gets its calendar parts in the same way, where the other side follows them.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from scipy import special

from mienf_tf.data import Column, Table, limits
from mienf_tf.engine.ask import Ask
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.preprocessing.coding import parts_of
from mienf_tf.engine.preprocessing.derived import Derived
from mienf_tf.engine.preprocessing.design import MOST_INDICATORS
from mienf_tf.numerics import calendar, jumps
from mienf_tf.numerics.projection import Projection
from mienf_tf.numerics.scatter import orthonormal
from mienf_tf.scorers.maps import Calendar, Cells, Chain, Columns, Map, Sorted
from mienf_tf.scorers.regressions import Additive, Ensemble

# A needless label costs a few degrees of freedom, and a missed one a false finding.
_LEVEL = 0.02
# In x or y, a label that was chosen by chance would be a false finding itself. The four calendar
# parts, against two columns, add about 0.004 to a test's level.
_LEVEL_OF_A_SIDE = 0.0005
# The search reads so many rows, so many given numbers, and so many columns of each side.
_ROWS, _NUMBERS, _TARGETS = 5000, 10, 2
_ROWS_A_TERM, _PASSES = 10, 2
# Levels need a second row in so many of the rows.
_REPEATED = 0.25
# Hundreds of levels make each of a network's quick tests a hundred times dearer. There they must
# hold this share of the variance, which the rounding of a measurement does not.
_DEAR_SHARE = 0.1


def dated(table: Table, side: Sequence[Column], other: Sequence[Column]) -> Sequence[Column]:
    """A side, and then those calendar parts of its dates that the `other` side follows."""
    if not any(column.kind == "date" and not column.names_its_rows for column in side):
        return side
    parts, cache = parts_of(side), table.base.cached(Derived, dict)
    found = (
        _Search(parts, each, cache).calendar(_LEVEL_OF_A_SIDE / len(readings))
        for readings in map(_readings, _targets(other))
        for each in readings
    )
    return [*side, *dict.fromkeys(itertools.chain.from_iterable(found))]


def _readings(target: Column) -> list[Column]:
    """Itself, and the further contrasts of its classes: any one of them may keep to a weekday."""
    further = target.curves[:, 1:].T if target.is_label else ()
    return [target, *(Column(contrast.astype(float)) for contrast in further)]


def _targets(side: Sequence[Column]) -> list[Column]:
    return [p for p in [p for column in side for p in column.probes][:_TARGETS] if p.levels > 1]


def extended(table: Table, ask: Ask, *, searches: bool) -> Ask:
    """Steps and order statistics are looked for only if it `searches`."""
    parts = parts_of(ask.given)
    if not parts or len(parts) > limits.WIDE_COLUMNS:
        return ask
    cache = table.base.cached(Derived, dict)
    found: dict[Hashable, Derived] = {}
    for target in (*_targets(ask.x), *_targets(ask.y)):
        if (key := (target, *parts, searches)) not in cache:
            if len(cache) > 1000:
                cache.clear()
            cache[key] = list(_Search(parts, target, cache).found(searches))
        found |= {each.key: each for each in cache[key]}
    # A counter that is given may be the time, so it is never left out as an identifier.
    given = [_kept(c, cache) if c.names_its_rows and not c.is_label else c for c in ask.given]
    return ask._replace(given=[*given, *found.values()])


def _kept(column: Column, cache: dict[Hashable, Column]) -> Column:
    if column not in cache:
        cache[column] = column.with_values(column.values)
        cache[column].verdict = False
    return cache[column]


def _order_statistic(rank: int) -> Map:
    return Chain([Sorted(), Columns([rank], {}, {})])


def _holder(count: int, rank: int) -> Map:
    """To a code of the columns that equal their order statistic: a bit for each."""
    apart = np.vstack([np.eye(count), -np.ones(count)])
    gaps = Ensemble([Chain(), _order_statistic(rank)], apart, np.zeros(count))
    knots, bits = np.tile([-1e-100, 0, 1e-100], (count, 1)), 2.0 ** np.arange(count)
    return Chain([gaps, Additive([*range(count)], knots, np.outer(bits, [0, 1, 0])[..., None])])


class _Search:
    def __init__(
        self, parts: Sequence[Column], target: Column, cache: dict[Hashable, Derived]
    ) -> None:
        self._parts, self._cache = parts, cache
        self._rows = np.flatnonzero(np.isfinite(target.filled))[:_ROWS]
        if target.is_number and not target.has_gaps:
            values = target.values[self._rows, None]
            self._target = warps.tamed(values)(values)[0][:, 0]
        else:
            self._target = target.curves[self._rows, :1].sum(axis=1, dtype=float)

    def _derived(
        self, key: Hashable, places: Sequence[int], step: Map, name: str, kind: str
    ) -> Derived:
        """One column for each meaning, so that the fits on it are shared."""
        key = (key, *self._parts)
        if key not in self._cache:
            whole = Chain([Columns(list(places), {}, {}), step])
            self._cache[key] = Derived(self._parts, whole, name, key, is_label=kind == "label")
        return self._cache[key]

    def _terms(self, column: Column) -> np.ndarray:
        """Its line, and then its curves."""
        curves = column.curves[self._rows].astype(float)
        if not column.is_number or column.has_gaps:
            return curves
        values = column.values[self._rows]
        line = (values - values.mean()) / (values.std() + 1e-300)
        return np.c_[line, curves[:, 1:], curves[:, :1], line**2, line**3]

    def _lines(self, column: Column) -> np.ndarray:
        return self._terms(column)[:, : 1 if column.is_number else None]

    @functools.cached_property
    def _curves(self) -> list[np.ndarray]:
        room = max(len(self._rows) // (_ROWS_A_TERM * len(self._parts)), 1)
        terms = [self._terms(part) for part in self._parts]
        return [
            t[:, :room] if p.is_number else t[:, : len(t) // _ROWS_A_TERM]
            for p, t in zip(self._parts, terms, strict=True)
        ]

    def found(self, searches: bool) -> list[Derived]:
        labels = [*self._calendar_parts(), *self._levels()]
        if not (searches or labels):
            return []
        sharp = self._sharp(np.hstack(self._curves)) if searches else []
        terms = np.hstack([*self._curves, *map(self._terms, sharp)])
        return [*sharp, *self._followed(labels, terms, _LEVEL, 0.0 if searches else _DEAR_SHARE)]

    def calendar(self, level: float) -> Iterator[Derived]:
        """Beside the other parts, if they are few enough to be taken out."""
        are_few = len(self._parts) <= limits.WIDE_COLUMNS
        terms = (
            self._curves if are_few else [self._terms(p) for p in self._parts if p.kind == "date"]
        )
        return self._followed([*self._calendar_parts()], np.hstack(terms), level, 0.0)

    def _followed(
        self, labels: Sequence[Derived], terms: np.ndarray, level: float, dear_share: float
    ) -> Iterator[Derived]:
        without, ones = None, np.ones(len(terms))
        for label in labels:  # the coarse ones first, which may make a finer one needless
            without = without or Projection(terms, np.zeros(len(terms), int), ones)
            least = dear_share if label.levels > MOST_INDICATORS else 0.0
            if self._p_value(label, terms, without, least) < level:
                yield label
                terms, without = np.c_[terms, label.curves[self._rows]], None

    def _calendar_parts(self) -> Iterator[Derived]:
        for place, part in enumerate(self._parts):
            for number, name in enumerate(calendar.PARTS if part.kind == "date" else ()):
                step = Chain([Calendar(), Columns([number], {}, {})])
                label = self._derived(
                    (place, name), [place], step, f"{part.name}'s {name}", "label"
                )
                yield from [label] if 1 < label.levels < part.levels else []

    def _levels(self) -> Iterator[Derived]:
        for place, part in enumerate(self._parts):
            # Its curves already fit any effect of a few values.
            is_fine = part.is_number and part.levels > Column.CURVES + 1
            if is_fine and part.levels <= (1 - _REPEATED) * len(part.values):
                yield self._derived(
                    (place, "levels"), [place], Chain(), f"{part.name}'s levels", "label"
                )

    def _p_value(
        self, label: Column, terms: np.ndarray, without: Projection, least: float
    ) -> float:
        """Of the F test of a level for each class, beside the `terms`.

        A lone row with much noise can sway that, so the rows of a class must also err alike, with
        at `least` this intraclass correlation.
        """
        classes = np.unique(label.places[self._rows], return_inverse=True)[1]
        errors = without.left_of(self._target[:, None])[:, 0]
        # Over the pairs within classes: the sum of their products, half its variance, their count.
        total, variance, pairs = (
            np.sum(np.bincount(classes, each) ** 2) - each @ each
            for each in (errors, errors**2, np.ones(len(errors)))
        )
        if total <= max(np.sqrt(max(2 * variance, 0.0)), least * pairs * errors.var()):
            return 1.0
        within = Projection(terms, classes, np.ones(len(terms)))
        before, after = errors @ errors, np.sum(within.left_of(self._target[:, None]) ** 2)
        added, free = within.rank - without.rank, len(terms) - within.rank
        if min(added, free) < 1 or before < 1e-9:
            return 1.0
        return float(special.betainc(free / 2, added / 2, min(after / before, 1)))

    def _sharp(self, terms: np.ndarray) -> list[Derived]:
        places = [k for k, p in enumerate(self._parts) if not (p.has_few_values or p.has_gaps)]
        if not places:
            return []
        strengths = [
            np.sum((self._target @ self._parts[k].curves[self._rows]) ** 2) for k in places
        ]
        places = sorted(places[k] for k in np.argsort(strengths, kind="stable")[::-1][:_NUMBERS])
        columns = np.column_stack([self._parts[k].values[self._rows] for k in places])
        found, inputs = list[Derived](), [self._parts[k] for k in places]
        basis = orthonormal(np.c_[np.ones(len(terms)), terms])
        for search, kind in ((jumps.order_statistic, "number"), (jumps.extreme_column, "label")):
            if ranked := search(columns / columns.std(axis=0).max(), basis, self._target):
                chosen, rank = tuple(places[k] for k in ranked[0]), ranked[1]
                name = f"rank {rank + 1} of {', '.join(self._parts[k].name for k in chosen)}"
                step = _holder(len(chosen), rank) if kind == "label" else _order_statistic(rank)
                found.append(self._derived((chosen, rank, kind), chosen, step, name, kind))
                basis = orthonormal(np.c_[basis, self._lines(found[-1])])
        for place, cuts in zip(places, self._steps(inputs, found), strict=True):
            if len(cuts):
                cells, name = (
                    Cells(np.r_[cuts, np.finfo(float).max]),
                    f"{self._parts[place].name}'s steps",
                )
                found.append(self._derived((place, cuts.tobytes()), [place], cells, name, "label"))
        return found

    def _steps(self, inputs: Sequence[Column], beside: Sequence[Column]) -> list[np.ndarray]:
        """By backfitting: each column's steps are sought in what the others leave."""
        curves = [self._curves[self._parts.index(each)] for each in inputs]
        others = [t for p, t in zip(self._parts, self._curves, strict=True) if p not in inputs]
        fixed = [
            np.ones((len(self._rows), 1)),
            *others,
            *map(self._lines, beside),
        ]
        terms = np.hstack([*curves, *fixed])
        gram = terms.T @ terms
        slopes = np.linalg.solve(
            gram + 1e-6 * len(terms) * np.eye(len(gram)), terms.T @ self._target
        )
        left, ends = self._target - terms @ slopes, np.cumsum([each.shape[1] for each in curves])
        fits = [each @ own for each, own in zip(curves, np.split(slopes, ends), strict=False)]
        cuts = [np.zeros(0)] * len(inputs)
        for _ in range(_PASSES):
            for k, column in enumerate(inputs):
                partial = left + fits[k]
                cuts[k], fits[k] = jumps.steps_in(
                    column.values[self._rows], self._terms(column), partial
                )
                left = partial - fits[k]
            if not any(map(len, cuts)):
                break
        return cuts
