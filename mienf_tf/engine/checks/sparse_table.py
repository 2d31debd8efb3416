"""Whether discrete sides have more combinations than there are rows to fill them."""

from __future__ import annotations

from collections.abc import Iterator

from mienf_tf.engine.inference.counts import Counts
from mienf_tf.engine.inference.term import Term
from mienf_tf.notices import Notice

# So many nats, or such a share of the estimate, would mislead.
_NOTABLE = 0.1


def of_estimate(counts: Counts, estimate: Term) -> Iterator[Notice]:
    if counts.sparsity == 1 and estimate.above > _NOTABLE * max(estimate.mi, 1):
        cells, classes = counts.cells, counts.classes
        yield Notice(
            "sparse_table",
            f"The two sides take {len(cells.counts):,} and {len(classes.counts):,} values, so "
            f"their table has more cells than there are rows ({len(cells.values):,}). Dependence "
            "that is peculiar to single cells is then partly unseen: go by the interval, whose "
            "upper end allows for it. Merge rare values, or pass fewer columns.",
        )
