"""Columns that determine each other. Given the rest of its set, none of them would have a link."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csgraph

from mienf_tf.data import Column
from mienf_tf.engine import Partials

Columns = Sequence[Column]
#: A column, and then those that determine it, by their places.
Relation = list[int]

# A relation is exact if it leaves less than this share of a variance, as rounding does.
_ROUNDING = 1e-4
# A column has a part in the relations if its squared weight in them is more than this.
_INVOLVED = 1e-3
# So many rows must bear a discrete relation out, each of which would break it by chance.
_WITNESSES = 20


def linear(columns: Columns) -> list[Relation]:
    """Dummies of a label, parts and their total, and one quantity in several units or scales."""
    found = sorted(_collinear(columns), key=len, reverse=True)
    return [one for k, one in enumerate(found) if not any({*one} <= {*o} for o in found[:k])]


def _collinear(columns: Columns) -> Iterator[Relation]:
    ranked = [each if each.is_label else Column(each.ranks) for each in columns]
    for scale in (columns, ranked):
        parts = [Partials.lines_of(column) for column in scale]
        owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        values = np.hstack(parts)
        if not 0 < 2 * values.shape[1] < len(values):
            continue
        variances, axes = np.linalg.eigh(values.T @ values / len(values))
        null = axes[:, variances < _ROUNDING / 2]
        is_tied = np.abs(null @ null.T) > _INVOLVED
        is_tied = (is_tied | (owners[:, None] == owners)) & np.outer(*[is_tied.any(axis=0)] * 2)
        count, component = csgraph.connected_components(is_tied)
        for places in (np.unique(owners[component == k]).tolist() for k in range(count)):
            # Two labels can share one class and yet differ in all others.
            if len(places) > 1 and (found := _led_by_its_result(columns, places)):
                yield found


def _led_by_its_result(columns: Columns, places: list[int]) -> Relation:
    """A total varies more than its parts, and a coarser label follows from a finer one."""
    if not any(columns[place].is_label for place in places):
        return sorted(places, key=lambda place: -round(np.nanstd(columns[place].values), 9))
    places = sorted(places, key=lambda place: columns[place].levels)
    return places if _is_function(columns[places[0]], [columns[p] for p in places[1:]]) else []


def _is_function(column: Column, others: Columns) -> bool:
    if not others:
        return False
    cells = Column.combined(others)
    if len(Column.combined([cells, column]).counts) > len(cells.counts):
        return False
    # A row after the first of its cell would differ from it with about this chance.
    differing = 1 - column.counts[column.places] / len(column.values)
    return bool(differing @ (1 - 1 / cells.counts[cells.places]) >= _WITNESSES)


def discrete(columns: Columns, place: int, blanket: Sequence[int]) -> Relation:
    """The fewest of a column's discrete neighbours that fix it, as an exact OR's do, if any."""
    column, kept = columns[place], [each for each in blanket if columns[each].has_few_values]
    if not (column.has_few_values and _is_function(column, [columns[each] for each in kept])):
        return []
    for each in reversed(kept):
        if _is_function(column, [columns[other] for other in kept if other != each]):
            kept = [other for other in kept if other != each]
    return [place, *kept]


def sets_of(relations: Sequence[Relation], count: int) -> np.ndarray:
    """A number for each column, which is the same for those that the `relations` join."""
    joined = np.zeros((count, count), bool)
    for first, *others in relations:
        joined[first, others] = True
    return csgraph.connected_components(joined, directed=False)[1]
