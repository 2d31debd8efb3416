"""Whether discrete sides have more combinations than there are rows to fill them."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.checks.evidence import Evidence
from mienf_tf.notices import Notice


def check(evidence: Evidence) -> Iterator[Notice]:
    if not evidence.contingency:
        return
    sample = evidence.preprocessor.sample
    of_x, of_y = (int(side.max()) + 1 for side in evidence.contingency)
    if of_x * of_y > sample.rows:
        yield Notice(
            "sparse_table",
            f"x and y take {of_x:,} and {of_y:,} values, so their table has more cells than there "
            f"are rows ({sample.rows:,}). Dependence that is peculiar to single cells is then "
            "partly unseen, and the estimate and its interval may be too low. Merge rare values, "
            "or pass fewer columns.",
        )
