"""Two lone columns as a smoothed table of cells: the model behind rankings and pairwise tables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mienf_tf.families.learners.task import exact
from mienf_tf.inference.interval import Overfitting
from mienf_tf.numerics import scalar_pair
from mienf_tf.numerics.binning import Binned, Tally
from mienf_tf.scorers.maps import Cells
from mienf_tf.scorers.mixture import Mixture
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search.candidate import Candidate, Encoding
from mienf_tf.search.folds import CrossValidation, Split
from mienf_tf.search.queue import Cost, Offer


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if cv.x.raw_width == cv.y.raw_width == 1 and cv.given is None and cv.settings.all_is_ours:
        yield Offer(Cost(cv.rows / 3e5, 0.04), lambda _: _candidate(cv))


def _cells(column: Tally, cut: Binned) -> Cells:
    """An unknown label falls past the last cell, which the base takes for not observed."""
    between = (column.distinct[cut.firsts[1:] - 1] + column.distinct[cut.firsts[1:]]) / 2
    return Cells(
        np.r_[between, column.distinct[-1] + 0.5 if column.is_label else np.finfo(float).max]
    )


def _candidate(cv: CrossValidation) -> Candidate | None:
    cv = cv.with_side(0, exact(cv.x)).with_side(1, exact(cv.y))
    x, y = (
        Tally(side.values[:, 0], is_label=not side.size, has_gaps=bool(side.gaps))
        for side in cv.sides
    )
    fitted = scalar_pair.fit(x, y, cv.fold, cv.groups)
    table, choice = fitted.table, fitted.choice
    if choice is None:
        return None
    smooths = not (x.is_label and y.is_label)
    theory = Overfitting(detection_limit=fitted.detection_limit(cv.draws), smooths=smooths)

    def make(split: Split) -> Scorer:
        density = Mixture.of_table(choice.pmi[split.fold] + np.log(table.independent))
        return Scorer(_cells(x, table.x), _cells(y, table.y), density, "smoothed table", theory)

    # It has looked everywhere, so it knows how much is left.
    left = choice.gap + max(fitted.coarseness, fitted.hidden)
    encoding = Encoding(coarseness=fitted.coarseness)
    return Candidate(
        cv, cv.raw, "cells", make, shortfall=lambda _: left, encoding=lambda _: encoding
    )
