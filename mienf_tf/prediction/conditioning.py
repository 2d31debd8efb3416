"""Takes out of numbers the mean and the spread that `given` predicts, which keeps the MI."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mienf_tf.data.rows import FOLDS
from mienf_tf.prediction.design import Design
from mienf_tf.prediction.folds import Folds
from mienf_tf.prediction.learners import additive, smooth
from mienf_tf.prediction.predictions import Predictions
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.maps import Blocks, Chain, Columns, Map
from mienf_tf.scorers.regressions import Conditioned

# These weigh the rows alike for every target, so where x and y nearly agree their errors do too.
_LEARNERS = additive.fit, smooth.SCREENED, smooth.ALL, smooth.FINE


class Residual(NamedTuple):
    """A side whose rows are each read by the fold that held it out, and each fold's map."""

    side: Features
    maps: list[Map]


def residuals(folds: Folds, given: Features, sides: Sequence[Features]) -> list[Residual]:
    """The numbers of all the sides are predicted together."""
    numbers = [column for side in sides for column in side.as_columns()[: side.size]]
    if not numbers:
        return [Residual(side, [Chain()] * FOLDS) for side in sides]
    design = Design.of(given.as_columns())
    found = Predictions.of_numbers(folds, design, numbers).by(_LEARNERS)
    predictors = [Chain([design.map, found.coder(k), found.location_scale]) for k in range(FOLDS)]
    result, start = [], 0
    for side in sides:
        places, start = np.arange(start, start + side.size), start + side.size
        if not side.size:
            result.append(Residual(side, [Chain()] * FOLDS))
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
        origin = side.origin and side.origin.then(maps[0], log_det)
        result.append(Residual(dataclasses.replace(side, values=values, origin=origin), maps))
    return result
