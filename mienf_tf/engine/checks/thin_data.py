"""Whether a bijection was named for data that has next to no density."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.engine.checks.evidence import Evidence
from mienf_tf.notices import Notice


def check(evidence: Evidence) -> Iterator[Notice]:
    if names := evidence.search.cv.preprocessor.unencoded:
        yield Notice(
            "thin_data",
            f"The rows of {' and '.join(names)} lie near a low-dimensional manifold, which a "
            'bijective flow fits poorly, so the estimate may be far off. Try flow="auto".',
        )
