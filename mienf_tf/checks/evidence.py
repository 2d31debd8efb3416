"""What the checks read."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mienf_tf.inference.interval import Estimate
    from mienf_tf.inference.misfit import Measured
    from mienf_tf.preprocessing.preprocessor import Preprocessor
    from mienf_tf.selection.candidate import Candidate, Encoding, Fit
    from mienf_tf.selection.search import Search

TRY = 'Try effort="thorough", more rows or fewer columns'


@dataclasses.dataclass(frozen=True)
class Evidence:
    """The finished selection, and what was measured on its winner."""

    preprocessor: Preprocessor
    search: Search
    fits: list[Fit]
    estimate: Estimate
    encoding: Encoding
    misfit: Measured

    @property
    def winner(self) -> Candidate:
        return self.search.best
