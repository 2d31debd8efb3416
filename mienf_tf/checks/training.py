"""Whether training broke down, ran out of steps, or was skipped."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.checks.evidence import Evidence
from mienf_tf.notices import Notice


def check(evidence: Evidence) -> Iterator[Notice]:
    yield from about({fit.layers.trouble for fit in evidence.fits})
    if evidence.search.skipped_training and not evidence.search.fits_well:
        yield Notice(
            "cut_short",
            'effort="fast" skipped the training that this data calls for, so the estimate may be '
            'too low. Try effort="normal".',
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
