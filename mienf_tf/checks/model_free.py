"""Estimates that need no model, and so can show what the winner missed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mienf_tf.data.sample import Sample
from mienf_tf.inference.interval import ModelFreeEstimate
from mienf_tf.numerics import coincidences, rank_tests
from mienf_tf.numerics.neighbours import kraskov
from mienf_tf.search.folds import CrossValidation

_NEIGHBOURS, _ROWS, _DIMENSIONS, _SCREENED_COLUMNS = 4, 4000, 6, 64


def of(cv: CrossValidation, codes: list[np.ndarray] | None) -> Iterator[ModelFreeEstimate]:
    """From the table of the `contingency` codes, and from nearest neighbours.

    Both assume independent rows, and neither can condition on `given`.
    """
    if cv.given is not None or cv.design_effect != 1:
        return
    if codes:
        classes, cells = sorted(codes, key=np.max)
        # A χ² test with k degrees of freedom cannot be sure to see less than 2 √k / rows nats.
        hidden = 2 * np.sqrt(cells.max() * classes.max()) / len(cells)
        yield ModelFreeEstimate(*coincidences.information(cells, classes), float(hidden))
    if cv.x.size and cv.y.size:
        yield _by_neighbours(cv)


def contingency(sample: Sample) -> list[np.ndarray] | None:
    """A code for each row's whole x, and for its y, if most rows share both with another row."""
    # A smoothed table of two lone columns has looked at every cell already.
    are_lone = all(len(side.columns) == 1 for side in sample.sides.values())
    if are_lone or "given" in sample.sides or any(sample.layouts[name].is_wide for name in "xy"):
        return None
    sides = []
    for name in "xy":
        layout = sample.layouts[name]
        values = sample.sides[name].values[:, layout.used]
        _, codes, counts = np.unique(values, axis=0, return_inverse=True, return_counts=True)
        if np.sum(counts == 1) > sample.rows / 2 or len(counts) < 2:
            return None
        sides.append(codes.ravel())
    return sides


def _by_neighbours(cv: CrossValidation) -> ModelFreeEstimate:
    """Kraskov's estimate in all columns, or else in the closest pair, which holds no more."""
    rng = cv.rng(12)
    rows = rng.permutation(cv.rows)[:_ROWS]
    x, y = (rank_tests.ranks(side.numbers[rows, :_SCREENED_COLUMNS]) for side in (cv.x, cv.y))
    if x.shape[1] + y.shape[1] > _DIMENSIONS:
        i, j = rank_tests.closest_pairs(x, y, 1)[0]
        x, y = x[:, [i]], y[:, [j]]
    sides = [ranks + rng.uniform(-0.5, 0.5, ranks.shape) for ranks in (x, y)]
    # Its standard error is about 0.7 / √rows, and its bias can be as large.
    return ModelFreeEstimate(kraskov(sides, _NEIGHBOURS), 1 / np.sqrt(len(rows)))
