"""The columns that a prediction is given, on the rows where it can be made."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from mienf_tf.data.column import Column
from mienf_tf.numerics.scatter import orthonormal
from mienf_tf.prediction.design import Design
from mienf_tf.prediction.folds import Folds

# A least-squares projection keeps so many rows for each of its terms.
_ROWS_A_TERM = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Given:
    """`folds` holds the folds, groups and weights of the `rows`."""

    columns: Sequence[Column]
    rows: np.ndarray
    folds: Folds

    @property
    def key(self) -> Hashable:
        return frozenset(self.columns), hash(self.rows.tobytes())

    def design(self) -> Design:
        """The columns go in the order of their contents, so that their own order has no say."""
        columns = [each.at(self.rows) for each in self.columns] or [Column(0.0 * self.rows)]
        return Design.of(sorted(columns, key=lambda column: column.places.tobytes()))

    @property
    def roots(self) -> np.ndarray:
        """Least squares on rows times these is weighted least squares."""
        return np.sqrt(self.folds.weights).astype(np.float32)[:, None]

    def basis(self, predictions: np.ndarray) -> np.ndarray:
        """Orthonormal weighted terms: a constant, `predictions`, and curves in the columns."""
        room = int(self.folds.draws / _ROWS_A_TERM)
        curves = [each.curves[self.rows] for each in self.columns]
        orders = np.concatenate([[], *(np.arange(part.shape[1]) for part in curves)])
        terms = np.hstack([predictions[:, :0], *curves])[:, np.argsort(orders, kind="stable")]
        terms = np.c_[predictions, terms][:, :room]
        return orthonormal(np.c_[np.ones(len(terms)), terms] * self.roots)
