"""Closed-form candidates with a mixture base, whose size is chosen on held-out rows."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.families.mixture_ladder import TINY_SAMPLE, Ladder, Shared
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.transform import Transform
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer, Standing, sizes_from
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import cca
from mienf_tf.scorers.maps import Chain
from mienf_tf.scorers.mixture import Mixture
from mienf_tf.scorers.scorer import Overfitting, Scorer

# Rows times the MI that a mixture may blur away: about what a few more components would cost.
_UNSEEN_DETAIL = 30.0
# A larger mixture must gain this much, in nats, to count as an improvement.
_WORTHWHILE = 0.001
# Fewer rows than this in a component, on average, fit nothing.
_ROWS_PER_COMPONENT, _ROWS_PER_NUMBER = 12, 3
_PILOT_ROWS, _FEW_NUMBERS = 600, 4
# Besides its squared numbers, a component costs so many multiply-adds a row, and a label.
_COMPONENT_COST, _LABEL_COST = 100, 50


def _reads(cv: CrossValidation) -> bool:
    """One component without labels is the plain Gaussian, so there must be room for two."""
    room = cv.rows >= 2 * _ROWS_PER_NUMBER * (cv.x.size + cv.y.size)
    affordable = _affordable(cv) >= 8 * cv.settings.effort.em_rounds
    needed = cv.settings.base != "auto" or (cv.has_labels and not cv.has_wide_side)
    return cv.takes("mixture") and (needed or (room and affordable))


def _round_cost(cv: CrossValidation) -> float:
    """The multiply-adds of one component in one round of EM."""
    sides = [side for side in (*cv.sides, cv.given) if side is not None]
    size, labels = sum(side.size for side in sides), sum(len(side.levels) for side in sides)
    return cv.rows * (size**2 + _LABEL_COST * labels + _COMPONENT_COST)


def _affordable(cv: CrossValidation) -> float:
    """How many components the budget allows, for one round of EM on every fold."""
    return cv.settings.effort.budget / limits.FOLDS / _round_cost(cv)


def _stratifications(cv: CrossValidation) -> list[np.ndarray]:
    """Ways to start: with one component, or one for each combination of some sides' labels."""
    known = [] if cv.given is None else [cv.given.codes]
    found = {b"": np.zeros(cv.rows, int)}
    for sides in ([cv.x], [cv.y], [cv.x, cv.y]):
        codes = np.hstack([*known, *(side.codes for side in sides)])
        if codes.shape[1] and (len(sides) == 1 or cv.x.size + cv.y.size):
            strata = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
            rows_each = (
                2 if codes.shape[1] == 1 or not cv.x.size + cv.y.size else _ROWS_PER_COMPONENT
            )
            if (
                1
                < strata.max() + 1
                <= min(limits.MAX_CLASSES, cv.rows / rows_each, _affordable(cv))
            ):
                found[strata.tobytes()] = strata
    return list(found.values())


def offers(cv: CrossValidation) -> Iterator[Offer]:
    for strata in _stratifications(cv) if _reads(cv) else ():
        yield _offer(cv, strata)


def _offer(cv: CrossValidation, strata: np.ndarray) -> Offer:
    """Mixtures that start with a component for each stratum. The first size picks a transform."""
    sides = [side for side in (*cv.sides, cv.given) if side is not None]
    sizes = sizes_from(cv, max(_PILOT_ROWS, 25 * sum(side.size for side in sides)))

    def candidate(search: Standing) -> Candidate:
        climb = functools.cache(functools.partial(_Climb, cv, strata))
        transform = max(cv.transforms, key=lambda transform: climb(transform, sizes[0]).likelihood)
        return Candidate(
            cv, transform, transform.name, lambda s: climb(transform, s.halvings).scorer(s.fold)
        )

    # A climb fits some 32 components in all, or 128 in few dimensions. Each round of EM also has
    # an overhead for each column.
    components = max(128 if sum(side.size for side in sides) <= _FEW_NUMBERS else 32, strata.max())
    rounds, overhead = cv.settings.effort.em_rounds, (4 + sum(s.width for s in sides)) / 2000
    each_fold = rounds * (components * _round_cost(cv) / 4e9 + overhead)
    return Offer(Cost(each_fold * _judging_folds(cv), 0.1), candidate, sizes)


def _judging_folds(cv: CrossValidation) -> int:
    return min(-(-cv.settings.effort.judging_rows * limits.FOLDS // cv.rows), limits.FOLDS)


class _Climb:
    """Doubles the components, for as long as held-out rows gain, at one number of rows."""

    def __init__(
        self, cv: CrossValidation, strata: np.ndarray, transform: Transform, halvings: int
    ) -> None:
        self._cv, self._transform, shared = cv, transform, Shared()
        self._ladder = functools.cache(
            lambda fold: Ladder(cv, transform, strata, shared, Split(fold, halvings))
        )
        self._judges = [self._ladder(fold) for fold in range(1 if halvings else _judging_folds(cv))]
        self._rows, self._first = self._judges[0].rows, len(self._judges[0].rung(0).log_shares)
        # In a small sample the gain from a size can hide in the noise, so one more may fail.
        patience = cv.settings.effort.patience + (self._rows.count <= TINY_SAMPLE)
        self._height, (highest, self._pooling) = 0, self._best_pooling(0)
        height = 1
        while self._first << height <= self._most and height <= max(
            self._height + patience, patience + 1
        ):
            cv.settings.clock.tick(f"Fitting a mixture of {self._first << height}")
            score, pooling = self._best_pooling(height)
            if score > highest + _WORTHWHILE:
                self._height, highest, self._pooling = height, score, pooling
            height += 1
        #: The held-out score, comparable between transforms.
        self.likelihood = highest
        if not cv.is_classification:
            self.likelihood += np.log(np.diag(self._rows.frame)).sum()
            judged = np.isin(cv.fold, range(len(self._judges)))
            self.likelihood += np.average(
                transform.log_dets[judged].sum(axis=1), 0, cv.weights[judged]
            )

    @property
    def _most(self) -> float:
        cv, size = self._cv, self._rows.size
        if not size and self._first > 1:
            return self._first  # a component for each stratum fits any table of labels
        # Curves in few dimensions need many components, and there they are cheap.
        most = max(cv.settings.effort.components * (1 + (size <= _FEW_NUMBERS)), 2 * self._first)
        filled = self._rows.count / 0.8 // max(_ROWS_PER_COMPONENT, _ROWS_PER_NUMBER * size)
        return min(most, filled, _affordable(cv) / cv.settings.effort.em_rounds)

    def _best_pooling(self, height: int) -> tuple[float, float]:
        """A rung's held-out score, and the pooling that earns it."""
        return max(
            (float(np.mean([j.score(j.pooled(height, pooling)) for j in self._judges])), pooling)
            for pooling in self._judges[0].poolings
        )

    def scorer(self, fold: int) -> Scorer:
        cv, ladder = self._cv, self._ladder(fold)
        sides, count = (cv.given, *self._transform.sides), self._first << self._height
        numbers = [side.size if side else 0 for side in sides]
        labels = [len(side.levels) if side else 0 for side in sides]
        density = Mixture.of(ladder.pooled(self._height, self._pooling), numbers, labels)
        # Each component is a Gaussian fitted to its own rows, whose overfitting is known.
        members, has_numbers = (
            max(ladder.rows.count // count, 3 * ladder.rows.size),
            any(numbers[1:]),
        )
        theory = Overfitting(
            cca.optimism(cv.x.size, cv.y.size, members),
            detection_limit=_UNSEEN_DETAIL / cv.draws if has_numbers else 0.0,
            smooths=count > 2 and cv.x.width * cv.y.width > 1 and has_numbers,
        )
        return Scorer(Chain(), Chain(), density, f"mixture of {count}", theory)
