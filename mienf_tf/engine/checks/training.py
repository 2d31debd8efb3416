"""Whether training broke down, ran out of steps, or was skipped, and whether a fit failed."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.clock import CUT_SHORT
from mienf_tf.engine.checks.evidence import Evidence
from mienf_tf.notices import Notice, listed

# In nats.
_NOTABLE = 0.05
_NOT_TRAINED = Notice(
    "cut_short",
    'effort="fast" skipped the training that this data calls for, so the estimate may be too low. '
    'Try effort="normal".',
)


def check(evidence: Evidence) -> Iterator[Notice]:
    yield from about({fit.scorer.trouble for fit in evidence.winner.fitted()})
    search, winner = evidence.search, evidence.winner
    reasons = {each.reason for each in search.skipped}
    if search.cv.settings.clock.ran_out:
        yield CUT_SHORT
    elif "effort" in reasons:
        yield _NOT_TRAINED
    if "failed" in reasons and (search.lacks_an_essential or winner.shortfall(winner) > _NOTABLE):
        names = listed(sorted({each.family for each in search.skipped if each.reason == "failed"}))
        yield Notice(
            "failed_fit",
            f"Models that might have found more could not be fitted ({names}), so the estimate may "
            "be too low. See `result.skipped`, and look for extreme outliers or near copies.",
        )


def about(troubles: set[str | None]) -> Iterator[Notice]:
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
