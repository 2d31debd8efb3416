"""Whether a learner or an encoder has probably left dependence unfound."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.engine.checks.evidence import Evidence
from mienf_tf.engine.inference.term import Term
from mienf_tf.notices import Notice

# What is still to be learnt is worth a warning past so many nats, and such a share of the estimate.
_NOTABLE_NATS, _NOTABLE_SHARE = 0.05, 0.08
# A code that may have lost so many nats is worth one at any MI.
_MISLEADING = 0.15


def check(evidence: Evidence) -> Iterator[Notice]:
    estimate, encoding = evidence.estimate, evidence.encoding
    correction = encoding.correction
    if evidence.winner.learns:
        correction += estimate.correction
    has_fixed_code = evidence.unrestored and not evidence.winner.learns
    at_risk = encoding.correction + encoding.ceiling + estimate.correction
    if encoding.at_its_limit:
        yield Notice(
            "information_discarded",
            "One side nearly determines the other, more finely than an encoder resolves. Read the "
            "number as a lower bound: if one is computed from the other, add noise to it.",
        )
    elif has_fixed_code and at_risk > _MISLEADING:
        yield Notice(
            "information_discarded",
            "The low-dimensional code limits the estimate: one learnt from more rows would keep "
            f"more of the dependence. About {estimate.mi - estimate.held_out:.2f} nats of the "
            "estimate correct for that, and the truth may lie higher still. Collect more rows.",
        )
    else:
        for notice in _about_correction(correction, estimate.mi):
            discarded = Notice("information_discarded", f"The encoder loses dependence. {notice}")
            yield discarded if evidence.unrestored else notice


def about(term: Term) -> list[Notice]:
    return _about_correction(term.correction, term.value)


def _about_correction(correction: float, mi: float) -> list[Notice]:
    text = (
        f"More rows would teach the model more. About {correction:.2f} nats of the estimate "
        "correct for that, which may be too much or too little. Collect more rows, or pass fewer "
        "columns."
    )
    is_notable = correction > max(_NOTABLE_NATS, _NOTABLE_SHARE * mi)
    return [Notice("still_learning", text)] if is_notable else []
