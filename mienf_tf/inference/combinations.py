"""Sums and differences of estimates that were made on the same rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mienf_tf.data.rows import Groups
from mienf_tf.inference import means
from mienf_tf.inference.interval import Term


class Ranged(NamedTuple):
    value: float
    low: float
    high: float

    def clipped(self) -> Ranged:
        """For a quantity that cannot be negative. The interval keeps its reach above."""
        return Ranged(max(self.value, 0.0), max(self.low, 0.0), self.high - min(self.value, 0.0))

    def positive_part(self) -> Ranged:
        return Ranged(*(max(end, 0.0) for end in self))

    def widened(self, below: float, above: float) -> Ranged:
        """By independent errors that reach so far."""
        value, low, high = self
        return Ranged(
            value, value - math.hypot(value - low, below), value + math.hypot(high - value, above)
        )


def ranged(term: Term) -> Ranged:
    low = term.value - term.below if math.isfinite(term.value) else 0.0
    return Ranged(term.value, low, term.value + term.above)


def combined(
    terms: Sequence[Term], factors: Sequence[float] | np.ndarray, groups: Groups
) -> Ranged:
    """The sum of `factors` times `terms`.

    Two estimates' errors are taken to correlate as their rows' scores do. That is exact for the
    sampling error, and models that score the rows alike also have much the same bias.
    """
    used = [(factor, term) for factor, term in zip(factors, terms, strict=True) if factor]
    value = float(sum(factor * term.value for factor, term in used))
    if not used or not math.isfinite(value):
        return Ranged(value, *((value, value) if not used else (-math.inf, math.inf)))
    sums = np.array([means.deviations(term.scores, groups) for _, term in used])
    sums /= np.linalg.norm(sums, axis=1, keepdims=True) + 1e-300
    correlation = sums @ sums.T
    np.fill_diagonal(correlation, 1)
    reaches = []
    for sign in (-1, 1):
        each = np.array([f * (term.above if sign * f > 0 else term.below) for f, term in used])
        reaches.append(math.sqrt(max(each @ correlation @ each, 0.0)))
    return Ranged(value, value - reaches[0], value + reaches[1])


def difference(a: Term, b: Term, groups: Groups) -> Ranged:
    return combined([a, b], [1, -1], groups)
