"""The one predictor: given these inputs, that target's cross-fitted distribution and its PMI."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.data import Column, limits
from mienf_tf.engine.contingency import scalar_pair
from mienf_tf.engine.inference.interval import Scores
from mienf_tf.engine.prediction import noise, targets
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.prediction.learners import additive, smooth, stacking, trees
from mienf_tf.engine.prediction.noise import Noise
from mienf_tf.engine.prediction.targets import Target
from mienf_tf.engine.prediction.task import Fitted, Learner, Task
from mienf_tf.engine.preprocessing.design import Design, standardised
from mienf_tf.numerics import ties
from mienf_tf.scorers.maps import Chain, Columns, Map
from mienf_tf.scorers.over_rows import OverRows
from mienf_tf.scorers.regressions import Ensemble
from mienf_tf.scorers.scorer import Scorer

Learners = tuple[Learner, ...]

STEPS: list[Learners] = [
    (additive.fit,),
    (smooth.SCREENED, smooth.ALL),
    (trees.SHALLOW,),
    (smooth.FINE, trees.DEEP),
]
#: The learners at each depth, which holds those of the depths before it.
DEPTHS: list[Learners] = list(itertools.accumulate(STEPS))
#: An error's size is the log of this plus its length over the mean length, which tames both ends.
SIZE_OFFSET = 0.3
# A learner's own error is about this share of a smooth target's variance.
_FINEST = 5e-3


class Predictions:
    """Of one `target`, by any learners and on any share of the rows. No learner is fitted twice."""

    def __init__(self, folds: Folds, design: Design, target: Target) -> None:
        self.folds, self.design, self.target = folds, design, target
        self._tasks: dict[int, Task] = {}
        self._fitted: dict[tuple[Learner, int], Fitted | None] = {}
        self._found: dict[tuple[Learners, int], Prediction] = {}

    @classmethod
    def of_numbers(
        cls, folds: Folds, design: Design, columns: Sequence[Column], halvings: int = 0
    ) -> Predictions:
        """Each on the scale where an additive model with Gaussian noise tells most about it."""
        options = [targets.scales_of(column, folds.design_effect) for column in columns]
        if any(len(scales) > 1 for scales in options):
            values = np.column_stack([v for scales in options for _, v in scales])
            task = Task(folds, design, values, halvings=halvings)
            means = iter(stacking.stack(task, [additive.fit(task)]).outputs.T)
            for scales in options:
                nats = [_gaussian_information(v, next(means), folds) for _, v in scales]
                # Where there is nothing to choose by, the one nearest to a Gaussian is the safest.
                scales[0] = scales[int(np.argmax(nats + np.arange(len(nats)) / folds.draws))]
        return cls(folds, design, Target.of_numbers(columns, [scales[0][0] for scales in options]))

    @classmethod
    def of(cls, folds: Folds, design: Design, column: Column, halvings: int = 0) -> Predictions:
        """A number that may name classes is read both ways, and an additive model chooses."""
        readings = []
        if column.has_few_values or _may_name_classes(column, design):
            readings.append(cls(folds, design, Target.of_classes(column)))
        if column.is_number:
            readings.append(cls.of_numbers(folds, design, [column], halvings))
        if len(readings) == 1:
            return readings[0]
        classes, number = (each.by(DEPTHS[0], halvings).held_out for each in readings)
        # Classes can be any function of the inputs, so they win where neither is seen to be one.
        return readings[int(number > max(classes, 3 / folds.draws))]

    def by(self, learners: Learners, halvings: int = 0) -> Prediction:
        task = self._tasks.setdefault(
            halvings,
            Task(self.folds, self.design, self.target.values, self.target.is_label, halvings),
        )
        clock, cost = self.folds.settings.clock, self.design.values.size / limits.VALUES_A_SECOND
        for learner in learners:
            if (learner, halvings) not in self._fitted:
                clock.tick(f"Predicting from 1/{2**halvings} of the rows")
                is_due = learner is learners[0] or clock.allows(cost)
                self._fitted[learner, halvings] = learner(task) if is_due else None
        fitted = {each: found for each in learners if (found := self._fitted[each, halvings])}
        if (key := (tuple(fitted), halvings)) not in self._found:
            means = stacking.stack(task, list(fitted.values()))
            self._found[key] = Prediction(task, self.target, key[0], means)
        return self._found[key]


def _may_name_classes(column: Column, design: Design) -> bool:
    """A class's own level is worth learning only if it is larger than its error."""
    is_tied = column.may_be_classes
    return is_tied and ties.is_unordered(column.filled, ties.probed_ranks(design.values), 1.0)


def _gaussian_information(values: np.ndarray, means: np.ndarray, folds: Folds) -> float:
    """The mean PMI of standardised `values` that are these `means` plus Gaussian noise."""
    spread = np.std(values - means) + 1e-9
    levels = (np.arange(100) + 0.5) / 100
    grid, stored = np.quantile(values, np.r_[0, levels, 1]), np.quantile(means, levels)
    # At a high MI a hundred means would leave gaps, which a slight blur closes.
    blur = max(spread, 0.05)
    densities = np.mean(np.exp(-(((grid[:, None] - stored) / blur) ** 2) / 2), axis=1) / blur
    marginal = np.interp(values, grid, np.log(densities + 1e-300))
    pmi = -(((values - means) / spread) ** 2) / 2 - math.log(spread) - marginal
    return float(np.average(np.clip(pmi, -5, 3 - math.log(spread)), weights=folds.weights))


@dataclasses.dataclass(frozen=True, eq=False)
class Prediction:
    """The stacked `means` of some `learners`, which for a label are logits, and all that follows.

    A number's code is its means, the predicted sizes of their errors, and a lone input itself.
    """

    task: Task
    target: Target
    learners: Learners
    means: stacking.Stack

    @functools.cached_property
    def sizes(self) -> stacking.Stack:
        """The errors' sizes, from the inputs that pass screening for them. Mostly none does."""
        lengths = np.abs(self.means.errors[:, : self.target.size or None])
        sizes = np.log(lengths / (lengths.mean(axis=0) + 1e-30) + SIZE_OFFSET)
        task = dataclasses.replace(self.task, targets=standardised(sizes))
        learners: list[Learner] = [additive.fit]
        if len(additive.kept_by_all(task)) > 1:
            learners.append(smooth.SCREENED)
            if trees.SHALLOW in self.learners:
                learners.append(trees.SHALLOW)
        return stacking.stack(task, list(filter(None, (learner(task) for learner in learners))))

    @property
    def _lone(self) -> list[int]:
        is_lone = len(self.task.design.originals) == 1 and self.target.size == 1
        return [0] if is_lone and not self.target.is_label else []

    def code(self, *, seen: bool = False) -> np.ndarray:
        """Each row's, from the fold that held it out, or from one that has `seen` it."""
        stacks = [self.means] if self.target.is_label else [self.means, self.sizes]
        outputs = [stack.seen if seen else stack.outputs for stack in stacks]
        return np.hstack([*outputs, self.task.design.values[:, self._lone]])

    def coder(self, fold: int) -> Map:
        """One fold's map from the design to the code."""
        if self.target.is_label:
            return stacking.as_map([self.means], fold)
        both = stacking.as_map([self.means, self.sizes], fold)
        if not self._lone:
            return both
        return Ensemble.side_by_side([both, Columns(self._lone, {}, {})], len(both.bias) + 1)

    @functools.cached_property
    def location_scale(self) -> Map:
        """From the code to the numbers' means, and then the logs of their spreads."""
        errors = self.means.errors[:, : self.target.size]
        return noise.spreads(self.task.folds, errors, self.code(), len(self.means.bias))

    @property
    def standardised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The means, the logs of the spreads, and the errors in units of their spread."""
        means, log_spreads = np.hsplit(self.location_scale(self.code())[0], 2)
        errors = self.means.errors[:, : self.target.size] * np.exp(-log_spreads)
        return means, log_spreads, errors / np.sqrt(np.mean(errors**2, axis=0) + 1e-30)

    @property
    def is_at_its_limit(self) -> bool:
        """Whether what is left of a number may be the learners' own error, and no noise."""
        if self.target.is_label or all(column.has_few_values for column in self.target.columns):
            return False
        return np.var(self.means.errors[:, : self.target.size or None], axis=0).min() < _FINEST

    @property
    def has_varying_spread(self) -> bool:
        """Whether the predicted sizes correlate with the real ones by three standard errors."""
        return bool(self.sizes.outputs.std(axis=0).max() * math.sqrt(self.task.folds.draws) > 3)

    @functools.cached_property
    def plain_noise(self) -> Noise:
        """Class chances, or a density of numbers."""
        folds, code = self.task.folds, self.code()
        if self.target.is_label:
            return noise.of_classes(folds, self.target, code)
        return noise.location_scale(folds, self.target, code, self.location_scale)

    @functools.cached_property
    def ordered_noise(self) -> Noise:
        used = len(self.means.bias) + 1
        return noise.ordered(self.task.folds, self.target.columns[0], self.code(), used)

    def _noise_models(self) -> Iterator[Noise]:
        yield self.plain_noise
        folds, code, size = self.task.folds, self.code(), len(self.means.bias)
        column, *others = self.target.columns
        if self.target.is_label or others:
            return
        if not column.is_continuous or ties.is_coarse(column.counts):
            yield self.ordered_noise
        for place in [0, size, *[size + 1] * len(self._lone)]:
            is_label = place > size and not self.task.design.size
            summary = Column(code[:, place], "label" if is_label else "number")
            if summary.levels > 1:
                fitted = scalar_pair.fit(summary, column, folds.fold, folds.groups)
                if fitted.choice:
                    yield noise.table(summary, column, fitted, place)

    def _scored(self, model: Noise) -> Scores:
        codes = self.code(), self.code(seen=True)
        return model.scores(self.task.folds, self.target.filled, *codes)

    @functools.cached_property
    def _best(self) -> tuple[Noise, Scores | None]:
        if len(models := list(self._noise_models())) == 1:
            return models[0], None
        scored, weights = (
            zip(models, map(self._scored, models), strict=True),
            self.task.folds.weights,
        )
        return max(scored, key=lambda option: np.nan_to_num(option[1].held_out @ weights))

    @property
    def noise(self) -> Noise:
        return self._best[0]

    @functools.cached_property
    def scores(self) -> Scores:
        return self._best[1] or self._scored(self.noise)

    @property
    def held_out(self) -> float:
        return float(np.average(self.scores.held_out, weights=self.task.folds.weights))

    def lead_over(self, other: Prediction) -> float:
        """About the nats by which its means are better, were the errors Gaussian."""
        if self.target.is_label:
            return self.held_out - other.held_out
        theirs, ours = (each.means.errors.T @ each.means.errors for each in (other, self))
        ridge = 1e-9 * np.diag(np.diag(theirs) + 1e-30)
        return float(np.linalg.slogdet(theirs + ridge)[1] - np.linalg.slogdet(ours + ridge)[1]) / 2

    def scorer(
        self, fold: int, model: Noise | None = None, stored: np.ndarray | None = None
    ) -> Scorer:
        """Of the design and the target's filled values, by default with the best noise model.

        Two predictions of one target can be made to take their marginals over the same rows.
        """
        trouble = next((member.trouble for member in self.means.members if member.trouble), None)
        scorer = (model or self.noise).scorer(fold)
        density = scorer.density
        if stored is not None and isinstance(density, OverRows):
            xi, eta = scorer.map_x(self.code()[stored]), scorer.map_y(self.target.filled[stored])
            density = dataclasses.replace(density, rows_x=xi[0], rows_y=eta[0])
        scorer = scorer.behind([self.coder(fold), Chain()])
        return dataclasses.replace(scorer, density=density, trouble=trouble)
