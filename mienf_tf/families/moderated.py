"""Conditional MI where `given` sets the size or the sign of one side's effect on the other.

One map turns the source into effects, and another turns `given` into their slopes. The target's
density given `given` alone is then a mean over stored sources, so it cannot be misfitted.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from mienf_tf.data.rows import FOLDS
from mienf_tf.families import over_rows, trained
from mienf_tf.families.learners import task, towers, varying_slopes
from mienf_tf.families.learners.task import Inputs
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.maps import Chain, OneHot
from mienf_tf.scorers.over_rows import EFFECTS, TRAITS, Moderated, regression_size
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search import goodness_of_fit
from mienf_tf.search.candidate import Candidate, unknown_shortfall
from mienf_tf.search.folds import CrossValidation, Split
from mienf_tf.search.queue import Cost, Offer

# An interaction is a faint curve in a few columns, or else a plain product.
_PENALTIES = (towers.Penalties(0.1, 0.5), towers.Penalties(0.5, 0.5))
_MAX_OUTPUTS, _MAX_LEVELS, _MIN_ROWS, _STORED_ROWS = 12, 400, 300, 1000


def _fits(source: Features, target: Features) -> bool:
    """The target is the narrower side, which must be a few numbers or one label."""
    return (
        (not target.levels or target.width == 1)
        and target.width <= source.width
        and target.size + sum(target.levels) <= _MAX_OUTPUTS
        and sum(source.levels) <= _MAX_LEVELS
        and not target.is_wide
    )


def _raced(cv: CrossValidation) -> list[int]:
    """A pilot on very few rows cannot show an interaction. It is fitted only for the correction."""
    return [size for size in task.sizes(cv) if not size or cv.draws / 2**size >= _MIN_ROWS]


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if cv.given is None or sum(cv.given.levels) > _MAX_LEVELS or cv.rows < _MIN_ROWS:
        return
    for target in (1, 0) if cv.settings.all_is_ours else ():
        source = cv.sides[1 - target]
        if _fits(source, cv.sides[target]):
            # A test of fit looks at pairs of columns, and an interaction takes three.
            headroom = 0.1 * (cv.given.width > 1)
            moderation = _Moderation(cv, target)
            if cv.has_labels or source.size > EFFECTS:
                yield trained.unless_fast(cv, moderation.by_networks(0, headroom))
            else:
                cost = Cost(cv.rows * source.size * cv.given.width**0.5 / 2e4, 0.1)
                yield Offer(cost, moderation.in_closed_form, _raced(cv), headroom)


class _Moderation:
    def __init__(self, cv: CrossValidation, target: int) -> None:
        assert cv.given is not None
        side = cv.sides[target]
        # The model takes `given` out of the target itself, with the source's help.
        side = (side.origin and side.origin.plain) or side
        self._cv, self._target, self._is_label = cv.with_side(target, side), target, not side.size
        self._reader = OneHot(side.levels) if self._is_label else warps.affine(side.numbers)
        self._targets, self._sides = self._reader(side.values)[0], (cv.sides[1 - target], cv.given)

    @property
    def _inputs(self) -> list[Inputs]:
        """Of the source, and of `given`."""
        return [Inputs.of(side, self._cv) for side in self._sides]

    def _candidate(self, fit: Callable[[int], towers.Trained], how: str) -> Candidate:
        cv, (source, given) = self._cv, self._inputs

        def make(split: Split) -> Scorer:
            found = fit(split.halvings)
            effects, slopes = (networks[split.fold] for networks in found.networks)
            rows = over_rows.stored_rows(cv, cv.training(split))[:_STORED_ROWS]
            sources, triangle = effects.encode(source.values[rows]), found.extra[split.fold]
            regression = Chain([given.map, slopes])
            density = Moderated(regression, sources, triangle, self._is_label, not self._target)
            x, y = [Chain([source.map, effects]), self._reader][:: 1 if self._target else -1]
            return Scorer(x, y, density, "regression over rows", None, trouble=found.trouble)

        return Candidate(
            cv, cv.raw, f"effects of {'yx'[self._target]} moderated by given{how}", make
        )

    def in_closed_form(self, search: object) -> Candidate:
        cv, (source, given) = self._cv, (side.values for side in self._inputs)

        @functools.cache
        def each_fold(halvings: int) -> list[varying_slopes.Fitted]:
            splits = (Split(fold, halvings) for fold in range(FOLDS))
            return [varying_slopes.fit(cv, split, source, given, self._targets) for split in splits]

        def fit(halvings: int) -> towers.Trained:
            effects, slopes, triangles, *_ = zip(*each_fold(halvings), strict=True)
            return towers.Trained([list(effects), list(slopes)], np.array(triangles), np.nan, None)

        def shortfall(candidate: Candidate) -> float:
            errors = np.empty(self._targets.shape)
            for fold, found in enumerate(each_fold(candidate.halvings)):
                errors[cv.held_out(fold)] = found.errors
            rows = goodness_of_fit.probed_rows(cv, np.arange(cv.rows))
            is_noise = goodness_of_fit.look_independent(np.c_[source, given][rows], errors[rows])
            return 0.0 if is_noise else unknown_shortfall(candidate)

        def follow_ups(parent: Candidate) -> Iterator[Offer]:
            """Networks can win no more than the slopes' variation is seen to be worth."""
            worth = float(np.mean([found.worth for found in each_fold(0)]))
            headroom = min(shortfall(parent) + parent.estimate().correction / 2, worth)
            yield trained.unless_fast(cv, self.by_networks(0, headroom))

        made = self._candidate(fit, "")
        made.shortfall, made.follow_ups = shortfall, follow_ups
        if _raced(cv) != task.sizes(cv):
            made.grow(2)
        return made

    def by_networks(self, setting: int, headroom: float) -> Offer:
        cv, size = self._cv, self._targets.shape[1]

        @functools.cache
        def fit(halvings: int) -> towers.Trained:
            source, given = (side.values for side in self._inputs)
            pair = [
                towers.Tower(source, EFFECTS + TRAITS, start=0.5),
                towers.Tower(given, regression_size(size), start=0.1),
            ]
            problem = cv, pair, self._targets, _PENALTIES[setting]
            return towers.train(
                "Moderating", *problem, halvings, is_label=self._is_label, extra=size
            )

        def candidate(search: object) -> Candidate:
            made = self._candidate(fit, ", by networks")
            made.shortfall = lambda parent: parent.estimate().correction
            if setting + 1 < len(_PENALTIES):
                made.follow_ups = lambda parent: [self.by_networks(setting + 1, parent.gap / 2)]
            return made

        return Offer(
            towers.cost(cv, *map(task.width, self._sides)), candidate, task.sizes(cv), headroom
        )
