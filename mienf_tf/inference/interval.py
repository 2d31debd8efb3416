"""The estimate and its 95% interval, from the folds' training and held-out PMI."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

if TYPE_CHECKING:
    from mienf_tf.selection.candidate import Fit

# Runs of rows whose means give the sampling error of a large data set.
_RUNS = 400
# The standard error of what a learner has yet to learn, as a share of it.
_CURVE_SLACK = 0.3
# The standard error of what an encoder is reckoned to have lost, as a share of it.
_ENCODER_SLACK = 0.4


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
    #: What a learner's curve says that it has yet to learn.
    unlearnt: float = 0.0

    @property
    def mi(self) -> float:
        return max(self.value, 0.0)

    @property
    def stderr(self) -> float:
        return math.hypot(self.sampling_error, self.fitting_error)

    @property
    def interval(self) -> tuple[float, float]:
        reach = float(special.stdtrit(self.draws - 1, 0.975)) * self.stderr
        return max(self.value - reach, 0.0), self.mi + math.hypot(
            reach, self.detection_limit, self.unlearnt
        )

    def corrected(self, change: float, error: float) -> Estimate:
        fitting_error = math.hypot(self.fitting_error, error)
        return dataclasses.replace(self, value=self.value + change, fitting_error=fitting_error)

    def restored(self, lost: float) -> Estimate:
        """With the nats that an encoder lost."""
        return self.corrected(lost, _ENCODER_SLACK * lost)

    def blurred(self, noise: float) -> Estimate:
        """A fit that balanced so many nats of `noise` against blur may blur away as much again."""
        return dataclasses.replace(self, detection_limit=math.hypot(self.detection_limit, noise))


def standard_error(
    values: np.ndarray, weights: np.ndarray, groups: np.ndarray
) -> tuple[float, int]:
    """Of a weighted mean whose groups are independent, and how many groups there are."""
    sums = np.bincount(groups, weights * (values - values.mean()))[np.bincount(groups) > 0]
    return math.sqrt(sums @ sums * len(sums) / max(len(sums) - 1, 1)), max(len(sums), 2)


def out_of_fold(fits: list[Fit]) -> np.ndarray:
    """Each row's PMI from the model that did not see it, or else from the first model."""
    pmi = fits[0].pmi.copy()
    for fit in fits:
        pmi[fit.held_out] = fit.pmi[fit.held_out]
    return pmi


def _optimism(fit: Fit, floor: float) -> float:
    """A held-out row at the PMI's floor hides what it lost, so it offsets no training gain."""
    return fit.layers.optimism * float(np.mean(fit.pmi[fit.held_out] > math.log(2 * floor)))


def from_folds(fits: list[Fit], groups: np.ndarray, design_effect: float, floor: float) -> Estimate:
    """Training PMI is too high and held-out PMI too low, by nearly equal amounts: meet between."""
    weights = np.zeros(len(groups))
    value = gap = 0.0
    for fit in fits:
        held, seen, share = fit.held_out, fit.seen, _optimism(fit, floor)
        own = (held * (1 - share) / held.sum() + seen * share / seen.sum()) / len(fits)
        weights += own
        value += float(own @ np.nan_to_num(fit.pmi))
        gap += float(fit.pmi[seen].mean() - fit.pmi[held].mean()) / len(fits)
    pmi = out_of_fold(fits)
    used = ~np.isnan(pmi)
    sampling = standard_error(pmi[used], weights[used], groups[used])
    layers, draws = fits[0].layers, used.sum() / design_effect
    optimism = _optimism(fits[0], floor)
    return from_gap(value, gap, sampling, draws, layers.detection_limit, optimism, layers.slack)


def from_gap(
    value: float,
    gap: float,
    sampling: tuple[float, int],
    draws: float,
    detection_limit: float,
    optimism: float = 0.5,
    slack: float = 0.25,
) -> Estimate:
    """`value` lies `optimism` of the `gap` above the held-out PMI, give or take `slack` of it."""
    gap = max(gap, 0.0)
    # The gap is itself a χ² in disguise, with this variance.
    fitting_error = math.sqrt((slack * gap) ** 2 + gap / draws)
    # Near zero the PMI hardly varies, yet a pair with this much MI would look the same.
    unseen = detection_limit + 3 / draws
    return Estimate(value, sampling[0], fitting_error, optimism * gap, unseen, sampling[1])


def from_all_rows(folds: Estimate, trained: int, pmi: np.ndarray) -> Estimate:
    """For more rows than were fitted on: one model's `pmi` on all, of which it saw `trained`."""
    pmi = pmi[~np.isnan(pmi)]
    # The rows it saw read too high by the overfitting_bias, and the others too low by as much.
    value = pmi.mean() + folds.overfitting_bias * (1 - 2 * trained / len(pmi))
    # Differences of neighbouring runs catch serial dependence, and ignore a sorted file's drift.
    means = [run.mean() for run in np.array_split(pmi, _RUNS)]
    variance = max(np.mean(np.diff(means) ** 2) / (2 * _RUNS), pmi.var() / len(pmi))
    return dataclasses.replace(folds, value=float(value), sampling_error=math.sqrt(variance))


def for_learner(estimate: Estimate, gain: float | None) -> Estimate:
    """A learner's training PMI tells little, so its curve's `gain` says what is left to learn.

    That is no more than the gap to its training rows, and no more than it has found so far.
    """
    held_out = estimate.value - estimate.overfitting_bias
    half_gap = estimate.overfitting_bias
    # A loss that falls faster than 1 / √rows leaves less than the gain, and the gap shows that.
    left = half_gap if gain is None else min(gain, (gain + half_gap) / 2, 2 * half_gap)
    left = min(left, max(held_out, 0.0))
    # The two ways of telling what is left disagree by about as much as either errs.
    doubt = max(left, min(estimate.overfitting_bias, max(held_out, 0.0)))
    return dataclasses.replace(
        estimate,
        value=held_out + left,
        fitting_error=math.hypot(_CURVE_SLACK * doubt, math.sqrt(left / estimate.draws)),
        overfitting_bias=left,
        unlearnt=left,
    )


def for_smoother(estimate: Estimate) -> Estimate:
    return estimate.blurred(estimate.overfitting_bias)
