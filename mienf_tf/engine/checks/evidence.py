"""What the checks read."""

from __future__ import annotations

import dataclasses

from mienf_tf.engine.checks.divergence import Criticism
from mienf_tf.engine.checks.model_free import ModelFreeEstimate
from mienf_tf.engine.inference.interval import Encoding
from mienf_tf.engine.inference.term import Term
from mienf_tf.engine.search.candidate import Candidate
from mienf_tf.engine.search.queue import Search

TRY = 'Try effort="thorough", more rows or fewer columns'


@dataclasses.dataclass(frozen=True)
class Evidence:
    """The finished search, and what was measured on its winner."""

    search: Search
    winner: Candidate
    estimate: Term
    encoding: Encoding
    #: For each encoded side, the share of its variance that the code does not restore.
    unrestored: dict[str, float]
    misfit: Criticism
    model_free: list[ModelFreeEstimate]
