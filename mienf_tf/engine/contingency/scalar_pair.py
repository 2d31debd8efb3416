"""Chooses how two lone columns are cut into cells, and tells what the cells may still hide."""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np

from mienf_tf.data import Column, Groups, limits
from mienf_tf.engine.contingency.binning import Binned, as_classes, binned
from mienf_tf.engine.contingency.smoothed_table import Choice, SmoothedTable

# Cells grow in number as a histogram's do, until the table costs more than reading the rows.
_CELLS_PER_CUBE_ROOT, _MOST_CELLS, _FINER = 4.5, 48, 1.5
# An estimate's standard error is about this over √rows. A smaller loss is not worth a second try.
_NOISE = 0.7
# In standard errors. Chance gets this far in a few of a million pairs.
_CLEAR = 4.5


@dataclasses.dataclass(frozen=True)
class FittedTable:
    """`choice` is None where the table shows no dependence."""

    table: SmoothedTable
    choice: Choice | None
    #: Nats lost within cells: by the table's own slopes, and as neighbouring rows show.
    coarseness: float
    hidden: float

    @property
    def unresolved(self) -> float:
        """The nats that a finer model might add."""
        return max(self.coarseness, self.hidden)

    @property
    def nats(self) -> float:
        """About the MI, from held-out rows."""
        return (self.choice.score if self.choice else 0.0) + self.unresolved

    @property
    def lost(self) -> float:
        """The nats lost to cells and to smoothing over them.

        At its best width a kernel loses about as much to blur as to noise, which is half the gap.
        Raising the table to a power undoes all but its reciprocal of that.
        """
        if self.choice is None or not (self.table.x.merged.any() or self.table.y.merged.any()):
            return 0.0
        blur = np.clip(self.choice.gap / 2, 0, self.choice.score) / max(self.choice.power, 1)
        return self.coarseness + float(blur)

    def detection_limit(self, draws: float) -> float:
        """MI that may hide in directions too faint to fit, and within cells."""
        faint = 3 * math.sqrt(self.table.x.axis.freedom * self.table.y.axis.freedom) / draws
        return faint + max(self.hidden - self.coarseness, 0.0)


def first_cells(column: Column) -> Binned:
    return binned(column, _cell_count(len(column.values)))


def _cell_count(rows: int) -> int:
    return min(round(_CELLS_PER_CUBE_ROOT * rows ** (1 / 3)), _MOST_CELLS)


def fit(x: Column, y: Column, fold: np.ndarray, groups: Groups) -> FittedTable:
    def attempt(a: Binned, b: Binned, start: Choice | None = None) -> FittedTable:
        table = SmoothedTable(a, b, fold, limits.FOLDS, groups.weights)
        choice = table.choose(groups.design_effect, start)
        hidden = max(_hidden(x, a, y, groups), _hidden(y, b, x, groups))
        return FittedTable(table, choice, table.coarseness(choice) if choice else 0.0, hidden)

    best, rivals = attempt(first_cells(x), first_cells(y)), []
    cut, choice = [best.table.x, best.table.y], best.choice
    doubt = best.hidden + (choice.gap / 2 + best.coarseness if choice else 0.0)
    if any(side.merged.any() for side in cut) and doubt > _NOISE / math.sqrt(len(fold)):
        finer = round(_FINER * _cell_count(len(fold)))
        a, b = (binned(column, finer, by_value=True) for column in (x, y))
        rivals.append(attempt(a, b, choice))
    if best.hidden:  # numbers such as postcodes are labels
        classes = [column.may_be_classes for column in (x, y)]
        for chosen in itertools.product(*({False, may_be_label} for may_be_label in classes)):
            if any(chosen):
                a, b = (
                    as_classes(c) if k else first_cells(c)
                    for c, k in zip((x, y), chosen, strict=True)
                )
                rivals.append(attempt(a, b))
    return max([best, *rivals], key=lambda fitted: fitted.choice.score if fitted.choice else 0.0)


def _hidden(column: Column, cut: Binned, other: Column, groups: Groups) -> float:
    """Nats that a value's place in its cell tells of the other column, if clearly any.

    Rows that are neighbours in `column` then stray alike from their cell's mean of the other.
    """
    if not cut.merged.any():
        return 0.0
    ranks, cells = other.ranks[column.order], cut.cells[column.order]
    sizes = np.add.reduceat(column.counts, cut.firsts)
    errors = ranks - np.repeat(np.bincount(cells, ranks) / sizes, sizes)
    products = errors[1:] * errors[:-1]
    if groups.design_effect > 1:  # rows of one group are alike anyway
        products *= np.diff(groups.labels[column.order]) != 0
    if products.sum() <= _CLEAR * math.sqrt(products @ products * groups.design_effect):
        return 0.0
    return -math.log(max(1 - products.sum() / (errors @ errors), 1e-12)) / 2


def cells_to_test(x: Column, y: Column, groups: Groups) -> tuple[Binned, Binned]:
    """Cells chosen blindly, unless they hide dependence beyond any doubt."""

    def cut(column: Column, other: Column) -> Binned:
        plain = first_cells(column)
        is_label = column.may_be_classes and _hidden(column, plain, other, groups)
        return as_classes(column) if is_label else plain

    return cut(x, y), cut(y, x)
