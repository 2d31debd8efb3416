"""Turns what the diagnostics found into warnings that say what to try."""

from __future__ import annotations

import math
from collections.abc import Iterator

from mienf_tf.families.kernel_codes import Encoders
from mienf_tf.inference.interval import Estimate
from mienf_tf.notices import Notice
from mienf_tf.result import Misfit
from mienf_tf.selection.candidate import Fit

# A critic sees only part of a misfit, so it warns well before an error of 0.1 nats or 10%.
_NOTABLE_NATS, _NOTABLE_SHARE = 0.03, 0.025
# Past this a critic tells the samples apart so easily that differences of its bounds mean little.
_GROSS_MISFIT = 1.0
_COARSE = 0.05
_MUCH_LOST = 0.05
# Encoders are seldom more precise than a pair with this many nats needs.
_ENCODER_CEILING = 5.5
_TRY = 'Try effort="thorough", more rows or fewer columns'

UNBOUNDED = Notice(
    "unbounded",
    "MI looks unbounded: x and y obey an exact relation, and between continuous values that "
    "carries infinite information. Add noise at the precision you care about, round the values, "
    "or remove the columns that are computed from the other side.",
)
TOO_FINE = Notice(
    "information_discarded",
    "One side nearly determines the other, more finely than an encoder resolves. Read the "
    "number as a lower bound: if one is computed from the other, add noise to it.",
)
CUT_SHORT = Notice(
    "cut_short",
    'effort="fast" skipped the training that this data calls for, so the estimate may be too low. '
    'Try effort="normal".',
)


def net_error(misfit: Misfit) -> float:
    """The error that the critics' bounds point to: positive if the estimate is too high."""
    return misfit.x.donsker_varadhan + misfit.y.donsker_varadhan - misfit.joint.donsker_varadhan


def allowance(misfit: Misfit, error: float, estimate: Estimate) -> float:
    """A standard error for a fit that is known to be imperfect, in a way not yet corrected."""
    net = net_error(misfit)
    return math.hypot(max(net, -net - estimate.overfitting_bias, 0.0), error) / 2


def about_misfit(
    misfit: Misfit, error: float, estimate: Estimate, floor: float
) -> Iterator[Notice]:
    """`floor` is the MI that a second opinion shows."""
    net = net_error(misfit)
    notable = max(_NOTABLE_NATS, _NOTABLE_SHARE * estimate.mi)
    marginal = max(misfit.x.donsker_varadhan, misfit.y.donsker_varadhan)
    if -net - estimate.overfitting_bias > max(notable, 2 * error) or floor > estimate.mi + notable:
        yield Notice(
            "unexplained_dependence",
            f"The model leaves dependence unexplained (about {max(-net, floor - estimate.mi):.2f} "
            f"nats or more), so the estimate is probably too low. {_TRY}.",
        )
    elif (net > max(2 * notable, 2 * error) or marginal > _GROSS_MISFIT) and estimate.mi > notable:
        side = "x" if marginal == misfit.x.donsker_varadhan else "y"
        yield Notice(
            "marginal_misfit",
            f"The model fits the distribution of {side} poorly (by {marginal:.2f} nats or more), "
            f"so the estimate may be too high. {_TRY}, and mark labels with `discrete`.",
        )


def about_fits(fits: list[Fit], estimate: Estimate, *, blunt: bool = False) -> Iterator[Notice]:
    """A `blunt` model trades noise for bias. Only the noise is corrected, but it shows the bias."""
    troubles = {fit.parts.trouble for fit in fits}
    if "diverged" in troubles:
        yield Notice(
            "diverged",
            "Training diverged, and the last sound weights were used. Look for extreme outliers, "
            'or try flow="linear".',
        )
    if "not_converged" in troubles:
        yield Notice(
            "not_converged",
            "Training was still improving when it ended, so the estimate has not settled. "
            'Try effort="thorough".',
        )
    if estimate.overfitting_bias > max(0.15, 0.15 * estimate.mi):
        yield Notice(
            "overfitted",
            f"There are few rows for this model: the estimate rests on a correction of "
            f"{estimate.overfitting_bias:.2f} nats for overfitting. Try more rows or fewer columns.",
        )
    elif blunt and estimate.overfitting_bias > _COARSE * max(estimate.mi, 1):
        yield Notice(
            "coarse_fit",
            "The relation is curved in more detail than these rows let the model follow, so the "
            f"estimate may be too low. {_TRY}.",
        )


def about_thin_sides(names: list[str]) -> Iterator[Notice]:
    if names:
        yield Notice(
            "thin_data",
            f"The rows of {' and '.join(names)} lie near a surface of few dimensions, which a "
            'bijective flow fits poorly, so the estimate may be far off. Try flow="auto".',
        )


def about_encoders(encoders: Encoders) -> Iterator[Notice]:
    if lossy := [
        f"{lost:.0%} of {side}" for side, lost in encoders.lost.items() if lost > _MUCH_LOST
    ]:
        yield Notice(
            "information_discarded",
            f"The encoder does not restore {' and '.join(lossy)}'s variance. It keeps the "
            "dependence that it could find, so read the number as a lower bound. More rows or "
            "fewer columns tighten it.",
        )
    elif encoders.strongest_pair > _ENCODER_CEILING:
        yield TOO_FINE
