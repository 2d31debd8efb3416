"""Score tests of many columns at once, against what the predictor leaves of a target."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.data import Column
from mienf_tf.engine.inference import studentised
from mienf_tf.engine.prediction.predictor import Columns, Predictor
from mienf_tf.engine.prediction.screening import MOST_CROSSED
from mienf_tf.numerics.scatter import orthonormal

# So many values are screened at a time. A larger table's columns are not kept in memory.
_VALUES_AT_ONCE, _KEPT_VALUES = 2_000_000, 60_000_000
# Products with the given columns use so many of those, and of the target's residuals. Products of
# two candidates use fewer.
_MODERATORS, _CROSSED_RESIDUALS, _PAIRED_RESIDUALS = 12, 9, 3


class Promise(NamedTuple):
    """A column's χ² less what fitting its terms would cost (Akaike, 1974), and its p-value."""

    strength: float
    p_value: float


class ScoreTests:
    """What is left of the `targets`, given some columns."""

    def __init__(self, predictor: Predictor, targets: Columns, given: Columns) -> None:
        self._known = known = predictor.given(given, targets)
        found, folds = predictor.residuals(targets, known), known.folds
        self._basis = known.basis(found.predictions).astype(np.float32)
        #: Orthonormal residuals of the means, and of the rest.
        self.means, self._others = (
            orthonormal(self._beyond(found.values[:, kinds] * known.roots)).astype(np.float32)
            for kinds in (found.kinds == 0, found.kinds > 0)
        )
        moderators = [each.curves[known.rows, :1] for each in known.columns[:_MODERATORS]]
        self._residuals = np.hstack([self.means, self._others])
        self._crossed = [self._residuals[:, :_CROSSED_RESIDUALS] * each for each in moderators]
        # The variances allow for weights, and not for groups.
        self._inflation = folds.design_effect / np.mean(folds.weights**2)

    @property
    def rows(self) -> np.ndarray:
        return self._known.rows

    def _beyond(self, values: np.ndarray) -> np.ndarray:
        return values - self._basis @ (self._basis.T @ values)

    def _squares(self, terms: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Each term's squared studentised covariances, summed over the residuals."""
        squares, totals, rows = terms**2, terms.T @ residuals, len(terms)
        # A term that the given columns determine has nothing left but rounding.
        expected = np.outer(squares.mean(axis=0), np.sum(residuals**2, axis=0)) + 1e-6
        seen = squares.T @ residuals**2 - totals**2 / rows
        skews = np.outer(studentised.skews_of(terms), studentised.skews_of(residuals))
        per_unit = studentised.per_unit(totals, expected, seen, skews, rows, self._inflation)
        return (totals * per_unit) ** 2

    def promises(self, candidates: Columns) -> list[Promise]:
        rows = len(self._known.rows)
        step, found = max(_VALUES_AT_ONCE // (Column.CURVES * rows), 1), list[Promise]()
        for start in range(0, len(candidates), step):
            found += self._promises(some := candidates[start : start + step])
            for each in some if Column.CURVES * rows * len(candidates) > _KEPT_VALUES else ():
                each.forget()
        return found

    def _promises(self, candidates: Columns) -> Iterator[Promise]:
        curves = [each.curves for each in candidates]
        terms = self._beyond(np.hstack(curves)[self.rows] * self._known.roots)
        starts = np.cumsum([0, *(each.shape[1] for each in curves)])
        plain, means = self._squares(terms, self._residuals), self.means.shape[1]
        # Only a column's first two terms are multiplied by what is given.
        firsts = np.minimum(starts[:-1, None] + [0, 1], max(starts[-1] - 1, 0))
        lines = terms[:, firsts.ravel()] if terms.size else np.zeros((len(terms), firsts.size))
        crossed = [self._squares(lines, each).reshape(*firsts.shape, -1) for each in self._crossed]
        for place, candidate in enumerate(candidates):
            squares = plain[starts[place] : starts[place + 1]]
            # A number's first curve is a line. A label's contrasts have no order, so all count.
            linear, bent = (slice(1), slice(2)) if candidate.is_number else (slice(None),) * 2
            line, curve, spread = squares[linear, :means], squares[:, :means], squares[bent, means:]
            blocks = [(block, 1 / 4) for block in (line, curve, spread)]
            if crossed:
                each = np.array([products[place, : min(len(squares), 2)] for products in crossed])
                blocks += [(each[:, linear, :means], 1 / 12), (each[:, :, :means], 1 / 12)]
                blocks += [(products[linear], 1 / 12 / len(each)) for products in each]
            tests = [
                (float(block.sum()), block.size, share) for block, share in blocks if block.size
            ]
            yield Promise(
                max((total - 2 * size for total, size, _ in tests), default=-math.inf),
                min(
                    (special.chdtrc(size, total) / share for total, size, share in tests), default=1
                ),
            )

    def best_product(self, candidates: Columns) -> tuple[Column, Column, float]:
        """The two whose products tell most, though neither may alone, and the p-value among all.

        A number enters by its line, and a column of few values by its contrasts.
        """
        most = int(np.clip(2 * MOST_CROSSED // len(candidates), 2, Column.CURVES))
        parts = [c.curves[self.rows, : most if c.has_few_values else 1] for c in candidates]
        parts = [part if part.size else np.zeros((len(part), 1), np.float32) for part in parts]
        terms, sizes = np.hstack(parts), np.array([part.shape[1] for part in parts])
        starts, tails = np.cumsum(sizes) - sizes, np.ones((len(candidates),) * 2)
        residuals = self.means[:, :_PAIRED_RESIDUALS]
        for column in (residuals * self._known.roots).T:
            weighted = terms * column[:, None]
            variances = np.maximum(weighted.T**2 @ terms**2, column @ column) * self._inflation
            squares = (weighted.T @ terms) ** 2 / variances
            sums = np.add.reduceat(np.add.reduceat(squares, starts), starts, axis=1)
            degrees = np.outer(sizes, sizes)
            is_large = np.triu(sums > 2 * degrees + 2, 1)  # others cannot be findings, and are many
            found = special.chdtrc(degrees[is_large], sums[is_large].astype(float))
            tails[is_large] = np.minimum(tails[is_large], found)
        first, second = divmod(int(np.argmin(tails)), len(candidates))
        tests = math.comb(len(candidates), 2) * max(residuals.shape[1], 1)
        return candidates[first], candidates[second], float(tests * tails[first, second])
