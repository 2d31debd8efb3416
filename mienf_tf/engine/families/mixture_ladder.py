"""One fold's mixtures of doubling size, each started from the one before."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.preprocessing.transform import Transform
from mienf_tf.engine.search.folds import SMALL_SAMPLE, CrossValidation
from mienf_tf.numerics import em

# Above this many components, a second start from k-means seldom wins and doubles the cost.
_RESTART_LIMIT = 8
# A fold that trails another by this many nats, besides noise, is stuck, and gets more starts.
_STUCK, _RETRIES = 0.03, 6
TINY_SAMPLE = 480


@dataclasses.dataclass
class Shared:
    """What the folds tell each other of each rung."""

    #: The kind of start that won in the first fold to try them all.
    winners: dict[int, int] = dataclasses.field(default_factory=dict)
    #: The highest mean log-density that any has reached on its training rows.
    reached: dict[int, float] = dataclasses.field(default_factory=dict)


class Ladder:
    """The first rung has a component for each stratum, and each later one doubles them."""

    def __init__(
        self,
        cv: CrossValidation,
        transform: Transform,
        strata: np.ndarray,
        shared: Shared,
        split: Split,
    ) -> None:
        self.cv, self.transform, self.strata, self.split = cv, transform, strata, split
        self.winners, self.reached = shared.winners, shared.reached
        self.sides = [side for side in (cv.given, transform.x, transform.y) if side is not None]
        self._training = cv.training_rows(split)
        self.rows = self._rows(self.sides, self._training)
        self.rungs: list[em.Components] = []
        self._sums: dict[int, em.Sums] = {}

    def _rows(
        self, sides: list[Design], chosen: np.ndarray, like: em.Rows | None = None
    ) -> em.Rows:
        return em.Rows([(side.values[chosen], side.levels) for side in sides], like)

    @property
    def poolings(self) -> list[float]:
        """How hard a component's covariance may lean on the pooled one, in rows."""
        size = self.rows.size
        return [
            em.LIGHT_POOLING,
            *([3.0 * size, 30.0 * size, 1e6] if size > 2 or self.rows.levels else []),
        ]

    def rung(self, height: int) -> em.Components:
        while len(self.rungs) <= height:
            self.rungs.append(self._next(self.cv.rng(self.split.fold, len(self.rungs))))
        return self.rungs[height]

    def _next(self, rng: np.random.Generator) -> em.Components:
        if not self.rungs:
            return em.maximise(self.rows, self._first_responsibilities(), em.LIGHT_POOLING)
        height, count = len(self.rungs), 2 * len(self.rungs[-1].log_shares)
        kinds = [functools.partial(em.split, self.rungs[-1], rng)]
        if count <= _RESTART_LIMIT and not self.strata.any():
            kinds.append(functools.partial(em.clustered, self.rows, count, rng))
        if self.rows.count <= 0.8 * SMALL_SAMPLE and self.rows.size == 2 and not self.strata.any():
            # With few rows, EM does not find its way along a curve unless it starts there.
            kinds += [functools.partial(em.sliced, self.rows, count, c) for c in range(2)]
        if len(kinds) == 1 or height in self.winners:
            responsibilities = kinds[self.winners.get(height, 0)]()
        else:
            winner, responsibilities = em.race(self.rows, [kind() for kind in kinds], rounds=12)
            if self.rows.size == 2 and self.rows.count > TINY_SAMPLE:
                self.winners[height] = winner
        fit = functools.partial(em.fit, self.rows, rounds=self.cv.settings.effort.em_rounds)
        if len(kinds) == 1:
            return fit(responsibilities)
        starts = itertools.islice(itertools.cycle(kinds), _RETRIES)
        return self._unstuck(fit(responsibilities), (fit(kind()) for kind in starts))

    def _unstuck(self, first: em.Components, retries: Iterator[em.Components]) -> em.Components:
        """Retries until this fold fits about as well as the others: one bad start costs a fifth."""
        height, jacobian = len(self.rungs), np.log(np.diag(self.rows.frame)).sum()
        reached = self.reached.get(height, -np.inf)
        best, highest = first, -np.inf
        for components in itertools.chain([first], retries):
            if (score := components.assign(self.rows)[0].mean() + jacobian) > highest:
                best, highest = components, score
            if highest > reached - _STUCK - np.sqrt(2 * self.rows.size / self.rows.count):
                break
        self.reached[height] = max(reached, highest)
        return best

    def _first_responsibilities(self) -> np.ndarray:
        strata = self.strata[self._training]
        return (strata == np.unique(strata)[:, None]).astype(float)

    def pooled(self, height: int, pooling: float) -> em.Components:
        components = self.rung(height)
        if pooling == em.LIGHT_POOLING:
            return components
        if height not in self._sums:
            shares = components.assign(self.rows)[1] if height else self._first_responsibilities()
            self._sums[height] = em.Sums.of(self.rows, shares)
        return self._sums[height].maximised(pooling)

    @functools.cached_property
    def _held_out(self) -> tuple[em.Rows, em.Rows]:
        """The held-out rows, and their `given` alone."""
        chosen = self.cv.resampled(self.cv.held_out(self.split.fold))
        return self._rows(self.sides, chosen, self.rows), self._rows(
            self.sides[:1], chosen, self.rows
        )

    def score(self, components: em.Components) -> float:
        """The held-out log-density of the pair given `given`, or of labels given the rest."""
        rows, given = self._held_out
        total = components.assign(rows)[0]
        if self.cv.is_classification:
            target = self.transform.x if self.transform.y.size else self.transform.y
            is_other = np.array([side is not target for side in self.sides for _ in side.levels])
            others = components.log_table * is_other[rows.owners]
            total -= dataclasses.replace(components, log_table=others).assign(rows)[0]
        elif self.cv.given is not None:
            total -= components.assign(given)[0]
        return float(total.mean())
