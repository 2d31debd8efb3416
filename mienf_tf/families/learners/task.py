"""What a learner is asked to predict, and what it hands back."""

from __future__ import annotations

import dataclasses
import functools
import math
import weakref
from collections.abc import Callable, Sequence

import numpy as np

from mienf_tf.data.rows import FOLDS
from mienf_tf.families.learners import patterns
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.maps import Blocks, Chain, Linear, Map, OneHot
from mienf_tf.scorers.regressions import Ensemble, Network
from mienf_tf.search.folds import CrossValidation, Split
from mienf_tf.search.queue import sizes_from

# A wide side enters through this many principal components at most. An image's patterns get some.
_COMPONENTS, _OF_PATTERNS = 256, 160
_PATTERN_ROWS = 3000

_prepared: weakref.WeakKeyDictionary[Features, Inputs] = weakref.WeakKeyDictionary()


def sizes(cv: CrossValidation) -> list[int]:
    """A learner's forecast needs a quarter of its rows, unless they are too few to fit anything."""
    has_curve = cv.rows >= 100 and cv.groups.labels.max() >= 4 * FOLDS
    return sorted({*sizes_from(cv, 2000), 2 * has_curve}, reverse=True)


def exact(side: Features) -> Features:
    """Learners need no density, so they read ties as they are."""
    return (side.origin and side.origin.exact) or side


@dataclasses.dataclass(frozen=True)
class Inputs:
    """A side as a plain matrix of `values`, and the `map` that makes them.

    The first so many are the side's own `numbers`, and each run in `blocks` is one column's.
    """

    map: Map
    values: np.ndarray
    numbers: int
    blocks: Sequence[int]
    is_wide: bool
    #: What a candidate's name says of these inputs.
    name: str = ""

    @classmethod
    def of(cls, side: Features, cv: CrossValidation) -> Inputs:
        """Worked out once for a side, however many families ask."""
        if side not in _prepared:
            if not side.is_wide:
                whole, name = _tamed(side), ""
            else:
                first, name = _shortened(side, cv)
                whole = Chain([side.lift(first), OneHot(side.levels)])
            values = whole.in_pieces(side.values)[0]
            numbers = 0 if side.is_wide else side.size
            blocks = [values.shape[1] - sum(side.levels)] if side.is_wide else [1] * numbers
            blocks += side.levels
            _prepared[side] = cls(whole, values, numbers, blocks, side.is_wide, name)
        return _prepared[side]


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)


def width(side: Features) -> int:
    """How many inputs a side makes."""
    return (min(side.size, _COMPONENTS) if side.is_wide else side.size) + sum(side.levels)


def _tamed(side: Features) -> Map:
    """Standardised numbers, and one-hot labels. A gap is a label and a typical number."""
    hot = OneHot(side.levels)
    if not side.gaps:
        return Chain([side.lift(warps.tamed(side.numbers)), hot])
    filling, starts = np.eye(side.size + sum(side.levels)), side.size + np.cumsum([0, *side.levels])
    for number, label in side.gaps.items():
        is_gap, values = side.codes[:, label] == 0, side.numbers[:, number]
        if 0 < is_gap.sum() < len(is_gap):
            filling[starts[label], number] = np.median(values[~is_gap]) - np.median(values[is_gap])
    taming = warps.tamed(side.one_hot() @ filling[:, : side.size])
    tamed = Blocks([taming, Chain()], [side.size, sum(side.levels)])
    return Chain([hot, Linear(filling, np.zeros(len(filling))), tamed])


def _shortened(side: Features, cv: CrossValidation) -> tuple[Map, str]:
    """Principal components: of the numbers, and for an image of its patterns too."""
    convolution = patterns.encoder(side, cv.rng(22), cv.settings.effort.budget)
    if convolution is None:
        return _components(side.manifold, _COMPONENTS), ""
    plain = _components(side.manifold, _COMPONENTS - _OF_PATTERNS)
    found = convolution.encode(side.numbers[:: -(-len(side.values) // _PATTERN_ROWS)])
    convolved = _components(Manifold(found, pixels=True), _OF_PATTERNS)
    size = sum(each.weights[0].shape[1] for each in (plain, convolved))
    return Ensemble.side_by_side([plain, Chain([convolution, convolved])], size), "patterns + "


def _components(shape: Manifold, count: int) -> Network:
    # The largest component gets a spread of 1, like a table's column.
    axes = shape.axes[:, :count] / math.sqrt(shape.variances[0])
    return Network.linear(axes, -shape.loc @ axes)


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """`targets` are standardised numbers or, if `is_label`, one label written one-hot."""

    cv: CrossValidation
    inputs: Inputs
    targets: np.ndarray
    is_label: bool
    halvings: int = 0

    @property
    def splits(self) -> list[Split]:
        return [Split(fold, self.halvings) for fold in range(FOLDS)]

    @functools.cached_property
    def prior(self) -> np.ndarray:
        """The classes' overall log-shares, to which learners add their logits."""
        return np.log(np.average(self.targets, axis=0, weights=self.cv.weights) + 1e-12)

    def fitted(self, maps: Sequence[Map], trouble: str | None = None) -> Fitted:
        outputs = np.empty(self.targets.shape)
        for fold, predictor in enumerate(maps):
            rows = self.cv.held_out(fold)
            outputs[rows] = predictor(self.inputs.values[rows])[0]
        return Fitted(outputs, maps, trouble)


@dataclasses.dataclass(frozen=True)
class Fitted:
    """Each row's means or logits from the fold that held it out, and each fold's map."""

    outputs: np.ndarray
    maps: Sequence[Map]
    trouble: str | None = None


Learner = Callable[[Task], Fitted]
