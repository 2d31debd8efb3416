"""A way to fit a scorer to any split of the rows, and the scores that it has earned."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.inference import interval, means
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.transform import Transform
from mienf_tf.engine.search.folds import SMALL_SAMPLE, CrossValidation
from mienf_tf.scorers.scorer import Scorer

# Every fold keeps its latents, so more values than this are kept in single precision.
_LARGE = 2_000_000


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
    def typical_rows(self) -> np.ndarray:
        """Those that should follow the density. One that was calibrated fits only held-out rows."""
        return np.flatnonzero(self.held_out) if self.scorer.overfitting.is_calibrated else self.rows

    @property
    def log_prob(self) -> np.ndarray:
        return self.pmi + self.log_marginals.sum(axis=1)

    @functools.cached_property
    def is_capped(self) -> bool:
        return self.scorer.density.is_capped(self.xi[self.held_out], self.eta[self.held_out])

    def latents(self, rows: np.ndarray) -> np.ndarray:
        return np.hstack([self.xi[rows], self.eta[rows]])


@dataclasses.dataclass(eq=False)
class Fits:
    """`make` fits a scorer of the sides behind `transform`. `flow` names its maps, for display."""

    cv: CrossValidation
    transform: Transform
    flow: str
    make: Callable[[Split], Scorer]
    #: The largest size so far, as halvings of the training rows. The queue lowers it.
    halvings: int = dataclasses.field(default=0, init=False)
    fits: dict[Split, Fit] = dataclasses.field(default_factory=dict, init=False)

    def fit(self, fold: int = 0, halvings: int | None = None) -> Fit:
        split = Split(fold, self.halvings if halvings is None else halvings)
        if split not in self.fits:
            self.cv.settings.clock.tick(f"Fitting {self.flow}: fold {fold + 1}")
            self.fits[split] = self._scored(self.make(split), split)
        return self.fits[split]

    def _scored(self, scorer: Scorer, split: Split) -> Fit:
        cv, transform = self.cv, self.transform
        held_out, seen = cv.held_out(split.fold), cv.training(split)
        theory = scorer.overfitting
        if not scorer.density.has_marginals or theory.learns or theory.is_calibrated:
            # These scores are slow. Over all folds each row is still seen once, so noise cancels.
            seen &= cv.held_out(split.fold + 1)
        if not (seen.any() and held_out.any()):
            raise np.linalg.LinAlgError("A split has no rows.")
        rows = held_out | seen
        sides = transform.x.values[rows], transform.y.values[rows], cv.given_at(rows)
        scored = scorer.score(*sides, cv.independent_share)
        xi, eta, pmi, marginals = (
            np.full((cv.rows, *v.shape[1:]), np.nan, np.float32 if v.size > _LARGE else float)
            for v in scored
        )
        xi[rows], eta[rows], pmi[rows], marginals[rows] = scored
        return Fit(scorer, held_out, seen, xi, eta, pmi, marginals + transform.log_dets)

    def grow(self, halvings: int) -> None:
        """Fits a size: one fold of a density, and all of a learner, whose folds train together."""
        learns = self.fit(0, halvings).scorer.overfitting.learns
        for fold in range(1, limits.FOLDS if learns else 1):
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
        return self.fit().scorer.overfitting.learns

    @property
    def smooths(self) -> bool:
        return self.fit().scorer.overfitting.smooths

    @property
    def has_marginals(self) -> bool:
        return self.fit().scorer.density.has_marginals

    @property
    def is_bijective(self) -> bool:
        return self.has_marginals and all(side.is_invertible for side in self.whole().maps)

    @property
    def folds(self) -> int:
        """How many folds a comparison or a bound is worth."""
        effort = self.cv.settings.effort
        if self.cv.rows <= SMALL_SAMPLE or self.learns:
            return limits.FOLDS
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
        are_capped = self.fitted(halvings)[0].is_capped
        return interval.Scores(held_out, training / np.where(times, times, np.nan), are_capped)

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
