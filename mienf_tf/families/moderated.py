"""Conditional MI where `given` sets the size or the sign of one side's effect on the other.

One network turns the source into effects, and another turns `given` into their slopes. The
target's density given `given` alone is then a mean over stored sources, so it cannot be misfitted.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from mienf_tf.families import over_rows, trained
from mienf_tf.families.learners import task, towers
from mienf_tf.families.learners.predictions import CLOSED_FORM, Predictions
from mienf_tf.families.learners.task import Inputs, Task, standardised
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.maps import Chain, OneHot
from mienf_tf.scorers.over_rows import EFFECTS, TRAITS, Moderated, regression_size
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.folds import CrossValidation, Split
from mienf_tf.search.queue import Cost, Offer

# An interaction is a faint curve in a few columns, or else a plain product.
_PENALTIES = (towers.Penalties(0.1, 0.5), towers.Penalties(0.5, 0.5))
# In nats over all rows. Without moderation, its probe seldom finds so many.
_CHANCE = 10.0
_MAX_OUTPUTS, _MAX_LEVELS, _MIN_ROWS, _STORED_ROWS = 12, 400, 300, 1000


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


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if cv.given is None or sum(cv.given.levels) > _MAX_LEVELS:
        return
    if not (cv.settings.all_is_ours and cv.rows >= _MIN_ROWS and _targets(cv)):
        return
    headroom = functools.cache(lambda: _moderation(cv))

    def probed(target: int, search: object) -> Offer | None:
        if headroom() * cv.draws < _CHANCE and max(map(task.width, cv.sides)) <= EFFECTS:
            return None
        return trained.unless_fast(cv, _offer(cv, target, 0, headroom()))

    for target in _targets(cv):
        # A test of fit looks at pairs of columns, and an interaction takes three.
        yield Offer(Cost(cv.rows / 2e4, 0.1), functools.partial(probed, target), headroom=0.1)


def _moderation(cv: CrossValidation) -> float:
    """About how many nats lie in the way that `given` predicts the products of x and y."""
    assert cv.given is not None
    x, y = (np.tanh(standardised(Inputs.of(side, cv).values[:, :EFFECTS])) for side in cv.sides)
    # Sizes count as well as signs, since an effect need not be monotone.
    x, y = (np.hstack([side, standardised(np.abs(side)) / 2]) for side in (x, y))
    products = (x[:, :, None] * y[:, None]).reshape(cv.rows, -1)
    products = (products - products.mean(axis=0)) / products.std(axis=0).max()
    predictions = Predictions(Task(cv, Inputs.of(cv.given, cv), products, is_label=False))
    return 2 * float(predictions.means(CLOSED_FORM, 0).outputs.var(axis=0).sum())


def _offer(cv: CrossValidation, target: int, setting: int, headroom: float) -> Offer:
    def candidate(search: object) -> Candidate:
        made = _candidate(cv, target, _PENALTIES[setting])
        if setting + 1 < len(_PENALTIES):
            made.follow_ups = lambda parent: [_offer(cv, target, setting + 1, parent.gap / 2)]
        return made

    return Offer(
        towers.cost(cv, task.width(cv.sides[1 - target])), candidate, task.sizes(cv), headroom
    )


def _candidate(cv: CrossValidation, target: int, penalties: towers.Penalties) -> Candidate:
    assert cv.given is not None
    given = Inputs.of(cv.given, cv)
    side, step = cv.sides[target], 1 if target else -1
    # The network takes `given` out of the target itself, with the source's help.
    side = side.origin.plain if side.origin and side.origin.plain else side
    cv, is_label = cv.with_side(target, side), not side.size
    source = Inputs.of(cv.sides[1 - target], cv)
    reader = OneHot(side.levels) if is_label else warps.affine(side.numbers)
    targets = reader(side.values)[0]
    size = targets.shape[1]
    pair = [
        towers.Tower(source.values, EFFECTS + TRAITS, start=0.5),
        towers.Tower(given.values, regression_size(size), start=0.1),
    ]

    @functools.cache
    def fitted(halvings: int) -> towers.Trained:
        return towers.train(
            "Moderating",
            cv,
            pair,
            targets,
            penalties,
            halvings=halvings,
            is_label=is_label,
            extra=size,
        )

    def make(split: Split) -> Scorer:
        found = fitted(split.halvings)
        effects, slopes = (networks[split.fold] for networks in found.networks)
        rows = over_rows.stored_rows(cv, cv.training(split))[:_STORED_ROWS]
        sources, triangle = effects.encode(source.values[rows]), found.extra[split.fold]
        density = Moderated(Chain([given.map, slopes]), sources, triangle, is_label, not target)
        map_x, map_y = [Chain([source.map, effects]), reader][::step]
        return Scorer(map_x, map_y, density, "regression over rows", None, trouble=found.trouble)

    return Candidate(cv, cv.raw, f"effects of {'yx'[target]} moderated by given", make)
