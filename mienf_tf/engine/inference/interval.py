"""The estimate and its 95% interval, from each row's held-out and training score."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.data import Groups
from mienf_tf.engine.inference import means
from mienf_tf.engine.inference.term import Term
from mienf_tf.scorers.scorer import Overfitting

# The standard error of an encoder's loss, as a share of it.
_ENCODER_ERROR = 0.4
# As a multiple of the held-out PMI.
_LARGEST_CORRECTION = 2.0
# The most that a smoothed table of noise earns on all its held-out rows, in a thousand tries. With
# more draws than these, that is too little a row to mislead.
_CHANCE, _FEW_DRAWS = 17.0, 100


@dataclasses.dataclass(frozen=True)
class Scores:
    """Each row's PMI under a model that never saw it, and under those that did. NaN for none."""

    held_out: np.ndarray
    training: np.ndarray
    #: Whether stored rows limit them, so that the MI may be any amount higher.
    are_capped: bool = False

    @property
    def pmi(self) -> np.ndarray:
        return np.where(np.isnan(self.held_out), self.training, self.held_out)

    def __add__(self, other: Scores) -> Scores:
        are_capped = self.are_capped or other.are_capped
        return Scores(self.held_out + other.held_out, self.training + other.training, are_capped)

    def __sub__(self, other: Scores) -> Scores:
        return self + Scores(-other.held_out, -other.training, other.are_capped)


#: The share is from a regression of the true bias, on the tuning half of experiments/corpus.py.
LEARNER = Overfitting(optimism=0.6, optimism_error=0.2, smooths=True, learns=True)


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


@dataclasses.dataclass(frozen=True)
class Remainder:
    """The `nats` that a model's held-out PMI is known to lack, in place of a share of the gap."""

    nats: float
    error: float
    #: How much of the whole estimate lies in more directions than a code has.
    beyond_a_code: float = 0.0
    #: Whether it read only some directions of a side, so that the MI has no upper limit.
    is_partial: bool = False


def infer(
    scores: Scores,
    groups: Groups,
    theory: Overfitting,
    encoding: Encoding | None = None,
    *,
    floor: float = -math.inf,
    population: means.Mean | None = None,
    remainder: Remainder | None = None,
) -> Term:
    """The held-out mean H, plus the bias that the gap G to the training mean shows.

        estimate = H + optimism · G + (what the code and the cells lose)
        stderr²  = sampling² + optimism's² + G's² + the losses'²
        low      = estimate − hypot(t · stderr, 1 / draws) − (a short series' allowance)
        high     = estimate + hypot(t · stderr, what the model cannot see, the code's loss)

    A held-out row at the scores' `floor` hides what it lost, so it offsets no training gain. Where
    the scores are of a sample, `population` is the held-out mean of all rows.
    """
    encoding = encoding or Encoding()
    if remainder is not None:
        return _with_remainder(population or means.mean(scores.held_out, groups), remainder).but(
            scores=scores.pmi, groups=groups
        )
    held, seen = (means.shares(side, groups) for side in (scores.held_out, scores.training))
    held_out = float(held @ np.nan_to_num(scores.held_out))
    gap = float(seen @ np.nan_to_num(scores.training)) - held_out
    optimism = theory.optimism * float(held @ (scores.held_out > floor + math.log(2)))
    draws = np.count_nonzero(held + seen) / groups.design_effect
    bias = optimism * max(gap, 0.0)
    # Held-out rows chose its smoothing, and luck can favour a rough fit with a wide gap.
    correction = shrunk(bias, held_out) if theory.smooths else bias
    sampling = population or means.mean(scores.pmi, groups, (1 - optimism) * held + optimism * seen)
    held_out = population.value if population else held_out
    lost = encoding.correction + encoding.coarseness
    value = held_out + correction + lost
    if gap < 0 and not theory.learns:  # then the training rows are just more of the same sample
        value += optimism * gap

    stderr = math.hypot(sampling.error, _error_of_bias(bias, theory, draws), _ENCODER_ERROR * lost)
    reach = sampling._replace(error=stderr).reach()
    unseen = _unseen(bias, theory, draws) + bias - correction
    if encoding.ceiling > 0:  # a bias that is known to be there adds up in full
        above = reach + unseen + max(encoding.correction, encoding.ceiling)
    else:
        above = math.hypot(reach, unseen, encoding.correction)
    below = math.hypot(reach, 1 / draws)  # one nat over all rows is no evidence
    if groups.is_short:  # its held-out blocks share their slow swings with the training rows
        below += 3 * groups.span / len(groups.labels)
    if theory.smooths and draws < _FEW_DRAWS:
        cut = max(value - _supported(held_out * draws), 0.0)
        value, above = value - cut, above + cut
    above = math.inf if scores.are_capped or encoding.at_its_limit else above
    return Term(value, below, above, scores.pmi, groups, stderr, held_out, correction)


def _supported(evidence: float) -> float:
    """The largest estimate that a held-out log-likelihood ratio supports, in a few dozen rows.

    Those rows have also chosen the smoothing, so noise alone can reach `_CHANCE`. That much is
    worth half a nat, and the limit lifts quickly beyond it.
    """
    share = max(evidence, 0.0) / _CHANCE
    return max(share, share**2) / 2


def _with_remainder(held_out: means.Mean, remainder: Remainder) -> Term:
    stderr = math.hypot(held_out.error, remainder.error)
    reach = held_out._replace(error=stderr).reach()
    value, above = held_out.value + remainder.nats, math.inf if remainder.is_partial else reach
    return Term(
        value, reach, above, stderr=stderr, held_out=held_out.value, correction=remainder.nats
    )


def _error_of_bias(bias: float, theory: Overfitting, draws: float) -> float:
    """From the optimism's own error, and the gap's. With k weights, draws · gap is about χ² with k
    degrees (Akaike, 1974), so half of the gap has a variance of gap / (2 · draws).
    """
    of_optimism = theory.optimism_error / (theory.optimism or 1) * bias
    return math.hypot(of_optimism, math.sqrt(2 * bias / draws))


def _unseen(bias: float, theory: Overfitting, draws: float) -> float:
    """MI that the model would miss. Near zero the PMI hardly varies, yet a pair with 3 / draws nats
    would look the same. A model that smooths may blur away as much as it overfits.
    """
    return math.hypot(theory.detection_limit + 3 / draws, bias if theory.smooths else 0.0)


def shrunk(bias: float, held_out: float) -> float:
    """A model that fits only noise has a gap too, so a correction levels off near its gain."""
    found = max(held_out, 0.0)
    return bias * found / (math.hypot(bias / _LARGEST_CORRECTION, found) + 1e-300)
