"""The estimate and its 95% interval, from the folds' training and held-out PMI."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from scipy import special

from mienf_tf.selection.candidate import Fit

# Runs of rows whose means give the sampling error of a large data set.
_RUNS = 400


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A value that may be negative, and its sources of error as standard deviations."""

    value: float
    sampling_error: float
    fitting_error: float
    #: What the held-out PMI loses to the noise in the fitted weights.
    overfitting_bias: float
    #: How far the upper end moves for dependence too weak to be fitted.
    detection_limit: float
    #: How many independent draws there are.
    draws: int

    @property
    def mi(self) -> float:
        return max(self.value, 0.0)

    @property
    def stderr(self) -> float:
        return math.hypot(self.sampling_error, self.fitting_error)

    @property
    def interval(self) -> tuple[float, float]:
        reach = float(special.stdtrit(self.draws - 1, 0.975)) * self.stderr
        return max(self.value - reach, 0.0), self.mi + math.hypot(reach, self.detection_limit)

    def corrected(self, change: float, error: float) -> Estimate:
        fitting_error = math.hypot(self.fitting_error, error)
        return dataclasses.replace(self, value=self.value + change, fitting_error=fitting_error)


def out_of_fold(fits: list[Fit]) -> np.ndarray:
    """Each row's PMI from the model that did not see it, or else from the first model."""
    pmi = fits[0].pmi.copy()
    for fit in fits:
        pmi[fit.held_out] = fit.pmi[fit.held_out]
    return pmi


def from_folds(fits: list[Fit], groups: np.ndarray, design_effect: float) -> Estimate:
    """Training PMI is too high and held-out PMI too low, by nearly equal amounts: meet between."""
    weights = np.zeros(len(groups))
    value = gap = 0.0
    for fit in fits:
        held, share = fit.held_out, fit.parts.optimism
        own = np.where(held, (1 - share) / held.sum(), share / (~held).sum()) / len(fits)
        weights += own
        value += float(own @ fit.pmi)
        gap += float(fit.pmi[~held].mean() - fit.pmi[held].mean()) / len(fits)
    pmi = out_of_fold(fits)
    _, group = np.unique(groups, return_inverse=True)
    sums = np.bincount(group, weights * (pmi - pmi.mean()))
    draws = len(groups) / design_effect
    gap = max(gap, 0.0)
    parts = fits[0].parts
    # The gap is itself a χ² in disguise, with this variance.
    fitting_error = math.sqrt((parts.slack * gap) ** 2 + gap / draws)
    return Estimate(
        value,
        math.sqrt(sums @ sums * len(sums) / (len(sums) - 1)),
        fitting_error,
        parts.optimism * gap,
        # Near zero the PMI hardly varies, yet a pair with this much MI would look the same.
        parts.detection_limit + 3 / draws,
        len(sums),
    )


def from_all_rows(folds: Estimate, trained: int, pmi: np.ndarray) -> Estimate:
    """For more rows than were fitted on: one model's `pmi` on all, of which it saw `trained`."""
    pmi = pmi[~np.isnan(pmi)]
    # The rows it saw read too high by the overfitting_bias, and the others too low by as much.
    value = pmi.mean() + folds.overfitting_bias * (1 - 2 * trained / len(pmi))
    # Differences of neighbouring runs catch serial dependence, and ignore a sorted file's drift.
    means = [run.mean() for run in np.array_split(pmi, _RUNS)]
    variance = max(np.mean(np.diff(means) ** 2) / (2 * _RUNS), pmi.var() / len(pmi))
    return dataclasses.replace(folds, value=float(value), sampling_error=math.sqrt(variance))
