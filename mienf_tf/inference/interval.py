"""The estimate and its 95% interval, from each row's held-out and training PMI."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.data.rows import Groups
from mienf_tf.inference import means

# Runs of rows whose means give the sampling error of a large data set.
_RUNS = 400
# The standard errors of a learner's correction and of an encoder's loss, as shares of them.
_CORRECTION_ERROR, _ENCODER_ERROR = 0.3, 0.4
# A learner's bias, as shares of its gain since a quarter of the rows and of its gap. They come from
# a regression on the tuning half of experiments/intervals.py. Theory has ½ of the gap alone.
_OF_GAIN, _OF_GAP = 0.15, 0.45
# As a multiple of the held-out PMI.
_LARGEST_CORRECTION = 1.5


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
class ModelFreeEstimate:
    """An estimate that needs no model, and errs low."""

    value: float
    error: float
    #: If it looks where no model can, the nats that could hide there from it too.
    detection_limit: float = 0.0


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
    correction: float = 0.0
    #: Nats of the value that may be spurious, and that the interval's lower end leaves out.
    unconfirmed: float = 0.0

    @property
    def mi(self) -> float:
        return max(self.value, 0.0)

    @property
    def stderr(self) -> float:
        return math.hypot(self.sampling_error, self.fitting_error)

    @property
    def reaches(self) -> tuple[float, float]:
        """How far the interval goes below the value, and above it."""
        reach = means.Mean(self.value, self.stderr, self.draws).reach()
        return reach + self.unconfirmed, math.hypot(reach, self.detection_limit)

    @property
    def interval(self) -> tuple[float, float]:
        below, above = self.reaches
        return max(self.value - below, 0.0), self.mi + above

    def corrected(self, change: float, error: float) -> Estimate:
        fitting_error = math.hypot(self.fitting_error, error)
        return dataclasses.replace(self, value=self.value + change, fitting_error=fitting_error)

    def moved_towards(self, other: ModelFreeEstimate) -> Estimate:
        """Moves up towards the other, as far as that stands out from its own noise.

        The weight is James and Stein's (1961).
        """
        excess = other.value - self.value
        change = excess - other.error**2 / excess if excess > other.error else 0.0
        moved = dataclasses.replace(
            self, value=self.value + change, unconfirmed=self.unconfirmed + change
        )
        if not (change or other.detection_limit):
            return self
        needed, above = other.value + 2 * other.error - moved.mi, moved.reaches[1]
        beyond = math.sqrt(max(max(needed, 0.0) ** 2 - above**2, 0.0))
        return moved.widened_above(max(beyond, other.detection_limit))

    def restored(self, lost: float) -> Estimate:
        """With the nats that an encoder lost."""
        return self.corrected(lost, _ENCODER_ERROR * lost)

    def widened_above(self, nats: float) -> Estimate:
        """With so many `nats` added to the upper end, in quadrature, for smoothing's bias."""
        return dataclasses.replace(self, detection_limit=math.hypot(self.detection_limit, nats))

    def with_room_for(self, bias: float) -> Estimate:
        """For a bias that is known to be there: it and the other allowances add up in full."""
        reach = self.reaches[0] - self.unconfirmed
        above = reach + self.detection_limit + bias
        return dataclasses.replace(self, detection_limit=math.sqrt(above**2 - reach**2))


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
    if groups.is_short:  # its held-out blocks share their slow swings with the training rows
        estimate = dataclasses.replace(estimate, unconfirmed=3 * groups.span / len(groups.labels))
    if not theory.smooths:
        return estimate
    # Held-out rows chose its smoothing, and luck can favour a rough fit with a wide gap.
    bias = estimate.overfitting_bias
    shrinkage = bias - _shrunk(bias, held_out)
    limit = math.hypot(undetected, bias) + shrinkage
    return dataclasses.replace(estimate, value=value - shrinkage, detection_limit=limit)


def _shrunk(bias: float, held_out: float) -> float:
    """A model that fits only noise has a gap too, so a correction levels off near its gain."""
    found = max(held_out, 0.0)
    return bias * found / (math.hypot(bias / _LARGEST_CORRECTION, found) + 1e-300)


def of_learner(
    scores: Scores, groups: Groups, quarter: float | None, detection_limit: float
) -> Estimate:
    """The held-out PMI, plus the bias that the learning curve and the gap to training rows show.

    `quarter` is the held-out mean PMI after training on a quarter of the rows.
    """
    midway = of_density(scores, groups, Overfitting(detection_limit=detection_limit))
    gap = 2 * midway.overfitting_bias
    gain = gap / 2 if quarter is None else _gain(midway.held_out, quarter)
    return _with_bias(midway, _OF_GAIN * gain + _OF_GAP * gap)


def of_encoder(scores: Scores, groups: Groups, quarter: Scores, detection_limit: float) -> Estimate:
    """The same for a learner of a wide side, from its scores after a `quarter` of the rows."""
    midway, before = (
        of_density(each, groups, Overfitting(detection_limit=detection_limit))
        for each in (scores, quarter)
    )
    return _with_bias(
        midway, encoders_bias(2 * midway.overfitting_bias, midway.value - before.value)
    )


def encoders_bias(gap: float, rise: float) -> float:
    """What an encoder's held-out PMI lacks: half of the gap to training rows, and the `rise`.

    Midway between held-out and training PMI, overfitting cancels and the error of approximation
    is left. If that falls as 1 / √rows, then as much remains as the midpoint has risen since a
    quarter of the rows (Richardson extrapolation).
    """
    return max(gap, 0.0) / 2 + max(rise, 0.0)


def at_slowest_rate(gain: float) -> float:
    """What remains after this `gain` since a quarter of the rows, if loss falls as rows^(−1/3).

    That is the minimax rate for a Lipschitz function of four dimensions (Stone, 1982).
    """
    return max(gain, 0.0) / (4 ** (1 / 3) - 1)


def of_curve(held_out: np.ndarray, groups: Groups, quarter: float | None) -> Estimate:
    """The same where training rows were not scored, so that the gain stands for the gap too."""
    found = means.mean(held_out, groups)
    plain = Estimate(found.value, found.value, found.error, 0.0, 0.0, 3 / found.draws, found.draws)
    # Near independence the PMI hardly varies, and one nat over all rows is no evidence.
    plain = dataclasses.replace(plain, unconfirmed=1 / found.draws)
    gain = 0.0 if quarter is None else _gain(found.value, quarter)
    return _with_bias(plain, (_OF_GAIN + _OF_GAP) * gain)


def _gain(held_out: float, quarter: float) -> float:
    return max(held_out - max(quarter, 0.0), 0.0)


def _with_bias(estimate: Estimate, bias: float) -> Estimate:
    """The interval allows for all of the `bias`, even where the correction levels off."""
    correction = _shrunk(bias, estimate.held_out)
    return dataclasses.replace(
        estimate,
        value=estimate.held_out + correction,
        fitting_error=math.hypot(_CORRECTION_ERROR * bias, math.sqrt(correction / estimate.draws)),
        overfitting_bias=correction,
        correction=correction,
    ).widened_above(bias)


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
