"""A network for each side, trained so that the product of their codes tells true pairs apart.

It needs no density, so it serves two wide sides, mixed columns on both, and thin ones.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.families import over_rows, trained
from mienf_tf.families.learners import task, towers
from mienf_tf.families.learners.task import Inputs
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.over_rows import OverRows
from mienf_tf.scorers.regressions import Ensemble
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.folds import CrossValidation, Split
from mienf_tf.search.queue import Offer, Search

_CODE = 16
_WEAK, _USUAL, _STRONG = (towers.Penalties(decay, 0.0) for decay in (0.05, 0.2, 0.5))
# A gap of more than this share of the score is worth a stronger penalty.
_OVERFITS = 0.1
# Another penalty, averaged with the first, wins back about this share of the gap.
_REGAINED = 0.125
_MAX_LEVELS, _MIN_ROWS = 400, 200


def offers(cv: CrossValidation) -> Iterator[Offer]:
    """Against one lone column a predictor does the same, and needs fewer rows."""
    fits = all(side.raw_width > 1 and sum(side.levels) <= _MAX_LEVELS for side in cv.sides)
    if fits and cv.settings.all_is_ours and cv.given is None and cv.rows >= _MIN_ROWS:
        yield trained.unless_fast(cv, _Contrast(cv).offer([_USUAL], 0.0))


class _Contrast:
    def __init__(self, cv: CrossValidation) -> None:
        self._cv = cv.with_side(0, task.exact(cv.x)).with_side(1, task.exact(cv.y))
        self._trained = functools.cache(self._train)

    def _train(self, penalties: towers.Penalties, halvings: int) -> towers.Trained:
        cv = self._cv
        pair = [towers.Tower(Inputs.of(side, cv).values, _CODE, start=0.3) for side in cv.sides]
        return towers.train(
            "Contrasting", cv, pair, np.zeros((cv.rows, 1)), penalties, halvings=halvings
        )

    def offer(self, penalties: Sequence[towers.Penalties], headroom: float) -> Offer:
        def make(search: Search) -> Candidate | None:
            if search.leader and comparison.score(search.leader) > math.log(towers.BATCH_ROWS):
                return None  # the leader is past all that a contrast within a batch can teach
            return self._averaged(penalties)

        cost = towers.cost(self._cv, *map(task.width, self._cv.sides))
        return Offer(cost, make, task.sizes(self._cv), headroom)

    def _averaged(self, penalties: Sequence[towers.Penalties]) -> Candidate:
        cv = self._cv
        inputs, transform = [Inputs.of(side, cv) for side in cv.sides], cv.raw
        for place, side in enumerate(inputs):
            transform = transform.with_side(place, side.map, Features(side.values))

        def make(split: Split) -> Scorer:
            members = [self._trained(each, split.halvings) for each in penalties]
            size, scale = _CODE * len(members), len(members) ** -0.5
            x, y = (
                Ensemble.side_by_side([m.networks[place][split.fold] for m in members], size, scale)
                for place in range(2)
            )
            rows = over_rows.stored_rows(cv, cv.training(split))
            codes = x.encode(inputs[0].values[rows]), y.encode(inputs[1].values[rows])
            density = OverRows(*codes, None, swap=False)
            return Scorer(
                x, y, density, "product of codes over rows", None, trouble=members[0].trouble
            )

        name = f"{inputs[0].name or inputs[1].name}{len(penalties)} × contrastive networks"
        follow_ups = functools.partial(self._follow_ups, penalties)
        return Candidate(cv, transform, name, make, follow_ups=follow_ups)

    def _follow_ups(self, tried: Sequence[towers.Penalties], parent: Candidate) -> Iterator[Offer]:
        """The penalty moves as the gap suggests, and the other way if that fails."""
        losses = [self._trained(each, 0).held_out_loss for each in tried]
        if len(tried) == 1:
            overfits = parent.gap > _OVERFITS * parent.held_out
            yield self.offer([_USUAL, _STRONG if overfits else _WEAK], parent.gap * _REGAINED)
        elif tried[0] is _USUAL and losses[1] > losses[0]:
            yield self.offer(
                [_WEAK if tried[1] is _STRONG else _STRONG, _USUAL], parent.gap * _REGAINED / 2
            )
