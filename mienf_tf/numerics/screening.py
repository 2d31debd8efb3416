"""Which columns would add to a regression on those already chosen: a quick guide for selection."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.numerics import terms
from mienf_tf.numerics.history import Series

# Chosen columns are followed closely, or a noisy copy would seem to add what they left.
_KNOTS, _CHOSEN_KNOTS = 6, 14
_TARGET_CLASSES, _CROSSED_CLASSES = 20, 3
_ROWS_PER_TERM = 5


class Promise(NamedTuple):
    """About how many nats a column would add, and the chance of seeming so by luck."""

    nats: float
    p_value: float


class Regression:
    """Of a target's mean and spread, on curves in the chosen columns and on their products."""

    def __init__(self, target: Series, chosen: Sequence[Series]) -> None:
        values, is_label = target
        self._basis = terms.constant(len(values))
        self._lines = [terms.lines(*series)[:, :_CROSSED_CLASSES] for series in chosen]
        knots = int(
            np.clip(len(values) / _ROWS_PER_TERM / 4 / max(len(chosen), 1), 2, _CHOSEN_KNOTS)
        )
        curves = [terms.curves(*series, knots) for series in chosen]
        crossed = itertools.starmap(terms.products, itertools.combinations(self._lines, 2))
        for added in (*curves, *crossed):
            if (self._basis.shape[1] + added.shape[1]) * _ROWS_PER_TERM <= max(len(values), 50):
                self._basis = np.hstack([self._basis, terms.beyond(self._basis, added)])
        if is_label:
            #: What is left of the target, in orthonormal columns.
            self.errors = terms.beyond(self._basis, terms.lines(*target)[:, :_TARGET_CLASSES])
            return
        # Effects may add up on the target's own scale, or on that of its ranks.
        plain = np.clip(values, *np.quantile(values, [0.002, 0.998]))
        scales = np.column_stack(
            [(plain - plain.mean()) / (plain.std() or 1), terms.scores(values)]
        )
        left = scales - self._basis @ (self._basis.T @ scales)
        mean = terms.beyond(self._basis, left[:, [np.argmin(left.std(axis=0))]])
        spread = terms.beyond(np.hstack([self._basis, mean]), np.abs(mean))
        self.errors = np.hstack([mean, spread])

    def promise(self, column: Series) -> Promise:
        """The best of a line, a curve, and a line with its products with the chosen columns."""
        line = terms.lines(*column)
        options = [line] if column[1] else [line, terms.curves(*column, _KNOTS)]
        if self._lines:
            crossed = terms.products(line[:, :_CROSSED_CLASSES], np.hstack(self._lines))
            options.append(np.hstack([options[-1], crossed]))
        found = [self._of(terms.beyond(self._basis, option)) for option in options]
        return Promise(
            max(promise.nats for promise in found),
            len(found) * min(promise.p_value for promise in found),
        )

    def _of(self, added: np.ndarray) -> Promise:
        loadings, freedom = added.T @ self.errors, len(added) - self._basis.shape[1]
        if not loadings.size:
            return Promise(0.0, 1.0)
        explained = np.sum(loadings**2, axis=0) - added.shape[1] / freedom
        # Each loading's variance is read from the rows, since the errors' size may vary.
        variances = np.maximum(added.T**2 @ self.errors**2, 1 / freedom)
        chance = special.chdtrc(loadings.size, np.sum(loadings**2 / variances))
        return Promise(-float(np.sum(np.log(np.maximum(1 - explained, 1e-9)))) / 2, float(chance))

    def best_product(self, scores: np.ndarray) -> tuple[int, int, Promise]:
        """The two columns of `scores` whose product tells most, though neither may by itself."""
        strength = np.zeros((scores.shape[1],) * 2, np.float32)
        errors = self.errors[:, :_CROSSED_CLASSES].astype(np.float32)
        for column in errors.T:
            weighted = scores * column[:, None]
            variances = np.maximum(weighted.T**2 @ scores**2, 1.0)
            strength = np.maximum(strength, np.triu(weighted.T @ scores, 1) ** 2 / variances)
        first, second = np.unravel_index(np.argmax(strength), strength.shape)
        best = float(strength[first, second])
        chance = float(special.chdtrc(1, best)) * max(errors.shape[1], 1)
        return int(first), int(second), Promise(best / (2 * len(scores)), chance)
