"""The estimate and its 95% interval, from each row's held-out and training PMI."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.data.rows import Groups
from mienf_tf.inference import means

# Runs of rows whose means give the sampling error of a large data set.
_RUNS = 400
# The standard errors of a learner's forecast and of an encoder's loss, as shares of them.
_FORECAST_ERROR, _ENCODER_ERROR = 0.3, 0.4


@dataclasses.dataclass(frozen=True)
class Scores:
    """Each row's PMI under a model that never saw it, and under those that did. NaN for none."""

    held_out: np.ndarray
    training: np.ndarray

    @property
    def pmi(self) -> np.ndarray:
        return np.where(np.isnan(self.held_out), self.training, self.held_out)


@dataclasses.dataclass(frozen=True)
class Overfitting:
    """What theory says of a density of fixed form."""

    #: Where the truth lies between the held-out (0) and the training (1) mean PMI.
    optimism: float = 0.5
    #: The standard error of `optimism`.
    optimism_error: float = 0.25
    #: MI that may hide in directions that the fit left out, in nats.
    detection_limit: float = 0.0
    #: Whether it trades detail for noise, and so may have as much bias as variance.
    smooths: bool = False


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A value that may be negative, and its sources of error as standard deviations."""

    value: float
    held_out: float
    sampling_error: float
    fitting_error: float
    #: What the held-out PMI loses to the noise in the fitted weights.
    overfitting_bias: float
    #: How far the upper end moves for dependence too weak to be fitted.
    detection_limit: float
    #: How many independent draws there are.
    draws: float
    #: What a learner's curve says that it has yet to learn.
    forecast: float = 0.0

    @property
    def mi(self) -> float:
        return max(self.value, 0.0)

    @property
    def stderr(self) -> float:
        return math.hypot(self.sampling_error, self.fitting_error)

    @property
    def interval(self) -> tuple[float, float]:
        reach = means.Mean(self.value, self.stderr, self.draws).reach()
        above = math.hypot(reach, self.detection_limit, self.forecast)
        return max(self.value - reach, 0.0), self.mi + above

    def corrected(self, change: float, error: float) -> Estimate:
        fitting_error = math.hypot(self.fitting_error, error)
        return dataclasses.replace(self, value=self.value + change, fitting_error=fitting_error)

    def restored(self, lost: float) -> Estimate:
        """With the nats that an encoder lost."""
        return self.corrected(lost, _ENCODER_ERROR * lost)

    def blurred(self, noise: float) -> Estimate:
        """A fit that balanced so many nats of `noise` against blur may blur away as much again."""
        return dataclasses.replace(self, detection_limit=math.hypot(self.detection_limit, noise))


def of_density(
    scores: Scores, groups: Groups, theory: Overfitting, floor: float = -math.inf
) -> Estimate:
    """Training PMI is too high and held-out PMI too low, by nearly equal amounts: meet between.

    A held-out row at the PMI's `floor` hides what it lost, so it offsets no training gain.
    """
    held, seen = (means.shares(side, groups) for side in (scores.held_out, scores.training))
    held_out = float(held @ np.nan_to_num(scores.held_out))
    gap = float(seen @ np.nan_to_num(scores.training)) - held_out
    optimism = theory.optimism * float(held @ (scores.held_out > floor + math.log(2)))
    sampling = means.mean(scores.pmi, groups, (1 - optimism) * held + optimism * seen)
    value, gap = held_out + optimism * gap, max(gap, 0.0)
    draws = np.count_nonzero(held + seen) / groups.design_effect
    # With k weights, draws · gap is about χ² with k degrees (Akaike, 1974). Half of the gap then
    # has a variance of gap / (2 · draws), and a single split of the rows doubles that.
    fitting_error = math.sqrt((theory.optimism_error * gap) ** 2 + gap / draws)
    # Near zero the PMI hardly varies, yet a pair with 3 / draws nats would look the same.
    undetected = theory.detection_limit + 3 / draws
    estimate = Estimate(
        value, held_out, sampling.error, fitting_error, optimism * gap, undetected, sampling.draws
    )
    return estimate.blurred(estimate.overfitting_bias * theory.smooths)


def of_learner(scores: Scores, groups: Groups, quarter: float | None) -> Estimate:
    """A learner's training PMI tells little, so its learning curve says what is left to learn.

    If the loss falls as 1 / √rows, that equals the gain over the held-out PMI from a `quarter` of
    the rows. It is no more than the gap to the training rows, nor than what has been found so far.
    """
    midway = of_density(scores, groups, Overfitting())
    found, half_gap = max(midway.held_out, 0.0), midway.overfitting_bias
    # A loss that falls faster than 1 / √rows leaves less than the gain, and the gap shows that.
    gain = half_gap if quarter is None else max(found - max(quarter, 0.0), 0.0)
    left = min(gain, (gain + half_gap) / 2, 2 * half_gap, found)
    # The two ways of telling what is left disagree by about as much as either errs.
    doubt = max(left, min(half_gap, found))
    return dataclasses.replace(
        midway,
        value=midway.held_out + left,
        fitting_error=math.hypot(_FORECAST_ERROR * doubt, math.sqrt(left / midway.draws)),
        overfitting_bias=left,
        forecast=left,
    )


def from_all_rows(folds: Estimate, pmi: np.ndarray, was_seen: float, gap: float) -> Estimate:
    """For more rows than were fitted on: one model's `pmi` on all of them.

    It saw the share `was_seen` of them, which read higher by `gap`.
    """
    pmi = pmi[~np.isnan(pmi)]
    held_out = float(pmi.mean() - was_seen * gap)
    # Differences of neighbouring runs catch serial dependence, and ignore a sorted file's drift.
    runs = [run.mean() for run in np.array_split(pmi, _RUNS)]
    variance = max(np.mean(np.diff(runs) ** 2) / (2 * _RUNS), pmi.var() / len(pmi))
    value = held_out + folds.overfitting_bias
    return dataclasses.replace(
        folds, value=value, held_out=held_out, sampling_error=math.sqrt(variance)
    )
