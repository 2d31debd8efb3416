"""A way to fit a scorer to any split of the rows, and the scores that it has earned."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mienf_tf.data.rows import FOLDS, Groups
from mienf_tf.inference import interval, means
from mienf_tf.preprocessing.features import Transform
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search import goodness_of_fit
from mienf_tf.search.folds import SMALL_SAMPLE, CrossValidation, Split

if TYPE_CHECKING:
    from mienf_tf.search.queue import Offer

# A wide side counts as so many columns: about the length of its code.
_CODE = 16


@dataclasses.dataclass(frozen=True)
class Fit:
    """One split's scorer, on its held-out rows and on rows it has `seen`. Others are NaN."""

    scorer: Scorer
    held_out: np.ndarray
    seen: np.ndarray
    xi: np.ndarray
    eta: np.ndarray
    pmi: np.ndarray
    #: [rows, 2] log-densities of x and of y alone.
    log_marginals: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.flatnonzero(self.held_out | self.seen)

    @property
    def log_prob(self) -> np.ndarray:
        return self.pmi + self.log_marginals.sum(axis=1)

    def latents(self, rows: np.ndarray) -> np.ndarray:
        return np.hstack([self.xi[rows], self.eta[rows]])


@dataclasses.dataclass(frozen=True)
class Encoding:
    """What a candidate that reads a side through a code knows of its own losses."""

    #: Nats that an encoder from unlimited rows is expected to add.
    correction: float = 0.0
    #: Nats that it might add, if it learns slowly.
    ceiling: float = 0.0
    #: Whether what is left unexplained may be the code's own error, and not noise.
    at_its_limit: bool = False
    #: Nats lost by reading numbers as cells.
    coarseness: float = 0.0


def unknown_shortfall(candidate: Candidate) -> float:
    """For a fit that is known to be wrong: the size of a miss that would mislead."""
    return 0.1 * (1 + max(candidate.held_out, 0.0))


def tested_shortfall(candidate: Candidate) -> float:
    """A density that smooths can pass the test of fit, with a bias of a few times its variance."""
    if not candidate.passes_test_of_fit:
        return unknown_shortfall(candidate)
    return candidate.smooths * 2 * candidate.gap


def _usual_shortfall(candidate: Candidate) -> float:
    """A code can fit well, and have lost anything."""
    return (tested_shortfall if candidate.is_bijective else unknown_shortfall)(candidate)


@dataclasses.dataclass(eq=False)
class Candidate:
    """`make` fits a scorer of the sides behind `transform`. `flow` names its maps, for display."""

    cv: CrossValidation
    transform: Transform
    flow: str
    make: Callable[[Split], Scorer]
    _: dataclasses.KW_ONLY
    #: Work that builds on this candidate, once it has been fitted to all rows.
    follow_ups: Callable[[Candidate], Iterable[Offer]] = lambda candidate: ()
    #: How many nats another family may still find, if this one leads.
    shortfall: Callable[[Candidate], float] = _usual_shortfall
    encoding: Callable[[Candidate], Encoding] = lambda candidate: Encoding()
    #: The largest size so far, as halvings of the training rows. The queue lowers it.
    halvings: int = dataclasses.field(default=0, init=False)
    fits: dict[Split, Fit] = dataclasses.field(default_factory=dict, init=False)
    _passes: dict[int, bool] = dataclasses.field(default_factory=dict, init=False)

    def fit(self, fold: int = 0, halvings: int | None = None) -> Fit:
        split = Split(fold, self.halvings if halvings is None else halvings)
        if split not in self.fits:
            self.cv.settings.clock.tick(f"Fitting {self.flow}: fold {fold + 1}")
            self.fits[split] = self._scored(self.make(split), split)
        return self.fits[split]

    def _scored(self, scorer: Scorer, split: Split) -> Fit:
        cv, transform = self.cv, self.transform
        held_out, seen = cv.held_out(split.fold), cv.training(split)
        if not scorer.density.has_marginals or scorer.overfitting is None:
            # These scores are slow. Over all folds each row is still seen once, so noise cancels.
            seen &= cv.held_out(split.fold + 1)
        if not (seen.any() and held_out.any()):
            raise np.linalg.LinAlgError("A split has no rows.")
        rows = held_out | seen
        sides = transform.x.values[rows], transform.y.values[rows], cv.given_at(rows)
        scored = scorer.score(*sides, cv.independent_share)
        xi, eta, pmi, marginals = (np.full((cv.rows, *v.shape[1:]), np.nan) for v in scored)
        xi[rows], eta[rows], pmi[rows], marginals[rows] = scored
        return Fit(scorer, held_out, seen, xi, eta, pmi, marginals + transform.log_dets)

    def grow(self, halvings: int) -> None:
        """Fits a size: one fold of a density, and all of a learner, whose folds train together."""
        learns = self.fit(0, halvings).scorer.overfitting is None
        for fold in range(1, FOLDS if learns else 1):
            self.fit(fold, halvings)
        self.halvings = halvings

    def whole(self, fold: int = 0) -> Scorer:
        """A fold's scorer with the transform in front, so that it reads the features."""
        return self.fit(fold).scorer.behind(self.transform.maps_of(fold))

    @property
    def base(self) -> str:
        return self.fit().scorer.base

    @property
    def learns(self) -> bool:
        """Whether it learns a function of any form, so that more rows would teach it more."""
        return self.fit().scorer.overfitting is None

    @property
    def smooths(self) -> bool:
        theory = self.fit().scorer.overfitting
        return theory is None or theory.smooths

    @property
    def has_marginals(self) -> bool:
        return self.fit().scorer.density.has_marginals

    @property
    def is_bijective(self) -> bool:
        return self.has_marginals and all(side.is_invertible for side in self.whole().maps)

    @property
    def passes_test_of_fit(self) -> bool:
        if self.halvings not in self._passes:
            self._passes[self.halvings] = self.has_marginals and goodness_of_fit.passes(self)
        return self._passes[self.halvings]

    @property
    def folds(self) -> int:
        """How many folds a comparison or a bound is worth."""
        effort = self.cv.settings.effort
        if self.cv.rows <= SMALL_SAMPLE or self.learns:
            return FOLDS
        return effort.folds if self.fit().scorer.history is None else effort.trained_folds

    def fitted(self, halvings: int | None = None) -> Sequence[Fit]:
        """The folds of one size that have been fitted."""
        size = self.halvings if halvings is None else halvings
        return [fit for split, fit in self.fits.items() if split.halvings == size]

    def scores(self, halvings: int | None = None) -> interval.Scores:
        held_out, (training, times) = np.full(self.cv.rows, np.nan), np.zeros((2, self.cv.rows))
        floor = math.log(self.cv.independent_share)
        for fit in self.fitted(halvings):
            pmi = np.nan_to_num(fit.pmi, nan=floor, posinf=floor)
            held_out[fit.held_out] = pmi[fit.held_out]
            training, times = training + pmi * fit.seen, times + fit.seen
        return interval.Scores(held_out, training / np.where(times, times, np.nan))

    @property
    def curve(self) -> dict[int, float]:
        """The held-out mean PMI at each size, by halvings of the training rows."""
        sizes = sorted({split.halvings for split in self.fits}, reverse=True)
        return {
            size: means.mean(self.scores(size).held_out, self.cv.groups).value for size in sizes
        }

    @property
    def held_out(self) -> float:
        return means.mean(self.scores().held_out, self.cv.groups).value

    @property
    def gap(self) -> float:
        """How much higher the PMI is on rows that the model has seen."""
        return max(means.mean(self.scores().training, self.cv.groups).value - self.held_out, 0.0)

    def estimate(self, groups: Groups | None = None) -> interval.Estimate:
        """From the folds fitted so far. Other `groups` may say which rows are independent."""
        groups, theory = groups or self.cv.groups, self.fit().scorer.overfitting
        # An effect that is spread over all of a linear model's weights hides in their noise.
        weights = math.prod(
            _CODE if s.is_wide else s.size + sum(s.levels) - len(s.levels) for s in self.cv.sides
        )
        limit = 3 * weights**0.5 / self.cv.draws
        if theory is None:
            quarter = self.curve.get(self.halvings + 2)
            if quarter is not None and self.cv.has_wide_side:
                before = self.scores(self.halvings + 2)
                return interval.of_encoder(self.scores(), groups, before, limit)
            return interval.of_learner(self.scores(), groups, quarter, limit)
        if not self.is_bijective:
            limit = max(limit * self.cv.has_wide_side, theory.detection_limit)
            theory = dataclasses.replace(theory, smooths=True, detection_limit=limit)
        floor = math.log(self.cv.independent_share)
        return interval.of_density(self.scores(), groups, theory, floor)
