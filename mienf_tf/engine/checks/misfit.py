"""Whether critics, or estimates that need no model, see what the model lacks."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.engine.checks.evidence import TRY, Evidence
from mienf_tf.notices import Notice

# A critic sees only part of a misfit, so it warns well before an error of 0.1 nats or 10%.
_NOTABLE_NATS, _NOTABLE_SHARE = 0.03, 0.025
# Past this a critic tells the samples apart so easily that differences of its bounds mean little.
_GROSS_MISFIT = 1.0


def check(evidence: Evidence) -> Iterator[Notice]:
    estimate, measured, winner = evidence.estimate, evidence.misfit, evidence.winner
    # Stored rows are no density for a critic to test, and cannot be misfitted.
    net, misfit = (measured.net if winner.has_marginals else 0.0), measured.misfit
    floor = max((each.value - 2 * each.error for each in evidence.model_free), default=0.0)
    error = measured.error
    notable = max(_NOTABLE_NATS, _NOTABLE_SHARE * estimate.mi)
    marginal = max(misfit.x.donsker_varadhan, misfit.y.donsker_varadhan)
    # Against labels the estimate is a classifier's lower bound, whatever the other side's misfit.
    may_inflate = estimate.mi > notable and winner.has_marginals and not winner.cv.is_classification
    if winner.remainder:  # critics would take its unlearnt covariances for a misfit
        net, marginal = min(net, 0.0), winner.inflation if winner.inflation > 2 * notable else 0.0
    if -net - estimate.correction > max(notable, 2 * error) or floor > estimate.mi + notable:
        yield Notice(
            "unexplained_dependence",
            f"The model leaves dependence unexplained (about {max(-net, floor - estimate.mi):.2f} "
            f"nats or more), so the estimate is probably too low. {TRY}.",
        )
    elif (net > max(2 * notable, 2 * error) or marginal > _GROSS_MISFIT) and may_inflate:
        side = "x" if misfit.x.donsker_varadhan >= misfit.y.donsker_varadhan else "y"
        yield Notice(
            "marginal_misfit",
            f"The model fits the marginal distribution of {side} poorly (a KL divergence of at "
            f"least {marginal:.2f} nats), so the estimate may be too high. {TRY}, and mark "
            "labels with `discrete`.",
        )
