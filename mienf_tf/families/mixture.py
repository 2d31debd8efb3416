"""Closed-form candidates with a mixture base, whose size is chosen on held-out rows."""

from __future__ import annotations

import functools

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.data import limits
from mienf_tf.families.mixture_ladder import TINY_SAMPLE, Ladder, Shared
from mienf_tf.numerics import cca
from mienf_tf.preprocessing.features import Transform
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import FOLDS, CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

# A transform that trails another by this many nats at the same size does not catch up.
_TRAILING = 0.02
# Rows times the MI that a mixture may blur away: about what a few more components would cost.
_UNSEEN_DETAIL = 30.0
# A larger mixture must gain this much, in nats, to count as an improvement.
_WORTHWHILE = 0.001
# Fewer rows than this in a component, on average, fit nothing.
_ROWS_PER_COMPONENT, _ROWS_PER_NUMBER = 12, 3
_PILOT_COMPONENTS, _FEW_NUMBERS = 8, 4
# Besides its squared numbers, a component costs so many multiply-adds a row, and a label.
_COMPONENT_COST, _LABEL_COST = 100, 50


def reads(cv: CrossValidation) -> bool:
    """One component without labels is the plain Gaussian, so there must be room for two."""
    room = cv.rows >= 2 * _ROWS_PER_NUMBER * (cv.x.size + cv.y.size)
    affordable = _affordable(cv) >= _PILOT_COMPONENTS * cv.settings.effort.em_rounds
    needed = cv.settings.base != "auto" or (cv.has_labels and not (cv.x.is_wide or cv.y.is_wide))
    return cv.takes("mixture") and (needed or (room and affordable))


def _affordable(cv: CrossValidation) -> float:
    """How many components the budget allows, for one round of EM on every fold."""
    sides = [side for side in (*cv.sides, cv.given) if side is not None]
    size, labels = sum(side.size for side in sides), sum(len(side.levels) for side in sides)
    each = cv.rows * FOLDS * (size**2 + _LABEL_COST * labels + _COMPONENT_COST)
    return cv.settings.effort.budget / each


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


class _Climb:
    """The ladders of all folds, under one transform and from one start."""

    def __init__(self, cv: CrossValidation, transform: Transform, strata: np.ndarray) -> None:
        self._cv, self._transform = cv, transform
        self._ladder = functools.cache(functools.partial(Ladder, cv, transform, strata, Shared()))
        folds = min(-(-cv.settings.effort.judging_rows * FOLDS // cv.rows), FOLDS)
        self._judges = [self._ladder(fold) for fold in range(folds)]
        self._first = len(self._judges[0].rung(0).log_shares)
        self._jacobian = 0.0 if cv.is_classification else transform.log_det[cv.fold < folds].mean()
        #: Each rung's held-out score and best pooling.
        self.scores: list[tuple[float, float]] = []
        self.candidate = functools.cache(self._candidate)

    @property
    def _most(self) -> float:
        cv, size = self._cv, self._judges[0].rows.size
        if not size and self._first > 1:
            return self._first  # a component for each stratum fits any table of labels
        # Curves in few dimensions need many components, and there they are cheap.
        most = max(
            cv.settings.effort.components * (2 if size <= _FEW_NUMBERS else 1), 2 * self._first
        )
        affordable = _affordable(cv) / cv.settings.effort.em_rounds
        return min(most, cv.rows // max(_ROWS_PER_COMPONENT, _ROWS_PER_NUMBER * size), affordable)

    def _score(self, height: int, pooling: float) -> float:
        rows = self._judges[0].rows
        # The estimate is corrected for a fit's noise but not for its bias, so a component need earn
        # only half of what its weights cost. That correction is too rough in many dimensions, and
        # with fewer than two rows a weight.
        few = rows.size <= _FEW_NUMBERS and not self._cv.has_labels
        weights = (self._first << height) * (rows.size + 1) * (rows.size + 2) / 2
        refund = few * min(weights, self._cv.rows / 2) / (4 * rows.count)
        held_out = np.mean([judge.score(judge.pooled(height, pooling)) for judge in self._judges])
        return float(held_out + self._jacobian + refund)

    @property
    def best(self) -> int:
        best = 0
        for height, (score, _) in enumerate(self.scores):
            best = height if score > self.scores[best][0] + _WORTHWHILE else best
        return best

    def size(self, height: int) -> int:
        return self._first << height

    @property
    def next_size(self) -> int:
        return self.size(len(self.scores))

    @property
    def is_over(self) -> bool:
        """Whether the next rung is too large, or several in a row have failed to improve."""
        # In a small sample the gain from a size can hide in the noise, so one more may fail.
        patience = self._cv.settings.effort.patience + (self._cv.rows <= TINY_SAMPLE)
        height = len(self.scores)
        return self.next_size > self._most or height - 1 - self.best >= patience + (height < 3)

    def climb(self, most: float, rival: _Climb | None = None) -> None:
        """Doubles up to `most` components, or until it trails a rival at the same size."""
        while not (height := len(self.scores)) or not (self.is_over or self.next_size > most):
            if (
                rival
                and 3 <= height <= len(rival.scores)
                and self._trails(rival, height - 1, height - 1)
            ):
                return
            self._cv.settings.progress(f"Fitting a mixture of {self.next_size}")
            poolings = self._judges[0].poolings
            self.scores.append(max((self._score(height, pooling), pooling) for pooling in poolings))

    def _trails(self, rival: _Climb, own: int, rivals: int) -> bool:
        return self.scores[own][0] < rival.scores[rivals][0] - _TRAILING

    def keeps_up_with(self, rival: _Climb) -> bool:
        return not self._trails(rival, self.best, rival.best)

    def _candidate(self, height: int) -> Candidate:
        cv, transform, count = self._cv, self._transform, self._first << height

        def make(fold: int) -> Layers:
            ladder = self._ladder(fold)
            fitted = ladder.pooled(height, self.scores[height][1])
            known = cv.given.levels if cv.given else ()
            base = bases.Mixture._of(fitted, transform.x.levels, transform.y.levels, known)
            # Each component is a Gaussian fitted to its own rows, whose overfitting is known.
            own_rows = max(ladder.rows.count // count, 3 * ladder.rows.size)
            optimism = cca.optimism(cv.x.size, cv.y.size, own_rows)
            unseen = _UNSEEN_DETAIL * bool(transform.numbers.size) / cv.draws
            return Layers(flows.Chain(), flows.Chain(), base, optimism, detection_limit=unseen)

        smooths = count > 2 and cv.x.width * cv.y.width > 1 and cv.x.size + cv.y.size > 0
        return Candidate(
            cv, transform, f"mixture of {count}", transform.name, make, smooths=smooths
        )


def propose(search: Standing, evaluate: Evaluate, under: Transform | None = None) -> None:
    """Mixtures `under` one transform, or else under the usual ones."""
    cv, transforms = search.cv, [under] if under else search.cv.transforms

    def enter(climb: _Climb, strata: np.ndarray, most: float) -> None:
        climb.climb(most)
        pilot, smaller = (climb.candidate(max(climb.best - less, 0)) for less in (0, 1))
        # If each doubling gains two thirds of the last, twice as much again is still to come.
        headroom = 2 * max(yardstick.score(pilot) - yardstick.score(smaller), 0.0)
        evaluate(pilot, then=functools.partial(go_on, climb, strata), headroom=headroom)

    def go_on(climb: _Climb, strata: np.ndarray) -> None:
        """A leader climbs to its top, and any other one rung at a time."""
        leads = search.best is climb.candidate(climb.best)
        if not climb.is_over:
            enter(climb, strata, np.inf if leads else climb.next_size)
            return
        for transform in transforms[1:]:
            other = _Climb(cv, transform, strata)
            other.climb(np.inf if leads else climb.size(climb.best), rival=climb)
            if other.keeps_up_with(climb):
                evaluate(other.candidate(other.best))

    # In few dimensions components are cheap, and a fine pattern shows no gain until there are many.
    most = (
        np.inf if cv.x.size + cv.y.size <= _FEW_NUMBERS and not cv.has_labels else _PILOT_COMPONENTS
    )
    for strata in _stratifications(cv):
        enter(_Climb(cv, transforms[0], strata), strata, most)
