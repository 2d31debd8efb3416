"""Two lone columns as a smoothed table of cells: the model behind rankings and pairwise tables."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from mienf_tf.inference.interval import Encoding, Overfitting
from mienf_tf.numerics import scalar_pair
from mienf_tf.prediction import noise
from mienf_tf.prediction.folds import Split
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search.candidate import Candidate, Cost, Offer
from mienf_tf.search.folds import CrossValidation


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if cv.x.raw_width == cv.y.raw_width == 1 and cv.given is None and cv.settings.all_is_ours:
        yield Offer(Cost(cv.rows / 3e5, 0.04), lambda _: _candidate(cv))


def _candidate(cv: CrossValidation) -> Candidate | None:
    cv = cv.with_side(0, cv.x.exact).with_side(1, cv.y.exact)
    x, y = (side.as_columns()[0] for side in cv.sides)
    fitted = scalar_pair.fit(x, y, cv.fold, cv.groups)
    if (choice := fitted.choice) is None:
        return None
    table = noise.table(x, y, fitted)
    smooths = not (x.is_label and y.is_label)
    theory = Overfitting(detection_limit=fitted.detection_limit(cv.draws), smooths=smooths)

    def make(split: Split) -> Scorer:
        return dataclasses.replace(table.scorer(split.fold), overfitting=theory)

    # It has looked everywhere, so it knows how much is left.
    left = choice.gap + max(fitted.coarseness, fitted.hidden)
    encoding = Encoding(coarseness=fitted.lost)
    return Candidate(
        cv, cv.raw, "cells", make, shortfall=lambda _: left, encoding=lambda _: encoding
    )
