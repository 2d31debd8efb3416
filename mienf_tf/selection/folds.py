"""The rows that candidates are fitted on, their folds, and fixed ways of viewing them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from mienf_tf.flows import Chain, Flow
from mienf_tf.flows._compose import on_numbers
from mienf_tf.preprocessing import warps
from mienf_tf.settings import Settings

FOLDS = 5
# Up to this many rows, every row is held out once, whatever the effort.
SMALL_SAMPLE = 2500


@dataclasses.dataclass(frozen=True)
class Features:
    """One side: numbers, then label codes that have `levels` values each."""

    values: np.ndarray
    levels: Sequence[int] = ()
    image: tuple[int, ...] | None = None

    @property
    def size(self) -> int:
        """How many numbers there are."""
        return self.values.shape[1] - len(self.levels)

    @property
    def numbers(self) -> np.ndarray:
        return self.values[:, : self.size]

    @property
    def codes(self) -> np.ndarray:
        return self.values[:, self.size :]

    @property
    def shaped(self) -> np.ndarray:
        """The rows as a model takes them."""
        return self.values.reshape(-1, *self.image) if self.image else self.values

    def columns(self, chosen: Sequence[int]) -> Features:
        """Some columns, in rising order."""
        levels = [self.levels[column - self.size] for column in chosen if column >= self.size]
        return Features(self.values[:, list(chosen)], levels)

    def beside(self, other: Features) -> Features:
        values = np.hstack([self.numbers, other.numbers, self.codes, other.codes])
        return Features(values, [*self.levels, *other.levels])

    def lift(self, flow: Flow) -> Flow:
        """A flow of the numbers as a flow of the whole side."""
        return on_numbers(flow, self.size, len(self.levels)) if self.size else Chain()


@dataclasses.dataclass(frozen=True)
class Transform:
    """Both sides after flows that all folds share. Each reads one side, so none invents MI."""

    name: str
    flows: tuple[Flow, Flow]
    x: Features
    y: Features
    log_det: np.ndarray

    def then(self, name: str, flow_x: Flow, flow_y: Flow) -> Transform:
        """This view followed by a flow of each side's numbers."""
        chains, sides, log_det = [], [], self.log_det
        for side, earlier, own in zip((self.x, self.y), self.flows, (flow_x, flow_y), strict=True):
            flow = side.lift(own)
            flow.build((None, side.values.shape[1]))
            values, change = flow.transform(side.values)
            chains.append(Chain([earlier, flow]))
            sides.append(dataclasses.replace(side, values=values.numpy()))
            log_det = log_det + change.numpy()
        return Transform(name, (chains[0], chains[1]), sides[0], sides[1], log_det)

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        return np.hstack([self.x.numbers, self.y.numbers])


@dataclasses.dataclass(frozen=True)
class CrossValidation:
    """`fold` says when each row is held out. `design_effect` rows count as one independent draw."""

    x: Features
    y: Features
    given: Features | None
    fold: np.ndarray
    design_effect: float
    settings: Settings

    @property
    def rows(self) -> int:
        return len(self.fold)

    @property
    def independent_share(self) -> float:
        """Too small to move an estimate, and enough that one outlier cannot."""
        return 0.01 / self.rows

    @property
    def has_labels(self) -> bool:
        return bool(self.x.levels or self.y.levels)

    @property
    def is_classification(self) -> bool:
        """Whether held-out PMI is a lower bound, and so the best judge: a side is all labels.

        With `given` it is none, since a model that ignores the confounder scores higher.
        """
        return self.given is None and any(s.levels and not s.size for s in (self.x, self.y))

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, 2, *stream])

    @functools.cached_property
    def raw(self) -> Transform:
        return Transform("raw", (Chain(), Chain()), self.x, self.y, np.zeros(self.rows))

    @functools.cached_property
    def affine(self) -> Transform:
        return self.raw.then("affine", *(warps.affine(side.numbers) for side in (self.x, self.y)))

    @functools.cached_property
    def warped(self) -> Transform:
        """Each column under its likeliest parametric map. It is `affine` if none helps."""
        found = [warps.likeliest(side.numbers, self.design_effect) for side in (self.x, self.y)]
        if not any(found):
            return self.affine
        x, y = (
            warp or warps.affine(s.numbers) for warp, s in zip(found, (self.x, self.y), strict=True)
        )
        return self.raw.then("warped", x, y)

    @property
    def views(self) -> list[Transform]:
        return [self.warped] if self.warped is self.affine else [self.warped, self.affine]


def grouped_folds(groups: np.ndarray, parts: int, rng: np.random.Generator) -> np.ndarray:
    """Deals whole groups of rows into `parts` piles, each drawn from all along the data."""
    _, group = np.unique(groups, return_inverse=True)
    rounds = -(-(group.max() + 1) // parts)
    return rng.permuted(np.tile(np.arange(parts), (rounds, 1)), axis=1).ravel()[group]
