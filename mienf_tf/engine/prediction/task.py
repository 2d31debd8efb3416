"""What a learner is asked to predict, and what it hands back."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.prediction.folds import Folds, Split
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.scorers.maps import Map


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """`targets` are standardised numbers or, if `is_label`, one label written one-hot."""

    folds: Folds
    design: Design
    targets: np.ndarray
    is_label: bool = False
    halvings: int = 0

    @property
    def splits(self) -> list[Split]:
        return [Split(fold, self.halvings) for fold in range(limits.FOLDS)]

    @functools.cached_property
    def prior(self) -> np.ndarray:
        """The classes' overall log-shares, to which learners add their logits."""
        return np.log(np.average(self.targets, axis=0, weights=self.folds.weights) + 1e-12)

    def fitted(self, maps: Sequence[Map], trouble: str | None = None) -> Fitted:
        outputs, seen = np.zeros((2, *self.targets.shape))
        for fold, predictor in enumerate(maps):
            held_out, following = self.folds.held_out(fold), self.folds.held_out(fold + 1)
            rows = held_out | following
            found = predictor.in_pieces(self.design.values[rows])[0]
            outputs[held_out], seen[following] = found[held_out[rows]], found[following[rows]]
        return Fitted(outputs, seen, maps, trouble)


@dataclasses.dataclass(frozen=True)
class Fitted:
    """Each fold's map of the design, to means or logits.

    A row's `outputs` are from the fold that held it out, and `seen` from the fold before that.
    """

    outputs: np.ndarray
    seen: np.ndarray
    maps: Sequence[Map]
    trouble: str | None = None


#: It gives None if it has nothing to read, or nothing that another learner has not read.
Learner = Callable[[Task], Fitted | None]
