"""What a learner is asked to predict, and what it hands back."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from mienf_tf import flows
from mienf_tf.families.learners import patterns
from mienf_tf.flows.internal import Ensemble, OneHot, Patches, Summary
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features, Transform, transformed
from mienf_tf.selection.folds import FOLDS, CrossValidation

# A wide side enters through this many principal components at most. An image's patterns get some.
_COMPONENTS, _OF_PATTERNS = 256, 160
_PROBED_ROWS, _PATTERN_ROWS = 10_000, 3000


@dataclasses.dataclass(frozen=True)
class Inputs:
    """A `side` as a plain matrix of `values`, and the `flow` that makes them."""

    side: Features
    flow: flows.Flow
    values: np.ndarray

    @classmethod
    def of(cls, side: Features, cv: CrossValidation) -> Inputs:
        side = side.origin.exact if side.origin and side.origin.exact else side
        if side.is_wide:
            numbers = _shortened(side, cv)
        else:
            numbers = warps.tamed(side.numbers) if side.size else flows.Chain()
        flow = flows.Chain([side.lift(numbers), OneHot(side.levels)])
        flow.build((None, side.width))
        return cls(side, flow, transformed(flow, side.values)[0])

    @property
    def label(self) -> str:
        """What a candidate's name says of these inputs."""
        return "patterns + " * any(
            isinstance(layer, Patches) for layer in self.flow._flatten_layers()
        )

    def within(self, transform: Transform, place: int) -> Transform:
        """With x (0) or y (1) read as these inputs, so that no fold computes them again."""
        own, sides = [*transform.flows], [transform.x, transform.y]
        own[place], sides[place] = self.flow, Features(self.values)
        return Transform(transform.name, (own[0], own[1]), sides[0], sides[1], transform.log_det)


def _shortened(side: Features, cv: CrossValidation) -> flows.Flow:
    """Principal components: of the numbers, and for an image of its patterns too."""
    numbers = side.numbers[:: 1 + len(side.values) // _PROBED_ROWS]
    pixels = bool(side.origin and side.origin.pixels)
    convolution = patterns.encoder(side, cv.rng(22), cv.settings.effort.budget)
    if convolution is None:
        return _components(numbers, _COMPONENTS, pixels=pixels)
    found = transformed(convolution, numbers[:_PATTERN_ROWS])[0]
    plain = _components(numbers, _COMPONENTS - _OF_PATTERNS, pixels=True)
    convolved = _components(found, _OF_PATTERNS, pixels=True)
    size = plain.latent_size + convolved.latent_size
    return Ensemble([plain, flows.Chain([convolution, convolved])], size)


def _components(numbers: np.ndarray, count: int, *, pixels: bool) -> Summary:
    shape = Manifold(numbers, pixels=pixels)
    # The largest component gets a spread of 1, like a table's column.
    axes = shape.axes[:, :count] / math.sqrt(shape.variances[0])
    return Summary.line(axes, -shape.loc @ axes)


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """`targets` are standardised numbers or, if `is_label`, one label written one-hot.

    Learners train on 1 / 2^`level` of each fold's training rows.
    """

    cv: CrossValidation
    inputs: Inputs
    targets: np.ndarray
    is_label: bool
    level: int = 0

    @property
    def folds(self) -> range:
        return range(self.level * FOLDS, (self.level + 1) * FOLDS)

    @functools.cached_property
    def classes(self) -> np.ndarray:
        return self.targets.argmax(axis=1)

    def training_rows(self, fold: int) -> tuple[np.ndarray, np.ndarray]:
        """Inputs and targets. A class that they lack gets one average row, so all have a chance."""
        rows = self.cv.training(fold)
        inputs = self.inputs.values[rows]
        if not self.is_label:
            return inputs, self.targets[rows]
        lacking = np.setdiff1d(range(self.targets.shape[1]), self.classes[rows])
        average = np.tile(inputs.mean(axis=0), (len(lacking), 1))
        return np.vstack([inputs, average]), np.r_[self.classes[rows], lacking]


@dataclasses.dataclass(frozen=True)
class Fitted:
    """Each row's means or logits from the fold that held it out, and each fold's flow."""

    outputs: np.ndarray
    flow: Callable[[int], flows.Flow]
    trouble: str | None = None


Learner = Callable[[Task], Fitted]
