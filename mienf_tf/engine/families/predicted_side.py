"""The scorers of one side, given its prediction from the other."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from mienf_tf.data import Column
from mienf_tf.engine.families import designs, over_rows
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.prediction.learners import smooth, stacking
from mienf_tf.engine.prediction.predictions import (
    Learners,
    Prediction,
    Predictions,
)
from mienf_tf.engine.prediction.targets import Target
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.candidate import (
    Candidate,
    Family,
    sizes_from,
)
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.search.queue import Search
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Chain, Columns, Map, WithGiven
from mienf_tf.scorers.noise import Difference
from mienf_tf.scorers.over_rows import OverRows
from mienf_tf.scorers.regressions import Ensemble
from mienf_tf.scorers.scorer import Scorer

# With `given`, an image enters as so many components.
_COMPONENTS = 64
# As a share of the errors, this much noise costs no MI to speak of.
_JITTER = 0.02


def plain(cv: CrossValidation, place: int) -> Design:
    """Before what `given` predicts was taken out."""
    return cv.preprocessor.plain["xy"[place]]


class PredictedSide:
    """The `target`, x (0) or y (1), as learnt from the `source`. Noise models read it as `side`."""

    def __init__(self, cv: CrossValidation, place: int, joint: Sequence[Family]) -> None:
        self.place, self._joint, self.target = place, joint, cv.sides[place]
        self.source, side = cv.sides[1 - place].exact, plain(cv, place)
        self.is_mixed = bool(side.levels) and side.raw_width > 1
        # With `given`, candidates compete by their density of the target, so all read it alike.
        # A count is better served by a model of its own.
        is_plain = side.width == 1 and (bool(side.levels) or side.exact.columns[0].is_continuous)
        self._is_shared = side.raw_width > 1 or (cv.given is not None and is_plain)
        self.side = side if self._is_shared else side.exact
        self.cv = cv.with_side(1 - place, self.source).with_side(place, self.side)
        self.sizes = sizes_from(cv)

    @functools.cached_property
    def inputs(self) -> tuple[Map, Design, str]:
        """The map to what the design reads, the design, and what a name says of it."""
        if (given := self.cv.given) is None:
            return Chain(), *designs.of(self.source, self.cv)
        if self.source.is_block:
            design, name = designs.of(self.source, self.cv)
            columns: Sequence[Column] = list(map(Column, design.values.T[:_COMPONENTS]))
            first = Chain([design.map, design.select(range(len(columns)))])
        else:
            first, columns, name = Chain(), self.source.columns, ""
        both = Design.of([*columns, *given.columns])
        return Chain([first, WithGiven(given.width)]), both, name

    @functools.cached_property
    def predictions(self) -> Predictions:
        cv, design, columns = self.cv, self.inputs[1], self.side.columns
        if self.is_mixed:
            return Predictions(cv, design, Target.of_any(columns))
        if len(columns) > 1 or (cv.given is not None and not columns[0].is_label):
            return Predictions.of_numbers(cv, design, columns, self.sizes[0])
        return Predictions.of(cv, design, columns[0], self.sizes[0])

    @functools.cached_property
    def _from_given(self) -> Predictions:
        assert self.cv.given is not None
        design = Design.of(self.cv.given.columns)
        return Predictions(self.cv, design, self.predictions.target)

    def scorer(self, learners: Learners, split: Split) -> Scorer:
        """Of the source and the target, in that order."""
        found = self.predictions.by(learners, split.halvings)
        if (given := self.cv.given) is None:
            return found.scorer(split.fold)
        # What this fit misses of a lone column, and the other finds, would pass for dependence.
        alike = tuple(smooth.OF_ANY if each is smooth.SCREENED else each for each in learners)
        known = self._from_given.by(alike, split.halvings)
        rows = over_rows.stored_rows(self.cv, self.cv.training(split))
        first, second = (
            each.scorer(
                split.fold, each.plain_noise if self._is_shared else each.ordered_noise, rows
            )
            for each in (found, known)
        )
        assert isinstance(first.density, OverRows) and isinstance(second.density, OverRows)
        before, design, _ = self.inputs
        width = before(self.source.values[:1], given.values[:1])[0].shape[1]
        only_given = Columns([*range(width - given.width, width)], {}, {})
        codes = [
            Chain([design.map, first.map_x]),
            Chain([only_given, self._from_given.design.map, second.map_x]),
        ]
        both = Chain([before, Ensemble.side_by_side(codes, 2 * first.density.rows_x.shape[1])])
        density, name = Difference(first.density, second.density), f"difference of {first.base}"
        return dataclasses.replace(first, map_x=both, density=density, base=name)

    def with_joint_density(self, at: Callable[[int], Prediction]) -> Callable[[Split], Scorer]:
        """The target gets a density with its predicted means and spreads."""
        cv, target = self.cv, self.target

        @functools.cache
        def fitted(halvings: int) -> tuple[list[stacking.Stack], Candidate]:
            found = at(halvings)
            stacks = [found.means, found.sizes] if found.has_varying_spread else [found.means]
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
