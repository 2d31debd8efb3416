"""A network for each side, trained so that the product of their codes tells true pairs apart.

It needs no density, so it serves two wide sides, mixed columns on both, and thin ones.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from mienf_tf.bases.internal import OverRows
from mienf_tf.families import decoder, over_rows
from mienf_tf.families.learners import towers
from mienf_tf.families.learners.task import Inputs
from mienf_tf.flows.internal import Ensemble
from mienf_tf.preprocessing.features import transformed
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, Encoding, Layers
from mienf_tf.selection.folds import FOLDS, CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

_CODE = 16
_WEAK, _USUAL, _STRONG = (towers.Penalties(decay, 0.0) for decay in (0.05, 0.2, 0.5))
# A gap of more than this share of the score is worth a stronger penalty.
_OVERFITS = 0.1
_MAX_LEVELS, _MIN_ROWS = 400, 200


class Contrasting(towers.Objective):
    def loss(self, outputs: list[tf.Tensor], targets: tf.Tensor, extra: tf.Tensor) -> tf.Tensor:
        scores = tf.matmul(*outputs, transpose_b=True)
        own = tf.reduce_sum(outputs[0] * outputs[1], axis=-1)
        others = tf.reduce_logsumexp(scores, axis=-1) + tf.reduce_logsumexp(scores, axis=-2)
        return tf.reduce_mean(others / 2 - own)


def reads(cv: CrossValidation) -> bool:
    """Against one lone column a predictor does the same, and needs fewer rows."""
    fits = all(side.raw_width > 1 and sum(side.levels) <= _MAX_LEVELS for side in cv.sides)
    return fits and cv.settings.all_is_ours and cv.given is None and cv.rows >= _MIN_ROWS


def propose(search: Standing, evaluate: Evaluate) -> None:
    if search.tried and yardstick.bound(search.best).is_saturated:
        return  # the leader is past all that a contrast among rows can show
    inputs = [Inputs.of(side, search.cv) for side in search.cv.sides]
    cv = search.cv.with_side(0, inputs[0].side).with_side(1, inputs[1].side)
    transform = inputs[1].within(inputs[0].within(cv.raw, 0), 1)
    patterns = inputs[0].label or inputs[1].label

    @functools.cache
    def trained(penalties: towers.Penalties, level: int) -> towers.Trained:
        pair = [towers.Tower(own.values, _CODE, start=0.3) for own in inputs]
        return towers.train(Contrasting, cv, pair, np.zeros((cv.rows, 1)), penalties, level=level)

    def averaged(chosen: Sequence[towers.Penalties]) -> Candidate:
        def make(fold: int) -> Layers:
            members, size = [trained(own, fold // FOLDS) for own in chosen], _CODE * len(chosen)
            rows, sides, codes = over_rows.stored_rows(cv, cv.training(fold)), [], []
            for place, own in enumerate(inputs):
                networks = [member.networks[place][fold % FOLDS] for member in members]
                joined = Ensemble(networks, size)._started_at(mix=np.eye(size) / len(chosen) ** 0.5)
                joined.build((None, own.values.shape[1]))
                sides.append(joined)
                codes.append(transformed(joined, own.values[rows])[0])
            base = OverRows.of(codes[0], codes[1], None, swap=False)
            return Layers(sides[0], sides[1], base, trouble=members[0].trouble)

        candidate = Candidate(
            cv,
            transform,
            "product of codes over rows",
            f"{patterns}{len(chosen)} × contrastive networks",
            make,
            keeps=(False, False),
            smooths=True,
            learns=True,
            over_rows=True,
            encoding=lambda: Encoding(decoder.unrestored(candidate)),
        )
        return candidate

    def loss(penalties: towers.Penalties) -> float:
        return trained(penalties, 0).held_out_loss

    def complete() -> None:
        """The penalty moves as the pilot's gap suggests, and the other way if that fails."""
        overfits = pilot.gap() > _OVERFITS * yardstick.score(pilot)
        likely, other = (_STRONG, _WEAK) if overfits else (_WEAK, _STRONG)
        tried = [_USUAL, likely, *[other] * (loss(likely) > loss(_USUAL))]
        ranked = sorted(tried, key=loss)
        evaluate(dataclasses.replace(averaged(ranked[:2]), learns_like=averaged(ranked[:1])))

    pilot = averaged([_USUAL])
    evaluate(pilot, then=complete, headroom=pilot.gap() / 2)
