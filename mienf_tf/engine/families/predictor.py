"""The predictor as a candidate: one side, as it is predicted from the other.

Where y is a curved function of many columns plus noise, a joint density must bend in all of
them, and a regression need not. With `given`, it is I(x, given; y) − I(given; y).
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mienf_tf.data import Column, limits
from mienf_tf.engine.families import designs, over_rows, trained
from mienf_tf.engine.inference.interval import LEARNER, Encoding
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.prediction.learners import additive, networks, smooth, stacking, towers
from mienf_tf.engine.prediction.learners.trees import Boosting
from mienf_tf.engine.prediction.predictions import (
    DEPTHS,
    STEPS,
    Learners,
    Prediction,
    Predictions,
)
from mienf_tf.engine.prediction.targets import Target
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search import comparison, goodness_of_fit
from mienf_tf.engine.search.candidate import (
    Candidate,
    Cost,
    Family,
    Offer,
    sizes_from,
    unknown_shortfall,
    unless_a_code_leads,
)
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.search.queue import Search
from mienf_tf.engine.settings import USUAL_DEPTH
from mienf_tf.notices import Skipped
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Chain, Columns, Map, WithGiven
from mienf_tf.scorers.noise import Difference, Swapped
from mienf_tf.scorers.over_rows import OverRows
from mienf_tf.scorers.regressions import Ensemble
from mienf_tf.scorers.scorer import Scorer

# All-round, for a function of all columns, and for one of a few.
_NETWORKS = [networks.Network(towers.Penalties(*p)) for p in ((0.1, 0.3), (0.2, 0.02), (0.03, 1.0))]
# With fewer rows, a network gains less and less on ridge regression and trees.
_NETWORK_ROWS = 1000
# With `given`, an image enters as so many components.
_COMPONENTS = 64
# A learner's own error is about this share of a smooth target's variance.
_FINEST = 5e-3
# As a share of the errors, this much noise costs no MI to speak of.
_JITTER = 0.02


def offers(cv: CrossValidation, *, joint: Sequence[Family]) -> Iterator[Offer | Skipped]:
    """The `joint` families relate a target to its prediction, where no noise model does."""
    for place in (1, 0) if cv.settings.all_is_ours else ():
        source, target = _plain(cv, 1 - place), _plain(cv, place)
        # A lone column is its own summary of another, and a prediction longer than its source lies
        # on a surface, which no base fits.
        is_plain = source.raw_width == 1 and (source.size or target.raw_width == 1)
        if (is_plain and cv.given is None) or target.raw_width > 2 * source.freedom:
            continue
        if not target.has_density or not np.ptp(target.values, axis=0).any():
            continue
        if sum(target.levels) > limits.MAX_CLASSES + 1:
            yield Skipped.unsuited(f"{'xy'[place]} has too many classes to be predicted.")
        elif cv.given is not None and target.levels and target.raw_width > 1:
            yield Skipped.unsuited("With `given`, several columns are predicted only if numbers.")
        else:
            # A test of fit is blind to a few curved columns among many, and to many rare classes.
            inputs = source.freedom + (cv.given.freedom if cv.given else 0)
            is_lone, is_blind = target.raw_width == 1, inputs > 2 * target.freedom
            # Ridge regressions serve all outputs at once, and trees each one in turn.
            learners = DEPTHS[USUAL_DEPTH - (not is_lone)]
            offer = _Predictor(cv, place, joint).offer(learners, headroom=0.1 * is_blind)
            offer = unless_a_code_leads(offer) if target.is_wide else offer
            yield dataclasses.replace(offer, is_essential=is_lone and source.freedom > 1)


def _plain(cv: CrossValidation, place: int) -> Design:
    """Before what `given` predicts was taken out."""
    return cv.preprocessor.plain["xy"[place]]


class _Predictor:
    """x (0) or y (1), as learnt from the other side."""

    def __init__(self, cv: CrossValidation, place: int, joint: Sequence[Family]) -> None:
        self._place, self._joint, self._whole_cv = place, joint, cv
        self._source, side = cv.sides[1 - place].exact, _plain(cv, place)
        self._is_mixed = bool(side.levels) and side.raw_width > 1
        # With `given`, candidates compete by their density of the target, so all read it alike.
        # A count is better served by a model of its own.
        is_plain = side.width == 1 and (bool(side.levels) or side.exact.columns[0].is_continuous)
        self._is_shared = side.raw_width > 1 or (cv.given is not None and is_plain)
        self._side = side if self._is_shared else side.exact
        self._cv = cv.with_side(1 - place, self._source).with_side(place, self._side)
        self._sizes = sizes_from(cv)

    def offer(self, learners: Learners, *, headroom: float, rich: bool = False) -> Offer:
        """A `rich` candidate gives the target a joint density with its prediction."""
        cv, rich, side = self._cv, rich or self._is_mixed, self._whole_cv.sides[self._place]
        inputs, outputs = designs.width(self._source), max(side.freedom, 1)
        if isinstance(learners[-1], networks.Network):
            cost = trained.cost(cv, inputs)
        else:
            trees = outputs * isinstance(learners[-1], Boosting)
            work = inputs + 100 + 100 * trees + outputs * (10 + side.size)
            cost = Cost(
                cv.rows * work / 1e6, 0.1 + 0.1 * trees + 0.1 * (side.size - 1) * bool(side.size)
            )
        if rich:
            cost = Cost(cost.growing + cv.rows * outputs / 1e4, cost.fixed + side.width)
        # No other family has a learner of one column from several.
        outgrows = side.raw_width == 1 and self._source.freedom > 1
        offer = Offer(cost, lambda _: self._candidate(learners, rich), self._sizes, headroom)
        return dataclasses.replace(offer, outgrows=outgrows)

    @functools.cached_property
    def _inputs(self) -> tuple[Map, Design, str]:
        """The map to what the design reads, the design, and what a name says of it."""
        if (given := self._cv.given) is None:
            return Chain(), *designs.of(self._source, self._cv)
        if self._source.is_block:
            design, name = designs.of(self._source, self._cv)
            columns: Sequence[Column] = list(map(Column, design.values.T[:_COMPONENTS]))
            first = Chain([design.map, design.select(range(len(columns)))])
        else:
            first, columns, name = Chain(), self._source.columns, ""
        both = Design.of([*columns, *given.columns])
        return Chain([first, WithGiven(given.width)]), both, name

    @functools.cached_property
    def _predictions(self) -> Predictions:
        cv, design, columns = self._cv, self._inputs[1], self._side.columns
        if self._is_mixed:
            return Predictions(cv, design, Target.of_any(columns))
        if len(columns) > 1 or (cv.given is not None and not columns[0].is_label):
            return Predictions.of_numbers(cv, design, columns, self._sizes[0])
        return Predictions.of(cv, design, columns[0], self._sizes[0])

    @functools.cached_property
    def _from_given(self) -> Predictions:
        assert self._cv.given is not None
        design = Design.of(self._cv.given.columns)
        return Predictions(self._cv, design, self._predictions.target)

    def _candidate(self, learners: Learners, rich: bool) -> Candidate:
        (_, design, name), side = self._inputs, self._whole_cv.sides[self._place]
        cv = self._cv.with_side(self._place, side) if rich else self._cv
        at = functools.partial(self._predictions.by, learners)
        # The design is worked out once, unless it reads `given`.
        transform = cv.raw
        if cv.given is None:
            transform = transform.with_side(1 - self._place, design.map, Design(design.values))
        scorer = self._with_joint_density(at) if rich else functools.partial(self._scorer, learners)
        weights = min(design.size, 32) + sum(design.levels[: len(design.levels) - design.reread])
        hidden = 3 * math.sqrt(weights * side.freedom) / cv.draws
        theory = dataclasses.replace(LEARNER, detection_limit=hidden)

        def make(split: Split) -> Scorer:
            found = dataclasses.replace(scorer(split), overfitting=theory)
            if self._place:
                return found
            swapped = Swapped(found.density, found.map_y(cv.sides[0].values[:1])[0].shape[1])
            return dataclasses.replace(found, map_x=found.map_y, map_y=found.map_x, density=swapped)

        def encoding(candidate: Candidate) -> Encoding:
            found = at(candidate.halvings)
            left = np.var(found.means.errors[:, : found.target.size or None], axis=0).min()
            is_exact = left < _FINEST and not all(c.has_few_values for c in found.target.columns)
            is_plain = not rich and cv.given is None
            return Encoding(at_its_limit=is_exact, coarseness=is_plain and found.noise.coarseness)

        return Candidate(
            cv,
            transform,
            f"{name}prediction from {'yx'[self._place]}",
            make,
            follow_ups=functools.partial(self._follow_ups, learners, rich),
            shortfall=functools.cache(functools.partial(self._shortfall, learners)),
            encoding=encoding,
        )

    def _scorer(self, learners: Learners, split: Split) -> Scorer:
        """Of the source and the target, in that order."""
        found = self._predictions.by(learners, split.halvings)
        if (given := self._cv.given) is None:
            return found.scorer(split.fold)
        # What this fit misses of a lone column, and the other finds, would pass for dependence.
        alike = tuple(smooth.OF_ANY if each is smooth.SCREENED else each for each in learners)
        known = self._from_given.by(alike, split.halvings)
        rows = over_rows.stored_rows(self._cv, self._cv.training(split))
        first, second = (
            each.scorer(
                split.fold, each.plain_noise if self._is_shared else each.ordered_noise, rows
            )
            for each in (found, known)
        )
        assert isinstance(first.density, OverRows) and isinstance(second.density, OverRows)
        before, design, _ = self._inputs
        width = before(self._source.values[:1], given.values[:1])[0].shape[1]
        only_given = Columns([*range(width - given.width, width)], {}, {})
        codes = [
            Chain([design.map, first.map_x]),
            Chain([only_given, self._from_given.design.map, second.map_x]),
        ]
        both = Chain([before, Ensemble.side_by_side(codes, 2 * first.density.rows_x.shape[1])])
        density, name = Difference(first.density, second.density), f"difference of {first.base}"
        return dataclasses.replace(first, map_x=both, density=density, base=name)

    def _with_joint_density(self, at: Callable[[int], Prediction]) -> Callable[[Split], Scorer]:
        """The target gets a density with its predicted means and spreads."""
        cv, target = self._cv, self._whole_cv.sides[self._place]

        @functools.cache
        def fitted(halvings: int) -> tuple[list[stacking.Stack], Candidate]:
            found = at(halvings)
            stacks = [found.means, *[found.sizes] * found.has_varying_spread]
            # Tied inputs give tied predictions, on which a density would collapse.
            jitter = np.hstack([np.std(each.errors, axis=0) for each in stacks]) * _JITTER
            outputs = np.hstack([each.outputs for each in stacks])
            code = Design(outputs + jitter * cv.rng(Stream.JITTER).normal(size=outputs.shape))
            inner = dataclasses.replace(cv, needs_marginals=False).with_sides(x=code, y=target)
            return stacks, Search(inner, self._joint).finish().best

        def scorer(split: Split) -> Scorer:
            stacks, joint = fitted(split.halvings)
            found = joint.whole(split.fold)
            # Past the reach of stored rows, the joint density's own marginals must serve.
            if not comparison.bound(joint).is_saturated:
                found = over_rows.normalised(joint, split.fold, found, swap=False)
            maps: list[Map] = [stacking.as_map(stacks, split.fold), Chain()]
            return found.behind(maps)

        return scorer

    def _shortfall(self, learners: Learners, candidate: Candidate) -> float:
        """Class chances say all there is to say of a column, and so do errors that are noise."""
        cv, found = self._cv, self._predictions.by(learners, candidate.halvings)
        if self._side.raw_width > 1:
            return unknown_shortfall(candidate)
        if found.target.columns[0].is_continuous:
            rows = goodness_of_fit.probed_rows(cv, np.arange(cv.rows))
            places = (
                additive.kept_by_all(found.task)
                or found.task.design.originals[: limits.PROBED_COLUMNS]
            )
            inputs = found.task.design.values[rows][:, sorted(places)]
            if not goodness_of_fit.look_independent(inputs, found.standardised[2][rows]):
                return unknown_shortfall(candidate)
        return candidate.estimate().correction * self._breadth(found)

    def _breadth(self, found: Prediction) -> float:
        """From 0 to 1. The more inputs matter, the more a network or an encoder can add."""
        kept = np.mean([len(each.alone) for each in additive.screened(found.task)])
        return 1.0 if self._source.is_block else min(float(kept) / limits.WIDE_COLUMNS, 1.0)

    def _follow_ups(self, learners: Learners, rich: bool, candidate: Candidate) -> Iterator[Offer]:
        cv, at = self._cv, functools.partial(self._predictions.by, halvings=candidate.halvings)
        found = at(learners)
        later: list[Learners] = [
            *STEPS,
            *[(each,) for each in _NETWORKS if cv.settings.effort.trains],
        ]
        waiting = [step for step in later if step[0] not in learners]
        # A richer learner may win twice what the last one did, and half of the bias. Each network
        # wins less than the one before, and only as far as inputs interact or many of them matter.
        last = max((step for step in later if step[0] in learners), key=later.index)
        gain, interactions = (
            np.clip(found.lead_over(at(fewer)), 0, unknown_shortfall(candidate))
            for fewer in (learners[: -len(last)], DEPTHS[0])
        )
        tries, bias = len(learners) - len(DEPTHS[-1]), candidate.estimate().correction
        left = np.clip(interactions, bias * self._breadth(found), bias) / 2**tries
        headroom = 2 * gain + (bias + interactions) / 2
        if tries >= 0:
            headroom = (2 * gain + left / 2) * min(cv.draws / _NETWORK_ROWS, 1)
        if waiting and len(found.task.design.originals) > 1:
            yield self.offer((*learners, *waiting[0]), headroom=float(headroom), rich=rich)
        if not rich and cv.given is None and comparison.bound(candidate).is_saturated:
            yield self.offer(learners, headroom=unknown_shortfall(candidate), rich=True)
