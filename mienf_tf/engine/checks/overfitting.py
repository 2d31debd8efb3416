"""Whether the estimate leans on a large correction for overfitting."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.engine.checks.evidence import TRY, Evidence
from mienf_tf.engine.inference.term import Term
from mienf_tf.notices import Notice

_LARGE, _COARSE = 0.15, 0.05


def check(evidence: Evidence) -> Iterator[Notice]:
    if not (evidence.winner.learns or evidence.winner.remainder):
        yield from of_estimate(evidence.estimate, smooths=evidence.winner.smooths)


def of_estimate(estimate: Term, *, smooths: bool) -> Iterator[Notice]:
    """A model that smooths trades noise for bias. The corrected noise hints at that bias."""
    if estimate.correction > _LARGE * max(estimate.mi, 1):
        yield Notice(
            "overfitted",
            f"There are few rows for this model: the estimate rests on a correction of "
            f"{estimate.correction:.2f} nats for overfitting. Try more rows or fewer "
            "columns.",
        )
    elif smooths and estimate.correction > _COARSE * max(estimate.mi, 1):
        yield Notice(
            "coarse_fit",
            "The relation is curved in more detail than these rows let the model follow, so the "
            f"estimate may be too low. {TRY}.",
        )
