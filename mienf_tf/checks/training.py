"""Whether training broke down, ran out of steps, or was skipped."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.checks.evidence import Evidence
from mienf_tf.notices import Notice

_CUT_SHORT = {
    "effort": 'effort="fast" skipped the training that this data calls for, so the estimate may be '
    'too low. Try effort="normal".',
    "time_limit": "The search was not done within `time_limit`. This is its best answer so far, "
    "which may be too low. Allow more time.",
}


def check(evidence: Evidence) -> Iterator[Notice]:
    yield from about({fit.scorer.trouble for fit in evidence.winner.fitted()})
    if option := evidence.search.cut_short_by:
        yield Notice("cut_short", _CUT_SHORT[option])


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
