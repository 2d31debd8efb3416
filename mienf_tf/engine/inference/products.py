"""The studentised products of two sides' residuals: each column of one with each of the other.

Their sums are matrix products. What needs each row's own product takes a few columns at a time.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from mienf_tf.data import Groups
from mienf_tf.engine.inference import studentised
from mienf_tf.engine.inference.residuals import Residuals
from mienf_tf.numerics import memory
from mienf_tf.numerics.projection import Projection

# So many products of single rows are held at once.
_VALUES_A_PIECE = 2_000_000
# The mean squared correlation of many products is read from so many, which make 2,016 pairs.
_CORRELATED = 64


def pieces(count: int, rows: int) -> list[np.ndarray]:
    """Runs of the places up to `count`, where each place takes so many `rows` of memory."""
    return np.array_split(np.arange(count), min(1 + count * rows // _VALUES_A_PIECE, count))


def _unit(centred: np.ndarray) -> np.ndarray:
    return centred / (np.linalg.norm(centred, axis=0) + 1e-300)


@dataclasses.dataclass(frozen=True, eq=False)
class Products:
    """One of the `totals` for each pair of columns. Under the null each is standard normal."""

    totals: np.ndarray
    #: For the places of some products, what each independent group adds to them, less its mean.
    deviations: Callable[[np.ndarray], np.ndarray]
    rows: int
    groups: int
    #: Their share of the level.
    share: float = 1.0
    is_moderated: bool = False

    def with_totals(self, totals: np.ndarray) -> Products:
        return dataclasses.replace(self, totals=totals)

    def _each_piece(self) -> Iterator[np.ndarray]:
        return map(self.deviations, pieces(len(self.totals), self.rows))

    def fall_since(self, earlier: Products, factor: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """The `earlier` totals times a `factor`, less these, and the standard errors of that."""
        both = zip(earlier._each_piece(), self._each_piece(), strict=True)
        errors = [np.linalg.norm(factor * before - after, axis=0) for before, after in both]
        return factor * earlier.totals - self.totals, np.concatenate(errors)

    def resampled(self, factors: np.ndarray) -> np.ndarray:
        """[draws, products] totals of unit variance, from [draws, groups] random `factors`."""
        return np.hstack([factors @ _unit(piece) for piece in self._each_piece()])

    @functools.cached_property
    def effective_count(self) -> float:
        """A sum of correlated squares is about a scaled χ² of this many degrees (Satterthwaite,
        1946). Products that share a column lie at regular places, so the sample is irregular.
        """
        count = len(self.totals)
        sample = np.random.default_rng(0).permutation(count)[:_CORRELATED]
        unit, size = _unit(self.deviations(sample)), len(sample)
        squares = np.sum(np.triu(unit.T @ unit, 1) ** 2) / max(size * (size - 1) / 2, 1)
        return float(count / (1 + (count - 1) * squares))


def _spread(
    side: Residuals, left_over: np.ndarray, weights: np.ndarray, learnt: bool
) -> np.ndarray:
    """[columns, rows] expected squares: the model's, scaled to those that are `left_over`.

    Where the projection took out more than noise, a learner's fit was poor, and the squares before
    it count.
    """
    expected, centred = side.variances * weights, side.values - side.values.mean(axis=0)
    squares = np.maximum(np.sum(left_over**2, axis=0), learnt * np.sum(centred**2 * weights, 0))
    scales = squares / (expected.sum(axis=0) + 1e-300)
    return np.ascontiguousarray((expected * scales).T)


class Studentiser:
    """Turns sums of products of two sides' residuals into scores that are standard normal.

    The residuals are first centred in each stratum and projected off some terms. Each of those
    costs a degree of freedom, and `left` is the share that remains.
    """

    def __init__(
        self, sides: Sequence[Residuals], projection: Projection, groups: Groups, learnt: bool
    ) -> None:
        (x, y), rows = sides, len(groups.labels)
        weights = np.ones((rows, 1)) if groups.weights is None else groups.weights[:, None]
        self.left = max(1 - projection.rank / rows, 1 / rows)
        a, b = (projection.left_of(side.values) / self.left**0.5 for side in sides)
        labels = np.unique(groups.labels, return_inverse=True)[1]
        self._summing = sparse.csr_array((np.ones(rows), (labels, np.arange(rows))))
        self._are_single = self._summing.shape[0] == rows and groups.weights is None
        sizes = self._summing @ weights
        self._shares = sizes / sizes.sum()
        self._inflation = 1.0
        if groups.serial:
            means = a[:, x.kinds == 0], b[:, y.kinds == 0]
            self._inflation = memory.of_residuals(*means).design_effect
        #: Of a variance: the effective number of groups, or of rows, whichever is less.
        self.degrees = max(
            min(1 / np.sum(self._shares**2), rows * self.left / self._inflation) - 1, 1
        )
        self._spreads = [_spread(side, kept, weights, learnt) for side, kept in ((x, a), (y, b))]
        self._skews = studentised.skews_of(a), studentised.skews_of(b)
        # Each column's rows lie side by side in memory.
        self._residuals = [np.ascontiguousarray(side.T) for side in (a, b)]

    def products(
        self, of_x: np.ndarray, of_y: np.ndarray, factors: np.ndarray, precision: float
    ) -> Products:
        """Of the columns at these places, times each row's factor. Their variances are too small
        by the factor `precision`.
        """
        a, b = self._residuals[0][of_x] * factors, self._residuals[1][of_y]
        squared, (groups, rows) = factors**2, self._summing.shape
        totals = np.ravel(a @ b.T)
        expected = np.ravel(self._spreads[0][of_x] * squared @ self._spreads[1][of_y].T) + 1e-20
        seen = np.ravel(a**2 @ (b**2).T) - totals**2 / rows
        skew = np.outer(self._skews[0][of_x], self._skews[1][of_y]).ravel()
        skew *= (squared @ factors) / (squared.sum() + 1e-300)

        def sums(places: np.ndarray) -> np.ndarray:
            i, j = np.divmod(places, len(of_y))
            each = (self._residuals[0][of_x[i]] * self._residuals[1][of_y[j]] * factors).T
            return each if self._are_single else self._summing @ each

        inflation = np.full(len(totals), self._inflation)
        for places in () if self._are_single else pieces(len(totals), rows):
            # Each group is set against the others alone, as in the jackknife.
            apart = (sums(places) - self._shares * totals[places]) / (1 - self._shares + 1e-9)
            between = np.sum(apart**2, axis=0) / np.maximum(seen, expected)[places]
            inflation[places] = np.maximum(self._inflation, between)
        units = studentised.per_unit(totals, expected, seen, skew, rows, inflation) * precision**0.5

        def deviations(places: np.ndarray) -> np.ndarray:
            return (sums(places) - totals[places] / groups) * units[places]

        return Products(totals * units, deviations, rows, groups)
