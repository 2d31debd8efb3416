"""Two lone columns as a smoothed table of cells: the model behind rankings and pairwise tables."""

from __future__ import annotations

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.data.rows import Groups
from mienf_tf.flows.internal import Cells, Columns
from mienf_tf.numerics import scalar_pair
from mienf_tf.numerics.binning import Binned, Tally
from mienf_tf.selection.candidate import Candidate, Encoding, Layers
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing


def reads(cv: CrossValidation) -> bool:
    return cv.x.raw_width == cv.y.raw_width == 1 and cv.given is None and cv.settings.all_is_ours


def _flow(column: Tally, cut: Binned) -> flows.Flow:
    """An unknown label falls past the last cell, which the base takes for not observed."""
    between = (column.distinct[cut.firsts[1:] - 1] + column.distinct[cut.firsts[1:]]) / 2
    last = column.distinct[-1] + 0.5 if column.is_label else np.finfo(float).max
    return flows.Chain([Columns([0]), Cells.at(np.r_[between, last][None], smooth=False)])


def propose(search: Standing, evaluate: Evaluate) -> None:
    cv = search.cv
    for place, side in enumerate(cv.sides):
        cv = cv.with_side(place, (side.origin and side.origin.exact) or side)
    x, y = (Tally(side.values[:, 0], is_label=not side.size) for side in cv.sides)
    fitted = scalar_pair.fit(x, y, cv.fold, Groups(cv.groups, cv.design_effect))
    table, choice = fitted.table, fitted.choice
    if choice is None:
        return

    def make(fold: int) -> Layers:
        pmi = table.refit(choice, table.counted(cv.training(fold)))
        joint = pmi + np.log(np.outer(table.x.axis.shares, table.y.axis.shares))
        base = bases.Mixture._of_table(joint)
        unseen = fitted.detection_limit(cv.draws)
        return Layers(_flow(x, table.x), _flow(y, table.y), base, detection_limit=unseen)

    evaluate(
        Candidate(
            cv,
            cv.raw,
            "smoothed table",
            "cells",
            make,
            keeps=(x.is_label, y.is_label),
            smooths=not (x.is_label and y.is_label),
            encoding=lambda: Encoding(coarseness=fitted.coarseness),
        ),
        headroom=choice.gap + max(fitted.coarseness, fitted.hidden),
        exhaustive=True,
    )
