"""Takes out of numbers the mean and the spread that `given` predicts, which keeps the MI."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.prediction.learners import additive, smooth
from mienf_tf.engine.prediction.predictions import Predictions
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.scorers.maps import Blocks, Chain, Columns, Map
from mienf_tf.scorers.regressions import Conditioned

# These weigh the rows alike for every target, so where x and y nearly agree their errors do too.
_LEARNERS = additive.fit, smooth.SCREENED, smooth.ALL, smooth.FINE


class Residual(NamedTuple):
    """A side whose rows are each read by the fold that held it out, and each fold's map."""

    side: Design
    maps: list[Map]


def residuals(folds: Folds, given: Design, sides: Sequence[Design]) -> list[Residual]:
    """The numbers of all the sides are predicted together."""
    numbers = [column for side in sides for column in side.columns[: side.size]]
    if not numbers:
        return [Residual(side, [Chain()] * limits.FOLDS) for side in sides]
    design = Design.of(given.columns)
    found = Predictions.of_numbers(folds, design, numbers).by(_LEARNERS)
    predictors = [
        Chain([design.map, found.coder(k), found.location_scale]) for k in range(limits.FOLDS)
    ]
    result, start = [], 0
    for side in sides:
        places, start = np.arange(start, start + side.size), start + side.size
        if not side.size:
            result.append(Residual(side, [Chain()] * limits.FOLDS))
            continue
        scales = Blocks(found.target.scales[places[0] : start], [1] * side.size)
        chosen = Columns([*places.tolist(), *(places + len(numbers)).tolist()], {}, {})
        maps = [
            side.lift(Chain([scales, Conditioned(Chain([each, chosen]), given.width)]))
            for each in predictors
        ]
        values, log_det = np.empty(side.values.shape), np.empty(folds.rows)
        for fold, step in enumerate(maps):
            rows = folds.held_out(fold)
            values[rows], log_det[rows] = step.in_pieces(side.values[rows], given.values[rows])
        result.append(Residual(side.after(maps[0], values, log_det), maps))
    return result
