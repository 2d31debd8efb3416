"""Which rows are independent draws, and how much each weighs."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from mienf_tf.data import limits
from mienf_tf.errors import TooFewRowsError
from mienf_tf.numerics.memory import Memory
from mienf_tf.options import Stream

_MIN_BLOCKS = 15
# A block is this many times as long as the memory, so that few of its rows lie near its edges.
# Blocks of half that length are the shortest that count as independent.
_BLOCK_TIMES = 6
# Steps whose past is known are held out in about so many blocks.
_BLOCKS_OF_STEPS = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Groups:
    """Rows of one group stay in one fold. `design_effect` is how many rows count as one draw."""

    labels: np.ndarray
    design_effect: float = 1.0
    serial: bool = False
    #: Whether the user said so, with `groups` or `order`.
    declared: bool = False
    #: Sampling weights with a mean of 1, unless all are equal. `design_effect` allows for them.
    weights: np.ndarray | None = None
    #: For a series, how many rows its memory lasts.
    span: float = 0.0

    @classmethod
    def in_blocks(cls, rows: int, memory: Memory) -> Groups:
        length = int(np.clip(_BLOCK_TIMES * memory.span, 2, max(rows // _MIN_BLOCKS, 2)))
        return cls(np.arange(rows) // length, memory.design_effect, serial=True, span=memory.span)

    @classmethod
    def of_steps(cls, rows: int) -> Groups:
        """Given enough of the past, each step's surprise is new, so each counts in full."""
        return cls(np.arange(rows) * _BLOCKS_OF_STEPS // rows, serial=True, declared=True)

    @property
    def draws(self) -> float:
        """The effective sample size."""
        return len(self.labels) / self.design_effect

    @property
    def is_short(self) -> bool:
        """Whether a series is so short for its memory that its blocks depend on each other."""
        shortest = int(_BLOCK_TIMES / 2 * self.span)
        return self.serial and int(np.bincount(self.labels).max()) < shortest

    @property
    def independent(self) -> np.ndarray:
        """Labels of groups that are independent, however few that makes them."""
        if not self.is_short:
            return self.labels
        count = max(int(len(self.labels) / (_BLOCK_TIMES / 2 * self.span)), 1)
        return np.arange(len(self.labels)) * count // len(self.labels)

    def of_rows(self, rows: np.ndarray) -> Groups:
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        return dataclasses.replace(self, labels=self.labels[rows], weights=weights)

    def weighted(self, weights: np.ndarray | None) -> Groups:
        """Unequal weights inflate a variance by their mean square (Kish, 1965)."""
        if weights is None or np.allclose(weights / weights.max(), 1, rtol=1e-12, atol=0):
            return self
        weights = np.maximum(weights / weights.max(), 1e-100)
        weights /= weights.mean()
        design_effect = self.design_effect * float(np.mean(weights**2))
        return dataclasses.replace(self, weights=weights, design_effect=design_effect)

    def dealt(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Deals whole groups into `count` piles, each drawn from all along the data."""
        _, group = np.unique(self.labels, return_inverse=True)
        rounds = -(-(group.max() + 1) // count)
        return rng.permuted(np.tile(np.arange(count), (rounds, 1)), axis=1).ravel()[group]

    @functools.cached_property
    def _folds(self) -> dict[int, np.ndarray]:
        return {}

    def folds(self, seed: int) -> np.ndarray:
        """When each row is held out."""
        if seed not in self._folds:
            fold = self.dealt(limits.FOLDS, Stream.FOLDS.rng(seed))
            if len(np.unique(fold)) < limits.FOLDS:
                raise TooFewRowsError(
                    "Too few independent rows are left to hold some out. Collect more."
                )
            self._folds[seed] = fold
        return self._folds[seed]
