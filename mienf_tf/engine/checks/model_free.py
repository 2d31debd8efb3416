"""An estimate that needs no model, and so can show what the winner missed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mienf_tf.engine.inference.term import Term
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import rank_tests
from mienf_tf.numerics.neighbours import kraskov
from mienf_tf.options import Stream

_NEIGHBOURS, _ROWS, _DIMENSIONS, _SCREENED_COLUMNS = 4, 4000, 6, 64


class ModelFreeEstimate(NamedTuple):
    """It errs low."""

    value: float
    error: float

    def raised(self, term: Term) -> Term:
        """Moves a term up towards this estimate, as far as that stands out from its own noise.

        The weight is the non-negative garrote's (Breiman, 1995). The lower end stays.
        """
        if (excess := self.value - term.value) <= self.error:
            return term
        change = excess - self.error**2 / excess
        needed = self.value + 2 * self.error - max(term.value + change, 0.0)
        above = max(term.above, needed)
        return term.but(value=term.value + change, below=term.below + change, above=above)


def of(cv: CrossValidation) -> Iterator[ModelFreeEstimate]:
    """Nearest neighbours assume independent rows, and cannot condition on `given`."""
    if cv.given is None and cv.design_effect == 1 and cv.x.size and cv.y.size:
        yield _by_neighbours(cv)


def _by_neighbours(cv: CrossValidation) -> ModelFreeEstimate:
    """Kraskov's estimate in all columns, or else in the closest pair, which holds no more."""
    rng = cv.rng(Stream.NEIGHBOURS)
    rows = rng.permutation(cv.rows)[:_ROWS]
    x, y = (rank_tests.ranks(side.numbers[rows, :_SCREENED_COLUMNS]) for side in (cv.x, cv.y))
    if x.shape[1] + y.shape[1] > _DIMENSIONS:
        i, j = rank_tests.closest_pairs(x, y, 1)[0]
        x, y = x[:, [i]], y[:, [j]]
    sides = [ranks + rng.uniform(-0.5, 0.5, ranks.shape) for ranks in (x, y)]
    # Its standard error is about 0.7 / √rows, and its bias can be as large.
    # A sample of the rows also differs from the winner's by chance.
    unshared = 1 - len(rows) / cv.rows
    return ModelFreeEstimate(kraskov(sides, _NEIGHBOURS), np.sqrt((1 + 2 * unshared) / len(rows)))
