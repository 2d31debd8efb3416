"""The estimate and its 95% interval, from each row's held-out and training score."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from mienf_tf.data.rows import Groups
from mienf_tf.inference import means

# The standard error of an encoder's loss, as a share of it.
_ENCODER_ERROR = 0.4
# As a multiple of the held-out PMI.
_LARGEST_CORRECTION = 2.0


@dataclasses.dataclass(frozen=True)
class Scores:
    """Each row's PMI under a model that never saw it, and under those that did. NaN for none."""

    held_out: np.ndarray
    training: np.ndarray

    @property
    def pmi(self) -> np.ndarray:
        return np.where(np.isnan(self.held_out), self.training, self.held_out)

    def __add__(self, other: Scores) -> Scores:
        return Scores(self.held_out + other.held_out, self.training + other.training)

    def __sub__(self, other: Scores) -> Scores:
        return Scores(self.held_out - other.held_out, self.training - other.training)


@dataclasses.dataclass(frozen=True)
class Overfitting:
    """How far a kind of model's held-out PMI falls short of the MI."""

    #: Where the truth lies between the held-out (0) and the training (1) mean PMI.
    optimism: float = 0.5
    #: The standard error of `optimism`.
    optimism_error: float = 0.25
    #: MI that may hide in directions that the fit left out, in nats.
    detection_limit: float = 0.0
    #: Whether it trades detail for noise, and so may have as much bias as variance.
    smooths: bool = False
    #: Whether it learns a function of any form, so that more rows would teach it more.
    learns: bool = False


#: The share is from a regression of the true bias, on the tuning half of experiments/corpus.py.
LEARNER = Overfitting(optimism=0.6, optimism_error=0.2, smooths=True, learns=True)
#: For a plain mean of held-out scores.
UNCORRECTED = Overfitting(optimism=0.0, optimism_error=0.0)


@dataclasses.dataclass(frozen=True)
class Encoding:
    """What a model that reads a side through a fixed code knows of that code's losses, in nats."""

    #: What an encoder from unlimited rows is expected to add, and might add if it learns slowly.
    correction: float = 0.0
    ceiling: float = 0.0
    #: Whether what is left unexplained may be the code's own error, and not noise.
    at_its_limit: bool = False
    #: What is lost by reading numbers as cells, and smoothing over those.
    coarseness: float = 0.0

    @classmethod
    def of_curve(cls, gap: float, rise: float, gain: float) -> Encoding:
        """Since a quarter of the rows, the held-out PMI has had this `gain`, and the midpoint of
        the `gap` to the training PMI this `rise`.

        At the midpoint overfitting cancels. If what is left falls as 1 / √rows, as much remains as
        it has risen (Richardson extrapolation). Or it may fall as rows^(−1/3), the minimax rate
        for a Lipschitz function of four dimensions (Stone, 1982).
        """
        return cls(max(gap, 0.0) / 2 + max(rise, 0.0), max(gain, 0.0) / (4 ** (1 / 3) - 1))


class ModelFreeEstimate(NamedTuple):
    """An estimate that needs no model, and errs low."""

    value: float
    error: float


@dataclasses.dataclass(frozen=True, eq=False)
class Term:
    """An estimate that may be negative, and how far its 95% interval reaches `below` and `above`.

    With each row's score, terms on the same rows can be added and subtracted: see `combinations`.
    """

    value: float
    below: float
    above: float
    scores: np.ndarray
    stderr: float = 0.0
    #: The mean score of held-out rows, and what the model's overfitting is reckoned to cost it.
    held_out: float = 0.0
    correction: float = 0.0

    @classmethod
    def nothing(cls, rows: int) -> Term:
        return cls(0.0, 0.0, 0.0, np.zeros(rows))

    def __neg__(self) -> Term:
        return Term(-self.value, self.above, self.below, -self.scores, self.stderr)

    def among(self, rows: np.ndarray, count: int) -> Term:
        """With its scores at these `rows` of `count` in all, and NaN elsewhere."""
        scores = np.full(count, np.nan)
        scores[rows] = self.scores
        return dataclasses.replace(self, scores=scores)

    @property
    def mi(self) -> float:
        return max(self.value, 0.0)

    @property
    def interval(self) -> tuple[float, float]:
        return max(self.value - self.below, 0.0), self.mi + self.above

    def moved_towards(self, other: ModelFreeEstimate) -> Term:
        """Moves up towards the other, as far as that stands out from its own noise.

        The weight is the non-negative garrote's (Breiman, 1995). The lower end stays.
        """
        excess = other.value - self.value
        change = excess - other.error**2 / excess if excess > other.error else 0.0
        if not change:
            return self
        needed = other.value + 2 * other.error - max(self.value + change, 0.0)
        above = max(self.above, needed)
        return dataclasses.replace(
            self, value=self.value + change, below=self.below + change, above=above
        )


def infer(
    scores: Scores,
    groups: Groups,
    theory: Overfitting,
    encoding: Encoding | None = None,
    *,
    floor: float = -math.inf,
    population: means.Mean | None = None,
) -> Term:
    """The held-out mean, plus the bias that the gap to training rows shows.

    A held-out row at the scores' `floor` hides what it lost, so it offsets no training gain. Where
    the scores are of a sample, `population` is the held-out mean of all rows.
    """
    held, seen = (means.shares(side, groups) for side in (scores.held_out, scores.training))
    held_out = float(held @ np.nan_to_num(scores.held_out))
    gap = float(seen @ np.nan_to_num(scores.training)) - held_out
    optimism = theory.optimism * float(held @ (scores.held_out > floor + math.log(2)))
    sampling = means.mean(scores.pmi, groups, (1 - optimism) * held + optimism * seen)
    draws = np.count_nonzero(held + seen) / groups.design_effect
    bias = optimism * max(gap, 0.0)
    # Held-out rows chose its smoothing, and luck can favour a rough fit with a wide gap.
    correction = shrunk(bias, held_out) if theory.smooths else bias
    if population is not None:
        held_out, sampling = population.value, population
    encoding = encoding or Encoding()
    lost = encoding.correction + encoding.coarseness
    # With k weights, draws · gap is about χ² with k degrees (Akaike, 1974), so half of the gap has
    # a variance of gap / (2 · draws).
    fitting = theory.optimism_error / (theory.optimism or 1) * bias, math.sqrt(2 * bias / draws)
    stderr = math.hypot(sampling.error, *fitting, _ENCODER_ERROR * lost)
    reach = sampling._replace(error=stderr).reach()
    # Near zero the PMI hardly varies, yet a pair with 3 / draws nats would look the same.
    unseen = math.hypot(theory.detection_limit + 3 / draws, bias * theory.smooths)
    unseen += bias - correction
    above = math.hypot(reach, unseen, encoding.correction)
    if encoding.ceiling > 0:  # a bias that is known to be there adds up in full
        above = reach + unseen + max(encoding.correction, encoding.ceiling)
    # One nat over all rows is no evidence. A short series' held-out blocks share their slow swings
    # with the training rows.
    below = math.hypot(reach, 1 / draws) + groups.is_short * 3 * groups.span / len(groups.labels)
    value = held_out + correction + optimism * min(gap, 0.0) * (not theory.learns) + lost
    return Term(value, below, above, scores.pmi, stderr, held_out, correction)


def shrunk(bias: float, held_out: float) -> float:
    """A model that fits only noise has a gap too, so a correction levels off near its gain."""
    found = max(held_out, 0.0)
    return bias * found / (math.hypot(bias / _LARGEST_CORRECTION, found) + 1e-300)
