"""Whether critics, or nearest neighbours, see what the model lacks."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mienf_tf.checks.evidence import TRY, Evidence
from mienf_tf.notices import Notice
from mienf_tf.numerics import rank_tests
from mienf_tf.numerics.neighbours import kraskov
from mienf_tf.search.folds import CrossValidation

# A critic sees only part of a misfit, so it warns well before an error of 0.1 nats or 10%.
_NOTABLE_NATS, _NOTABLE_SHARE = 0.03, 0.025
# Past this a critic tells the samples apart so easily that differences of its bounds mean little.
_GROSS_MISFIT = 1.0
_NEIGHBOURS, _ROWS, _DIMENSIONS, _SCREENED_COLUMNS = 4, 4000, 6, 64
# The estimator's standard error is about 0.7 / √rows. This many over √rows is beyond its noise.
_NOISE = 2.0


def check(evidence: Evidence) -> Iterator[Notice]:
    estimate, measured, winner = evidence.estimate, evidence.misfit, evidence.winner
    # Stored rows are no density for a critic to test, and cannot be misfitted.
    net, misfit = measured.net * winner.has_marginals, measured.misfit
    floor, error = _by_neighbours(evidence.search.cv), measured.error
    notable = max(_NOTABLE_NATS, _NOTABLE_SHARE * estimate.mi)
    marginal = max(misfit.x.donsker_varadhan, misfit.y.donsker_varadhan)
    # Against labels the estimate is a classifier's lower bound, whatever the other side's misfit.
    may_inflate = estimate.mi > notable and winner.has_marginals and not winner.cv.is_classification
    if -net - estimate.overfitting_bias > max(notable, 2 * error) or floor > estimate.mi + notable:
        yield Notice(
            "unexplained_dependence",
            f"The model leaves dependence unexplained (about {max(-net, floor - estimate.mi):.2f} "
            f"nats or more), so the estimate is probably too low. {TRY}.",
        )
    elif (net > max(2 * notable, 2 * error) or marginal > _GROSS_MISFIT) and may_inflate:
        side = "x" if marginal == misfit.x.donsker_varadhan else "y"
        yield Notice(
            "marginal_misfit",
            f"The model fits the distribution of {side} poorly (by {marginal:.2f} nats or more), "
            f"so the estimate may be too high. {TRY}, and mark labels with `discrete`.",
        )


def _by_neighbours(cv: CrossValidation) -> float:
    """MI that neighbours see beyond their noise, in all columns or else in the closest pair.

    The estimator errs low, and some columns hold no more than all, so this is a floor.
    """
    if cv.given is not None or cv.design_effect > 1 or not (cv.x.size and cv.y.size):
        return 0.0
    rng = cv.rng(12)
    rows = rng.permutation(cv.rows)[:_ROWS]
    x, y = (rank_tests.ranks(side.numbers[rows, :_SCREENED_COLUMNS]) for side in (cv.x, cv.y))
    if x.shape[1] + y.shape[1] > _DIMENSIONS:
        i, j = rank_tests.closest_pairs(x, y, 1)[0]
        x, y = x[:, [i]], y[:, [j]]
    sides = [ranks + rng.uniform(-0.5, 0.5, ranks.shape) for ranks in (x, y)]
    return kraskov(sides, _NEIGHBOURS) - _NOISE / np.sqrt(len(rows))
