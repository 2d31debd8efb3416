"""The columns that a prediction is given, on the rows where it can be made."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Sequence

import numpy as np

from mienf_tf.data import Column
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.preprocessing.design import MOST_INDICATORS, Design
from mienf_tf.numerics.projection import Projection, side_by_side
from mienf_tf.numerics.scatter import orthonormal

#: A least-squares projection keeps so many rows for each of its terms, or for each line.
ROWS_A_TERM, _ROWS_A_LINE = 10, 3


@dataclasses.dataclass(frozen=True, eq=False)
class Given:
    """`folds` holds the folds, groups and weights of the `rows`."""

    columns: Sequence[Column]
    rows: np.ndarray
    folds: Folds

    @property
    def key(self) -> Hashable:
        return frozenset(self.columns), hash(self.rows.tobytes())

    @functools.cached_property
    def ordered(self) -> list[Column]:
        """In the order of their contents, so that their own order has no say."""
        return sorted(self.columns, key=lambda column: column.at(self.rows).places.tobytes())

    def design(self) -> Design:
        return Design.of([each.at(self.rows) for each in self.ordered] or [Column(0.0 * self.rows)])

    @functools.cached_property
    def lines(self) -> np.ndarray:
        """The standardised numbers, with 0 for a gap, and the labels' contrasts."""
        parts, columns = [np.zeros((len(self.rows), 0))], [] if self.is_table else self.columns
        for column in sorted(columns, key=lambda each: 0 if each.is_number else each.levels):
            values = column.values[self.rows, None]
            if column.is_number and np.nanstd(values) > 0:
                parts.append(np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values)))
            elif column.levels <= MOST_INDICATORS:
                parts.append(column.curves[self.rows])
        return np.hstack(parts)[:, : int(self.folds.draws / _ROWS_A_LINE)]

    @functools.cached_property
    def _cells(self) -> np.ndarray | None:
        """Codes of the columns' combinations, if all are discrete and those are well filled."""
        codes = 0 * self.rows
        for column in self.columns:
            if not column.has_few_values:
                return None
            combined = codes * len(column.counts) + column.places[self.rows]
            codes = np.unique(combined, return_inverse=True)[1]
        return codes if codes.max() < self.folds.draws / ROWS_A_TERM else None

    @property
    def is_table(self) -> bool:
        return self._cells is not None

    @functools.cached_property
    def strata(self) -> np.ndarray:
        """A table's cells, or else the finest label's classes. A regression would shrink them."""
        if self._cells is not None:
            return self._cells
        labels = [each for each in self.columns if not each.is_number]
        finest = max(labels, key=lambda each: len(each.counts), default=None)
        return 0 * self.rows if finest is None else finest.at(self.rows).places

    def less_lines(self, values: np.ndarray) -> np.ndarray:
        """What weighted least squares on the `strata` and the `lines` leaves."""
        return self._projection.left_of(values) / self._projection.roots

    @functools.cached_property
    def _projection(self) -> Projection:
        return Projection(self.lines, self.strata, self.folds.weights)

    @property
    def freedom(self) -> int:
        """The degrees of freedom that `less_lines` leaves."""
        return len(self.rows) - self._projection.rank

    @property
    def roots(self) -> np.ndarray:
        """Least squares on rows times these is weighted least squares."""
        return np.sqrt(self.folds.weights).astype(np.float32)[:, None]

    def basis(self, predictions: np.ndarray) -> np.ndarray:
        """Orthonormal weighted terms: a constant, `predictions`, and curves in the columns."""
        room = int(self.folds.draws / ROWS_A_TERM)
        curves = [each for column in self.columns for each in enumerate(column.curves.T)]
        curves.sort(key=lambda each: each[0])
        smoothest = (curve[self.rows] for _, curve in curves[:room])
        terms = side_by_side(np.ones(len(self.rows)), predictions, *smoothest)[:, : 1 + room]
        return orthonormal(terms * self.roots)
