"""What the checks read."""

from __future__ import annotations

import dataclasses

from mienf_tf.checks.divergence import Measured
from mienf_tf.inference.interval import Encoding, ModelFreeEstimate, Term
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.preprocessor import Preprocessor
from mienf_tf.search.queue import Search

TRY = 'Try effort="thorough", more rows or fewer columns'


@dataclasses.dataclass(frozen=True)
class Evidence:
    """The finished search, and what was measured on its winner."""

    preprocessor: Preprocessor
    search: Search
    winner: Candidate
    estimate: Term
    encoding: Encoding
    #: For each encoded side, the share of its variance that the code does not restore.
    unrestored: dict[str, float]
    misfit: Measured
    model_free: list[ModelFreeEstimate]
