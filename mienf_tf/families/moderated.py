"""Conditional MI where `given` sets the size or the sign of one side's effect on the other.

One network turns the source into effects, and another turns `given` into their slopes. The
target's density given `given` alone is then a mean over stored sources, so it cannot be misfitted.
"""

from __future__ import annotations

import functools

import tensorflow as tf

from mienf_tf import flows
from mienf_tf.bases.internal import Moderated
from mienf_tf.distributions.internal import EFFECTS, TRAITS, Regression
from mienf_tf.families import decoder, over_rows
from mienf_tf.families.learners import towers
from mienf_tf.families.learners.task import Inputs
from mienf_tf.flows.internal import OneHot
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features, transformed
from mienf_tf.selection.candidate import Candidate, Encoding, Layers
from mienf_tf.selection.folds import FEW_DRAWS, FOLDS, CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

# An interaction is a faint curve in a few columns, or else a plain product.
_PENALTIES = (towers.Penalties(0.1, 0.5), towers.Penalties(0.5, 0.5))
_MAX_OUTPUTS, _MAX_LEVELS, _MIN_ROWS, _STORED_ROWS = 12, 400, 300, 1000


class Moderating(towers.Objective):
    def loss(self, outputs: list[tf.Tensor], targets: tf.Tensor, extra: tf.Tensor) -> tf.Tensor:
        sources, flat = outputs
        regression = Regression.of(flat, extra[:, None], label=self.is_label)
        own = regression.log_prob(sources[..., None, :], targets)
        # Which source goes with which `given` is learnt by contrast within the batch.
        affinities = tf.reduce_sum(regression.affinity * sources[..., EFFECTS:], axis=-1)
        others = tf.matmul(regression.affinity, sources[..., EFFECTS:], transpose_b=True)
        return tf.reduce_mean(tf.reduce_logsumexp(others, axis=-1) - affinities - own[..., 0])


def _targets(cv: CrossValidation) -> list[int]:
    """The narrower side, which must be a few numbers or one label."""

    def fits(source: Features, target: Features) -> bool:
        return (
            (not target.levels or target.width == 1)
            and target.width <= source.width
            and target.size + sum(target.levels) <= _MAX_OUTPUTS
            and sum(source.levels) <= _MAX_LEVELS
            and not target.is_wide
        )

    return [place for place in (1, 0) if fits(cv.sides[1 - place], cv.sides[place])]


def reads(cv: CrossValidation) -> bool:
    if cv.given is None or sum(cv.given.levels) > _MAX_LEVELS:
        return False
    return cv.settings.all_is_ours and cv.rows >= _MIN_ROWS and bool(_targets(cv))


def is_unseen(cv: CrossValidation) -> bool:
    """Tests of fit look at pairs of columns, and an interaction takes three."""
    return cv.given is not None and (cv.given.width > 1 or cv.draws < FEW_DRAWS)


def propose(search: Standing, evaluate: Evaluate) -> None:
    for target in _targets(search.cv):
        first, second = _candidates(search.cv, target)
        evaluate(first, then=functools.partial(evaluate, second), headroom=first.gap() / 2)


def _candidates(cv: CrossValidation, target: int) -> list[Candidate]:
    assert cv.given is not None
    given = Inputs.of(Features(cv.given.values, cv.given.levels), cv)
    side, swap = cv.sides[target], not target
    # The network takes `given` out of the target itself, with the source's help.
    side = side.origin.plain if side.origin and side.origin.plain else side
    cv, is_label = cv.with_side(target, side), not side.size
    source = Inputs.of(cv.sides[1 - target], cv)
    reader = OneHot(side.levels) if is_label else warps.affine(side.numbers)
    reader.build((None, side.width))
    targets = transformed(reader, side.values)[0]
    size = targets.shape[1]
    pair = [
        towers.Tower(source.values, EFFECTS + TRAITS, start=0.5),
        towers.Tower(given.values, Regression.size(size), start=0.1),
    ]

    def candidate(penalties: towers.Penalties) -> Candidate:
        @functools.cache
        def trained(level: int) -> towers.Trained:
            return towers.train(
                Moderating, cv, pair, targets, penalties, level=level, is_label=is_label, extra=size
            )

        def make(fold: int) -> Layers:
            found = trained(fold // FOLDS)
            effects, slopes = (networks[fold % FOLDS] for networks in found.networks)
            rows = over_rows.stored_rows(cv, cv.training(fold))[:_STORED_ROWS]
            base = Moderated(
                flows.Chain([given.flow, slopes]), len(rows), is_label, swap
            )._started_at(
                sources=transformed(effects, source.values[rows])[0],
                triangle=found.extra[fold % FOLDS],
            )
            flow_x, flow_y = [flows.Chain([source.flow, effects]), reader][:: -1 if swap else 1]
            return Layers(flow_x, flow_y, base, trouble=found.trouble)

        made = Candidate(
            cv,
            cv.raw,
            "regression over rows",
            f"effects of {'yx'[target]} moderated by given",
            make,
            keeps=(swap, not swap),
            smooths=True,
            learns=True,
            over_rows=True,
            encoding=lambda: Encoding(decoder.unrestored(made)),
        )
        return made

    return [candidate(penalties) for penalties in _PENALTIES]
