"""Closed-form candidates with a mixture base, whose size is chosen on held-out rows."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.data import limits
from mienf_tf.numerics import em
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import FOLDS, SMALL_SAMPLE, CrossValidation, Features, Transform

# A view that trails another by this many nats at the same size does not catch up.
_TRAILING = 0.02
# Rows times the MI that a mixture may blur away: about what a few more parts would cost.
_UNSEEN_DETAIL = 30.0
# A larger mixture must gain this much, in nats, to count as an improvement.
_WORTHWHILE = 0.001
# Above this many parts, a second start from k-means seldom wins and doubles the cost.
_RESTART_LIMIT = 8
# A fold that trails another by this many nats, besides noise, is stuck, and gets more starts.
_STUCK, _RETRIES = 0.03, 6
# Fewer rows than this in a part, on average, fit nothing.
_ROWS_PER_PART = 12
_TINY_SAMPLE = 600


@dataclasses.dataclass
class _Shared:
    """What the folds tell each other of each rung."""

    #: The kind of start that won in the first fold to try them all.
    winners: dict[int, int] = dataclasses.field(default_factory=dict)
    #: The highest mean log-density that any has reached on its training rows.
    reached: dict[int, float] = dataclasses.field(default_factory=dict)


class _Ladder:
    """One fold's mixtures: the first has a part for each stratum, and each rung doubles them."""

    def __init__(
        self, cv: CrossValidation, view: Transform, strata: np.ndarray, shared: _Shared, fold: int
    ) -> None:
        self.cv, self.view, self.strata, self.fold = cv, view, strata, fold
        self.winners, self.reached = shared.winners, shared.reached
        self.sides = [side for side in (cv.given, view.x, view.y) if side is not None]
        self.rows = self._rows(self.sides, cv.fold != fold)
        self.rungs: list[em.Components] = []

    def _rows(
        self, sides: list[Features], chosen: np.ndarray, like: em.Rows | None = None
    ) -> em.Rows:
        return em.Rows([(side.values[chosen], side.levels) for side in sides], like)

    @property
    def poolings(self) -> list[float]:
        """How hard a part's covariance may lean on the pooled one, in rows."""
        size = self.rows.size
        return [
            em.LIGHT_POOLING,
            *([3.0 * size, 30.0 * size, 1e6] if size > 2 or self.rows.levels else []),
        ]

    def rung(self, height: int) -> em.Components:
        while len(self.rungs) <= height:
            self.rungs.append(self._next(self.cv.rng(self.fold, len(self.rungs))))
        return self.rungs[height]

    def _next(self, rng: np.random.Generator) -> em.Components:
        if not self.rungs:
            return em.maximise(self.rows, self._first_shares(), em.LIGHT_POOLING)
        height, count = len(self.rungs), 2 * len(self.rungs[-1].log_shares)
        kinds = [functools.partial(em.split, self.rungs[-1], rng)]
        if count <= _RESTART_LIMIT and not self.strata.any():
            kinds.append(functools.partial(em.clustered, self.rows, count, rng))
        if self.cv.rows <= SMALL_SAMPLE and self.rows.size == 2 and not self.strata.any():
            # With few rows, EM does not find its way along a curve unless it starts there.
            kinds += [functools.partial(em.sliced, self.rows, count, c) for c in range(2)]
        if len(kinds) == 1 or height in self.winners:
            shares = kinds[self.winners.get(height, 0)]()
        else:
            tried = [em.fit(self.rows, kind(), rounds=12).assign(self.rows) for kind in kinds]
            winner = int(np.argmax([log_density.mean() for log_density, _ in tried]))
            shares = tried[winner][1]
            if self.rows.size == 2 and self.cv.rows > _TINY_SAMPLE:
                self.winners[height] = winner
        fit = functools.partial(em.fit, self.rows, rounds=self.cv.settings.effort.em_rounds)
        if len(kinds) == 1:
            return fit(shares)
        starts = itertools.islice(itertools.cycle(kinds), _RETRIES)
        return self._unstuck(fit(shares), (fit(kind()) for kind in starts))

    def _unstuck(self, first: em.Components, retries: Iterator[em.Components]) -> em.Components:
        """Retries until this fold fits about as well as the others: one bad start costs a fifth."""
        height, jacobian = len(self.rungs), np.log(np.diag(self.rows.frame)).sum()
        reached = self.reached.get(height, -np.inf)
        best, highest = first, -np.inf
        for parts in itertools.chain([first], retries):
            if (score := parts.assign(self.rows)[0].mean() + jacobian) > highest:
                best, highest = parts, score
            if highest > reached - _STUCK - np.sqrt(2 * self.rows.size / self.rows.count):
                break
        self.reached[height] = max(reached, highest)
        return best

    def _first_shares(self) -> np.ndarray:
        strata = self.strata[self.cv.fold != self.fold]
        return (strata == np.unique(strata)[:, None]).astype(float)

    def pooled(self, height: int, pooling: float) -> em.Components:
        parts = self.rung(height)
        if pooling == em.LIGHT_POOLING:
            return parts
        shares = parts.assign(self.rows)[1] if height else self._first_shares()
        return em.maximise(self.rows, shares, pooling)

    @functools.cached_property
    def _held_out(self) -> tuple[em.Rows, em.Rows]:
        """The held-out rows, and their `given` alone."""
        chosen = self.cv.fold == self.fold
        return self._rows(self.sides, chosen, self.rows), self._rows(
            self.sides[:1], chosen, self.rows
        )

    def score(self, parts: em.Components) -> float:
        """The held-out log-density of the pair given `given`, or of labels given the rest."""
        rows, given = self._held_out
        total = parts.assign(rows)[0]
        if self.cv.is_classification:
            target = self.view.x if self.view.y.size else self.view.y
            owners = [side for side in self.sides for _ in side.levels]
            tables = zip(parts.log_tables, owners, strict=True)
            others = [table * (owner is not target) for table, owner in tables]
            total -= dataclasses.replace(parts, log_tables=others).assign(rows)[0]
        elif self.cv.given is not None:
            total -= parts.assign(given)[0]
        return float(total.mean())


def stratifications(cv: CrossValidation) -> list[np.ndarray]:
    """Ways to start: with one part, or with one for each combination of some sides' labels."""
    known = [] if cv.given is None else [cv.given.codes]
    found = {b"": np.zeros(cv.rows, int)}
    for sides in ([cv.x], [cv.y], [cv.x, cv.y]):
        codes = np.hstack([*known, *(side.codes for side in sides)])
        if codes.shape[1] and (len(sides) == 1 or cv.x.size + cv.y.size):
            strata = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
            if 1 < strata.max() + 1 <= min(limits.MAX_CLASSES, cv.rows / 2):
                found[strata.tobytes()] = strata
    return list(found.values())


def mixtures(cv: CrossValidation, strata: np.ndarray) -> Iterator[Candidate]:
    """The best size in each view. A later view is dropped as soon as it trails at equal size."""
    to_match: list[float] = []
    for view in cv.views:
        ladder = functools.cache(functools.partial(_Ladder, cv, view, strata, _Shared()))
        scores = _climb(cv, view, ladder, to_match)
        best = 0
        for height, (score, _) in enumerate(scores):
            best = height if score > scores[best][0] + _WORTHWHILE else best
        if cv.settings.agreed(scores[best][0] > max(to_match, default=-np.inf) - _TRAILING):
            rung, pooling = (cv.settings.agreed(v) for v in (best, scores[best][1]))
            yield _candidate(cv, view, ladder, int(rung), pooling)
        to_match = [score for score, _ in scores]


def _climb(
    cv: CrossValidation, view: Transform, ladder: Callable[[int], _Ladder], to_match: list[float]
) -> list[tuple[float, float]]:
    """Each rung's held-out score and best pooling, until several in a row fail to improve."""
    effort = cv.settings.effort
    folds = min(-(-effort.judging_rows * FOLDS // cv.rows), FOLDS)
    judges = [ladder(fold) for fold in range(folds)]
    size, first = judges[0].rows.size, len(judges[0].rung(0).log_shares)
    # Curves in few dimensions need many parts, and there parts are cheap.
    most = max(effort.parts * (2 if size <= 4 else 1), 2 * first)
    most = min(most, cv.rows // max(_ROWS_PER_PART, size))
    if not size and first > 1:
        most = first  # a part for each stratum fits any table of labels
    jacobian = 0.0 if cv.is_classification else view.log_det[cv.fold < folds].mean()

    # The estimate is corrected for a fit's noise but not for its bias, so a part need earn only
    # half of what its weights cost. In many dimensions that correction is too rough to lean on.
    weights = (size + 1) * (size + 2) / 2 if size <= 4 and not cv.has_labels else 0
    refund = weights / (4 * judges[0].rows.count)

    def score(height: int, pooling: float) -> float:
        held_out = np.mean([judge.score(judge.pooled(height, pooling)) for judge in judges])
        return float(held_out + jacobian + refund * (first << height))

    # In a small sample the gain from a size can hide in the noise, so one more may fail.
    patience = effort.patience + (cv.rows <= _TINY_SAMPLE)
    scores: list[tuple[float, float]] = []
    best, failures = -np.inf, 0
    while True:
        height = len(scores)
        cv.settings.progress(f"Fitting a mixture of {first << height} parts")
        scores.append(max((score(height, pooling), pooling) for pooling in judges[0].poolings))
        now = scores[-1][0]
        best, failures = (now, 0) if now > best + _WORTHWHILE else (best, failures + 1)
        trails = 2 <= height < len(to_match) and now < to_match[height] - _TRAILING
        if trails or first << (height + 1) > most or failures >= patience + (height < 2):
            return scores


def _candidate(
    cv: CrossValidation,
    view: Transform,
    ladder: Callable[[int], _Ladder],
    height: int,
    pooling: float,
) -> Candidate:
    def make(fold: int) -> Layers:
        fitted = ladder(fold).pooled(height, pooling)
        base = bases.Mixture(
            parts=len(fitted.log_shares),
            levels_x=view.x.levels,
            levels_y=view.y.levels,
            levels_given=cv.given.levels if cv.given else (),
        )
        base._started_at(**base._weights_of(fitted))
        detection_limit = _UNSEEN_DETAIL * bool(view.numbers.size) * cv.design_effect / cv.rows
        return Layers(flows.Chain(), flows.Chain(), base, detection_limit=detection_limit)

    parts = len(ladder(0).rung(height).log_shares)
    return Candidate(cv, view, f"mixture of {parts}", view.name, make)
