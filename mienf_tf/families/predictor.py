"""Predicts one side from the other, by an average of a line, boosted trees and networks.

Where y is a curved function of many columns plus noise, a joint density must bend in all of
them, and a regression need not. A function of one side can lose MI but never invent it. It
never reads `given`, or what the base missed of that would pass for dependence.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf import flows
from mienf_tf.bases.internal import OverRows
from mienf_tf.families import decoder, over_rows
from mienf_tf.families.learners import linear, stacking, trees
from mienf_tf.families.learners.networks import Network
from mienf_tf.families.learners.task import Fitted, Inputs, Learner, Task
from mienf_tf.families.learners.towers import Penalties
from mienf_tf.flows.internal import OneHot
from mienf_tf.preprocessing.features import Features, Transform
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, Encoding, Layers
from mienf_tf.selection.folds import FEW_DRAWS, FOLDS, CrossValidation
from mienf_tf.selection.search import Evaluate, Family, Search, Standing

# The widest source, unless principal components shorten it, and target, with labels one-hot.
_MAX_INPUTS, _MAX_TARGETS = 2500, 64
# Networks and trees read no more inputs than this, and need a few rows in each batch or leaf.
_MAX_CURVED_INPUTS, _MIN_CURVED_ROWS = 400, 100
_TREES = (trees.Boosting(3, 0.15, 0.5), trees.Boosting(6, 0.1, 0.3))
# All-round, for a function of all columns, and for one of a few.
_NETWORKS = (
    Network(Penalties(0.1, 0.3)),
    Network(Penalties(0.2, 0.02)),
    Network(Penalties(0.03, 1.0)),
)
_WIDE_NETWORKS = tuple(Network(Penalties(decay, 0.0)) for decay in (0.2, 0.08, 0.4))
# A test of fit can miss a curve in one of more columns than this.
_FEW_COLUMNS = 6
# A spread is kept if its held-out correlation is this many standard errors above zero.
_SIGNIFICANT = 3.0
# A network's own error is about this share of a smooth target's variance.
_FINEST = 5e-3
_HEADROOM = 0.1
# As a share of the errors, this much noise costs no MI to speak of.
_JITTER = 0.02


def _hot_width(side: Features) -> int:
    return side.size + sum(side.levels)


def _is_label(side: Features) -> bool:
    return side.width == 1 and not side.size


def _targets(cv: CrossValidation) -> list[int]:
    """The sides that can be predicted, 0 for x and 1 for y."""

    def can_predict(source: Features, target: Features) -> bool:
        freedom = _hot_width(source) - len(source.levels)
        return (
            freedom > 1
            and (source.raw_width > 1 or not source.size)  # a lone number is its own summary
            and (source.is_wide or freedom <= _MAX_INPUTS)
            and target.width <= 2 * freedom  # a longer prediction would be too thin for a base
            and _hot_width(target) <= _MAX_TARGETS
            and not target.is_wide
            and bool(np.ptp(target.values, axis=0).any())
            and (cv.given is None or (target.size > 0 and not source.is_wide))
            and (source.width > 1 or target.size > 0)  # two lone labels are a plain table
        )

    return [place for place in (1, 0) if can_predict(cv.sides[1 - place], cv.sides[place])]


def reads(cv: CrossValidation) -> bool:
    return cv.settings.all_is_ours and bool(_targets(cv))


def is_unseen(cv: CrossValidation) -> bool:
    """Tests of fit are blind to a few curved columns among many, and to many rare classes."""
    narrow, wide = sorted(map(_hot_width, cv.sides))
    return wide > 2 * narrow and (wide > _FEW_COLUMNS or cv.draws < FEW_DRAWS)


class _Prediction:
    """One side, under one transform, as learnt from the other."""

    def __init__(
        self, cv: CrossValidation, inputs: Inputs, target: int, transform: Transform
    ) -> None:
        self.cv, self.target = cv.with_side(1 - target, inputs.side), target
        self._side: Features = (transform.x, transform.y)[target]
        self._flow, self._name = transform.flows[target], transform.name
        targets, is_label = self._side.one_hot(), _is_label(self._side)
        if not is_label:
            targets = (targets - targets.mean(axis=0)) / np.maximum(targets.std(axis=0), 1e-12)
        self._task = Task(self.cv, inputs, targets, is_label)
        self._fitted: dict[tuple[Learner, int], Fitted] = {}

    def learners(self) -> list[Learner]:
        """Those that the rows and the budget allow. The first two make a pilot."""
        source, effort = self._task.inputs, self.cv.settings.effort
        fits = source.values.shape[1] <= _MAX_CURVED_INPUTS and self.cv.rows >= _MIN_CURVED_ROWS
        if not fits or source.side.width == 1:  # a line already fits any function of one label
            return [linear.fit]
        boosted = (
            _TREES if trees.cost(self._task) <= effort.budget and not source.side.is_wide else ()
        )
        networks = (_WIDE_NETWORKS if source.side.is_wide else _NETWORKS) if effort.trains else ()
        return [linear.fit, *boosted, *networks]

    def _stack(self, learners: Sequence[Learner], level: int) -> stacking.Stack:
        task = dataclasses.replace(self._task, level=level)
        for learner in learners:
            if (learner, level) not in self._fitted:
                self.cv.settings.progress(
                    f"Predicting {'xy'[self.target]} from {'yx'[self.target]}"
                )
                self._fitted[learner, level] = learner(task)
        return stacking.stack(task, [self._fitted[learner, level] for learner in learners])

    def _spread(self, means: stacking.Stack, level: int) -> list[stacking.Stack]:
        """What predicts the size of the errors, if anything does."""
        squares = means.errors**2
        sizes = np.log(np.mean(squares / squares.mean(axis=0), axis=1, keepdims=True) + 0.1)
        task = dataclasses.replace(
            self._task, targets=(sizes - sizes.mean()) / sizes.std(), level=level
        )
        quick = [learner for learner in self.learners() if learner in (linear.fit, _TREES[0])]
        found = stacking.stack(task, [learner(task) for learner in quick])
        return [found] if found.outputs.std() * math.sqrt(self.cv.draws) > _SIGNIFICANT else []

    def _related(
        self, means: stacking.Stack, inner: Candidate | None, fold: int, *, on_rows: bool
    ) -> Layers:
        """The layers that relate prediction and target: `inner`'s, or else those of classes."""
        swap = not self.target
        if inner is not None:
            layers = inner.whole(fold)
            base = over_rows.base_over_rows(inner, fold, swap=swap) if on_rows else layers.base
            return dataclasses.replace(layers, base=base)
        rows, step = over_rows.stored_rows(self.cv, self.cv.training(fold)), -1 if swap else 1
        xi, eta = [special.log_softmax(means.outputs[rows], axis=1), self._task.targets[rows]][
            ::step
        ]
        flow_x, flow_y = [flows.Chain(), OneHot(self._side.levels)][::step]
        return Layers(flow_x, flow_y, OverRows.of(xi, eta, None, swap=swap))

    def candidate(
        self, learners: Sequence[Learner], noise: Sequence[Family], *, spreads: bool
    ) -> Candidate:
        """`noise` holds the families that relate a numeric target to its prediction."""
        cv, swap, inputs = self.cv, not self.target, self._task.inputs
        means = self._stack(learners, 0)
        useful = [own for own in learners if any(self._fitted[own, 0] is m for m in means.members)]

        @functools.cache
        def fitted(level: int) -> tuple[list[stacking.Stack], Candidate | None]:
            stacks = [self._stack(useful, level) if level and useful else means]
            stacks += self._spread(stacks[0], level) if spreads and not self._task.is_label else []
            if not (stacks := [own for own in stacks if own.members]):
                raise np.linalg.LinAlgError("Nothing was predicted.")
            if self._task.is_label:
                return stacks, None
            # Tied inputs give tied predictions, on which a density would collapse.
            jitter = np.hstack([np.std(own.errors, axis=0) for own in stacks]) * _JITTER
            outputs = np.hstack([own.outputs for own in stacks])
            code = Features(outputs + jitter * cv.rng(21).normal(size=outputs.shape))
            inner = cv.with_side(1 - self.target, code).with_side(self.target, self._side)
            inner = dataclasses.replace(inner, needs_marginals=cv.given is not None)
            return stacks, Search(inner, noise).finish().best

        first = fitted(0)[1]
        # Past the reach of stored rows, the joint density of prediction and target must serve.
        on_rows = first is None or (cv.given is None and not yardstick.bound(first).is_saturated)

        def make(fold: int) -> Layers:
            stacks, inner = fitted(fold // FOLDS)
            layers = self._related(stacks[0], inner, fold, on_rows=on_rows)
            ensemble = stacking.as_layer(stacks, fold, softmax=inner is None)
            before: list[flows.Flow] = [ensemble] * 2
            before[self.target] = self._flow
            return Layers(
                flows.Chain([before[0], layers.flow_x]),
                flows.Chain([before[1], layers.flow_y]),
                layers.base,
                trouble=next((own.trouble for own in stacks[0].members if own.trouble), None),
            )

        def encoding() -> Encoding:
            left = np.var(means.errors, axis=0).min()
            unrestored = decoder.unrestored(candidate)
            return Encoding(unrestored, at_its_limit=first is not None and left < _FINEST)

        candidate = Candidate(
            cv,
            inputs.within(cv.raw, 1 - self.target),
            ("classes" if first is None else first.base) + " over rows" * on_rows,
            f"{self._name} + {inputs.label}prediction from {'yx'[self.target]}",
            make,
            keeps=(swap and not on_rows, not (swap or on_rows)),
            smooths=True,
            learns=True,
            over_rows=on_rows,
            encoding=encoding,
        )
        return candidate


def propose(
    search: Standing, evaluate: Evaluate, *, plain: Sequence[Family], rich: Sequence[Family]
) -> None:
    """A pilot for each direction and transform has `plain` noise. The best may go on to `rich`."""
    cv, pilots = search.cv, []
    for target in _targets(cv):
        inputs, side = Inputs.of(cv.sides[1 - target], cv), cv.sides[target]
        own = cv.with_side(1 - target, Features(np.zeros((cv.rows, 0))))  # spares the source's maps
        for transform in own.transforms if side.size else [own.raw]:
            prediction = _Prediction(cv, inputs, target, transform)
            noise = rich if side.levels else plain
            learners = prediction.learners()
            # A pilot that finds nothing leaves it to the networks.
            for count in dict.fromkeys((min(2, len(learners)), len(learners))):
                try:
                    pilot = prediction.candidate(learners[:count], noise, spreads=count > 2)
                except np.linalg.LinAlgError:
                    continue
                evaluate(pilot)
                pilots.append((pilot, prediction, noise))
                break
    if not pilots:
        return
    pilot, prediction, noise = max(pilots, key=lambda tried: yardstick.score(tried[0]))

    def complete() -> None:
        learners = prediction.learners()
        if len(learners) > 2:
            evaluate(prediction.candidate(learners, noise, spreads=False))
        if not _is_label(cv.sides[prediction.target]):
            evaluate(prediction.candidate(learners, rich, spreads=len(learners) > 1))

    # Better learners win back part of what the pilot loses to its noise, and to its steps.
    evaluate(pilot, then=complete, headroom=2 * pilot.gap() + _HEADROOM * yardstick.score(pilot))
