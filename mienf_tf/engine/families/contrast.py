"""A network for each side, trained so that the product of their codes tells true pairs apart.

It needs no density, so it serves two wide sides, mixed columns on both, and thin ones.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.engine.families import designs, over_rows, trained
from mienf_tf.engine.inference.interval import LEARNER, Encoding
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.prediction.learners import towers
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.candidate import Candidate, Offer, Standing, sizes_from
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.notices import Skipped
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.scorers.over_rows import OverRows
from mienf_tf.scorers.regressions import Ensemble
from mienf_tf.scorers.scorer import Scorer

_CODE = 16
_WEAK, _USUAL, _STRONG = (towers.Penalties(decay, 0.0) for decay in (0.05, 0.2, 0.5))
# A gap of more than this share of the score is worth a stronger penalty.
_OVERFITS = 0.1
# Another penalty, averaged with the first, wins back about this share of the gap.
_REGAINED = 0.125


def offers(cv: CrossValidation) -> Iterator[Offer]:
    """Against one lone column a predictor does the same, and needs fewer rows."""
    fits = all(side.raw_width > 1 for side in cv.sides)
    if fits and cv.settings.all_is_ours and cv.given is None:
        offer = trained.unless_fast(cv, _Contrast(cv).offer([_USUAL], 0.0))
        yield dataclasses.replace(offer, is_short=True)


def _encoding(candidate: Candidate) -> Encoding:
    """Past the log of a batch's rows, most pairs are told apart, and learning stalls."""
    return Encoding(at_its_limit=candidate.held_out > math.log(towers.BATCH_ROWS))


class _Contrast:
    def __init__(self, cv: CrossValidation) -> None:
        self._cv = cv.with_side(0, cv.x.exact).with_side(1, cv.y.exact)
        self._trained = functools.cache(self._train)

    @functools.cached_property
    def _inputs(self) -> list[tuple[Map, np.ndarray, str]]:
        """For each side, the map to what its network reads, those values, and their name."""
        found = (designs.of(side, self._cv) for side in self._cv.sides)
        return [(Chain([d.map, d.dense[0]]), d.dense[1], name) for d, name in found]

    def _train(self, penalties: towers.Penalties, halvings: int) -> towers.Trained:
        cv = self._cv
        pair = [towers.Tower(values, _CODE, start=0.3) for _, values, _ in self._inputs]
        return towers.train(
            "Contrasting", cv, pair, np.zeros((cv.rows, 1)), penalties, halvings=halvings
        )

    def offer(self, penalties: Sequence[towers.Penalties], headroom: float) -> Offer:
        def make(search: Standing) -> Candidate | Skipped:
            if search.leader and comparison.score(search.leader) > math.log(towers.BATCH_ROWS):
                return Skipped.unsuited("The leader is past all that a batch's contrast can teach.")
            if not all(values.size for _, values, _ in self._inputs):
                return Skipped.unsuited("A side has only labels with many classes.")
            return self._averaged(penalties)

        cost = trained.cost(self._cv, *map(designs.width, self._cv.sides))
        return Offer(cost, make, sizes_from(self._cv), headroom)

    def _averaged(self, penalties: Sequence[towers.Penalties]) -> Candidate:
        cv = self._cv
        (maps, inputs, names), transform = zip(*self._inputs, strict=True), cv.raw
        for place in range(2):
            transform = transform.with_side(place, maps[place], Design(inputs[place]))
        theory = dataclasses.replace(LEARNER, detection_limit=3 * _CODE / cv.draws)

        def make(split: Split) -> Scorer:
            members = [self._trained(each, split.halvings) for each in penalties]
            size, scale = _CODE * len(members), len(members) ** -0.5
            x, y = (
                Ensemble.side_by_side([m.networks[place][split.fold] for m in members], size, scale)
                for place in range(2)
            )
            rows = over_rows.stored_rows(cv, cv.training(split))
            codes = x.encode(inputs[0][rows]), y.encode(inputs[1][rows])
            density = OverRows(*codes, None, swap=False)
            return Scorer(
                x, y, density, "product of codes over rows", theory, trouble=members[0].trouble
            )

        name = f"{names[0] or names[1]}{len(penalties)} × contrastive networks"
        follow_ups = functools.partial(self._follow_ups, penalties)
        made = Candidate(cv, transform, name, make, follow_ups=follow_ups, encoding=_encoding)
        made.learns_slowly = cv.has_wide_side
        return made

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
