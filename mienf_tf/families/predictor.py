"""Predicts one side from the other, by an average of learners, and models the noise that is left.

Where y is a curved function of many columns plus noise, a joint density must bend in all of
them, and a regression need not. A function of one side can lose MI but never invent it. It
never reads `given`, or what the base missed of that would pass for dependence.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import special

from mienf_tf.families import over_rows
from mienf_tf.families.learners import additive, stacking, task, towers
from mienf_tf.families.learners.networks import Network
from mienf_tf.families.learners.predictions import (
    CLOSED_FORM,
    DEEP_TREES,
    SHALLOW_TREES,
    Predictions,
)
from mienf_tf.families.learners.task import Inputs, Learner, Task, standardised
from mienf_tf.numerics.scatter import whitening_of
from mienf_tf.preprocessing.features import Features, Transform
from mienf_tf.scorers.densities import Elliptical
from mienf_tf.scorers.maps import Chain, Map, OneHot, Standardize
from mienf_tf.scorers.over_rows import OverRows
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate, Encoding, unknown_shortfall
from mienf_tf.search.folds import CrossValidation, Split
from mienf_tf.search.queue import Cost, Family, Offer, Search

# The widest source, unless principal components shorten it, and target, with labels one-hot.
_MAX_INPUTS, _MAX_TARGETS = 2500, 64
# Only the additive model reads more inputs than this, or fewer rows.
_MAX_CURVED_INPUTS, _MIN_CURVED_ROWS = 400, 100
# All-round, for a function of all columns, and for one of a few.
_NETWORKS = [Network(towers.Penalties(*p)) for p in ((0.1, 0.3), (0.2, 0.02), (0.03, 1.0))]
_WIDE_NETWORKS = [Network(towers.Penalties(0.2, 0.0))]
_FEW_COLUMNS = 4
# A learner's own error is about this share of a smooth target's variance.
_FINEST = 5e-3
# As a share of the errors, this much noise costs no MI to speak of.
_JITTER = 0.02

Learners = tuple[Learner, ...]


def _hot_width(side: Features) -> int:
    return side.size + sum(side.levels)


def _can_predict(cv: CrossValidation, source: Features, target: Features) -> bool:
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


def offers(cv: CrossValidation, *, noise: Sequence[Family]) -> Iterator[Offer]:
    """The `noise` families relate a numeric target to its prediction, where a Gaussian does not."""
    for target in (1, 0) if cv.settings.all_is_ours else ():
        source, side = cv.sides[1 - target], cv.sides[target]
        if _can_predict(cv, source, side):
            predictor = _Predictor(cv, target, noise)
            # A test of fit is blind to a few curved columns among many, and to many rare classes.
            is_blind = _hot_width(source) > 2 * _hot_width(side)
            yield predictor.offer(predictor.first_learners, headroom=0.1 * is_blind)


class _Predictor:
    """x (0) or y (1), as learnt from the other side."""

    def __init__(self, cv: CrossValidation, target: int, noise: Sequence[Family]) -> None:
        self._source, self._side = task.exact(cv.sides[1 - target]), cv.sides[target]
        self._cv, self._target, self._noise = cv.with_side(1 - target, self._source), target, noise
        self._is_label = self._side.width == 1 and not self._side.size
        self._is_curved = (
            self._source.width > 1  # a linear model already fits any function of one label
            and task.width(self._source) <= _MAX_CURVED_INPUTS
            and cv.rows >= _MIN_CURVED_ROWS
        )

    @property
    def first_learners(self) -> Learners:
        """Trees need a model for each column of the target, so they start with one column only."""
        if not self._is_curved or self._source.is_wide:
            return CLOSED_FORM[: 1 + self._is_curved]
        return CLOSED_FORM + (SHALLOW_TREES, DEEP_TREES) * (self._side.raw_width == 1)

    def _cost(self, learner: Learner) -> Cost:
        cv, inputs, outputs = self._cv, task.width(self._source), _hot_width(self._side)
        if isinstance(learner, Network):
            return towers.cost(cv, inputs)
        if learner in CLOSED_FORM:
            return Cost(cv.rows * (inputs + 10 * outputs + 50) / 1e6, 0.05)
        return Cost(cv.rows * (self._source.raw_width + 20) * outputs / 1e6, 0.03 * outputs)

    def offer(self, learners: Learners, *, headroom: float, known: int = 0) -> Offer:
        """The first `known` learners have been fitted already."""
        costs, side = [self._cost(learner) for learner in learners[known:]], self._side
        if side.levels and not self._is_label:  # each set of learners needs a mixture of its own
            costs.append(Cost(self._cv.rows * _hot_width(side) / 1e4, side.width))
        cost = Cost(*np.sum(costs, axis=0))
        sizes = task.sizes(self._cv)
        return Offer(cost, lambda _: self._candidate(learners, self._needs_noise), sizes, headroom)

    @functools.cached_property
    def _needs_noise(self) -> bool:
        """Whether Gaussian noise would miss most: a target's labels, or a spread that varies."""
        if self._side.levels:
            return not self._is_label
        predictions = self._reading[1]
        errors = predictions.means(self.first_learners, task.sizes(self._cv)[0]).errors
        by_mean = max(-np.log(errors.std(axis=0)).sum(), 0.0)
        return _varying_spread(errors, predictions.task) > by_mean + 1 / self._cv.draws**0.5

    @functools.cached_property
    def _reading(self) -> tuple[Transform, Predictions]:
        """The target under the map that makes an additive model's errors likeliest."""
        cv, side, inputs = self._cv, self._side, Inputs.of(self._source, self._cv)
        raw = cv.raw.with_side(1 - self._target, inputs.map, Features(inputs.values))
        transforms, options = [], []
        maps = side.marginal_maps(cv.design_effect) if side.size else []
        for name, first in zip(("affine", "warped"), maps[::-1], strict=False):
            values = first.in_pieces(side.numbers)[0]
            whole = Chain([first, Standardize(values.mean(axis=0), values.std(axis=0) + 1e-300)])
            transforms.append(raw.then(name, *self._in_order(Chain(), whole)))
        for transform in transforms or [raw]:
            targets = transform.sides[self._target].one_hot()
            if not self._is_label:
                targets = standardised(targets)
            options.append((transform, Predictions(Task(cv, inputs, targets, self._is_label))))

        def likelihood(option: tuple[Transform, Predictions]) -> float:
            errors = option[1].means(self.first_learners[:2], task.sizes(cv)[0]).errors
            spreads = errors[:, : side.size].std(axis=0)
            return option[0].log_dets[:, self._target].mean() - np.log(spreads).sum()

        return max(options, key=likelihood) if len(options) > 1 else options[0]

    def _in_order(self, source: Map, target: Map) -> tuple[Map, Map]:
        return (source, target) if self._target else (target, source)

    def _candidate(self, learners: Learners, rich: bool) -> Candidate:
        transform, predictions = self._reading
        make: Callable[[Split], Scorer]
        if self._is_label:
            make = functools.partial(self._classes, learners)
        elif rich:
            make = self._with_fitted_noise(learners)
        else:
            make = functools.partial(self._with_gaussian_noise, learners)

        def encoding(candidate: Candidate) -> Encoding:
            left = np.var(predictions.means(learners, candidate.halvings).errors, axis=0).min()
            return Encoding(at_its_limit=not self._is_label and left < _FINEST)

        name = (
            f"{transform.name} + {predictions.task.inputs.name}prediction from {'yx'[self._target]}"
        )
        return Candidate(
            self._cv,
            transform,
            name,
            make,
            follow_ups=functools.partial(self._follow_ups, learners, rich),
            shortfall=self._shortfall,
            encoding=encoding,
        )

    def _scorer(self, means: stacking.Stack, scorer: Scorer) -> Scorer:
        trouble = next((member.trouble for member in means.members if member.trouble), None)
        return dataclasses.replace(scorer, overfitting=None, trouble=trouble)

    def _stored(self, split: Split, code: np.ndarray, nats: float) -> list[np.ndarray]:
        rows = over_rows.stored_rows(self._cv, self._cv.training(split), nats)
        return [code[rows], self._reading[1].task.targets[rows]][:: 1 if self._target else -1]

    def _classes(self, learners: Learners, split: Split) -> Scorer:
        means = self._reading[1].means(learners, split.halvings)
        rows_x, rows_y = self._stored(split, special.log_softmax(means.outputs, axis=1), np.inf)
        chances = stacking.as_map([means], split.fold, softmax=True)
        density = OverRows(rows_x, rows_y, None, swap=not self._target)
        maps = self._in_order(chances, OneHot(self._side.levels))
        return self._scorer(means, Scorer(*maps, density, "classes over rows"))

    def _with_gaussian_noise(self, learners: Learners, split: Split) -> Scorer:
        cv, means = self._cv, self._reading[1].means(learners, split.halvings)
        rows, size = cv.resampled(~cv.held_out(split.fold)), len(means.bias)
        noise = means.errors[rows].T @ means.errors[rows] / len(rows)
        signal = np.atleast_2d(np.cov(means.outputs[rows].T)) + 1e-6 * noise
        covariance = np.kron(np.ones((2, 2)), signal) + np.kron(
            np.diag(np.eye(2)[self._target]), noise
        )
        centre = np.tile(means.outputs[rows].mean(axis=0), 2)
        joint = Elliptical(centre, whitening_of(covariance), size)
        maps = self._in_order(stacking.as_map([means], split.fold), Chain())
        nats = (np.linalg.slogdet(signal + noise)[1] - np.linalg.slogdet(noise)[1]) / 2
        if cv.given is not None or nats > over_rows.REACH:
            return self._scorer(means, Scorer(*maps, joint, "gaussian"))
        rows_x, rows_y = self._stored(split, means.outputs, nats)
        density = OverRows(rows_x, rows_y, joint, swap=not self._target)
        return self._scorer(means, Scorer(*maps, density, "gaussian over rows"))

    def _with_fitted_noise(self, learners: Learners) -> Callable[[Split], Scorer]:
        """The target gets a joint density with its predicted mean and spread."""
        cv, (transform, predictions) = self._cv, self._reading
        families = list(self._noise)

        @functools.cache
        def fitted(halvings: int) -> tuple[list[stacking.Stack], Candidate]:
            found = predictions.means(learners, halvings), predictions.spread(learners, halvings)
            if not (stacks := [each for each in found if each and each.weights.any()]):
                raise np.linalg.LinAlgError("Nothing was predicted.")
            # Tied inputs give tied predictions, on which a density would collapse.
            jitter = np.hstack([np.std(each.errors, axis=0) for each in stacks]) * _JITTER
            outputs = np.hstack([each.outputs for each in stacks])
            code = Features(outputs + jitter * cv.rng(21).normal(size=outputs.shape))
            inner = cv.with_side(1 - self._target, code)
            inner = inner.with_side(self._target, transform.sides[self._target])
            inner = dataclasses.replace(inner, needs_marginals=cv.given is not None)
            return stacks, Search(inner, families).finish().best

        def make(split: Split) -> Scorer:
            stacks, joint = fitted(split.halvings)
            scorer = joint.whole(split.fold)
            # Past the reach of stored rows, the joint density's own marginals must serve.
            if cv.given is None and not comparison.bound(joint).is_saturated:
                scorer = over_rows.normalised(joint, split.fold, scorer, swap=not self._target)
            maps = self._in_order(stacking.as_map(stacks, split.fold), Chain())
            return self._scorer(stacks[0], scorer.behind(maps))

        return make

    def _shortfall(self, candidate: Candidate) -> float:
        """Class chances say all there is to say. Errors that look like noise may hide steps."""
        if self._source.is_wide:
            return (
                candidate.estimate().correction if self._is_label else unknown_shortfall(candidate)
            )
        # Against one column, a joint density can do better only where it has few others to fit.
        if self._is_label or (self._side.raw_width == 1 and self._source.raw_width > _FEW_COLUMNS):
            return 0.0
        return unknown_shortfall(candidate)

    def _follow_ups(self, learners: Learners, rich: bool, candidate: Candidate) -> Iterator[Offer]:
        cv, predictions = self._cv, self._reading[1]
        waiting: list[Learner] = []
        if self._is_curved and cv.settings.effort.trains:
            networks = _WIDE_NETWORKS if self._source.is_wide else _NETWORKS
            waiting += [network for network in networks if network not in learners][:1]
        if self._is_curved and not self._source.is_wide and SHALLOW_TREES not in learners:
            waiting.append(SHALLOW_TREES)
        # A new kind of learner may win back half of what is left to learn, and each later one less.
        added = len(learners) - len(self.first_learners)
        headroom = candidate.estimate().correction / 2 ** (1 + added)
        if not (added or self._is_label):  # where columns interact, a better mean may be what lacks
            plain, best = (
                predictions.means(subset, 0).errors for subset in (learners[:1], learners)
            )
            interactions = np.log(plain.std(axis=0) / best.std(axis=0)).sum()
            headroom += float(np.clip(interactions, 0, candidate.shortfall(candidate)))
        for learner in waiting:
            yield self.offer((*learners, learner), headroom=headroom, known=len(learners))
        if not (rich or self._is_label):
            errors = predictions.means(learners, 0).errors
            headroom = 2 * (_non_gaussianity(errors) + _varying_spread(errors, predictions.task))
            if candidate.has_marginals:
                headroom += candidate.shortfall(candidate) + _non_gaussianity(
                    predictions.task.targets
                )
            cost = Cost(cv.rows * errors.shape[1] ** 1.5 / 1e4, errors.shape[1])
            yield Offer(cost, lambda _: self._candidate(learners, True), task.sizes(cv), headroom)


def _whitened(errors: np.ndarray) -> np.ndarray:
    return (errors - errors.mean(axis=0)) @ whitening_of(np.atleast_2d(np.cov(errors.T))).T


def _non_gaussianity(errors: np.ndarray) -> float:
    """Nats that a Gaussian loses to each column's histogram."""
    rows, bins = len(errors), round(len(errors) ** (1 / 3))
    cells = np.minimum(special.ndtr(_whitened(errors)) * bins, bins - 1).astype(int)
    shares = np.array([np.bincount(column, minlength=bins) for column in cells.T]) / rows
    return float(special.rel_entr(shares, 1 / bins).sum() - len(shares) * (bins - 1) / (2 * rows))


def _varying_spread(errors: np.ndarray, of: Task) -> float:
    """About the nats that an additive model of the errors' size adds."""
    sizes = dataclasses.replace(of, targets=standardised(np.abs(_whitened(errors))))
    return float(stacking.stack(sizes, [additive.fit(sizes)]).outputs.var(axis=0).sum() / 2)
