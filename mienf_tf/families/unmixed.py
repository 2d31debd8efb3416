"""A linear unmixing of each side before the marginal maps: for bent columns that were mixed."""

from __future__ import annotations

import numpy as np

from mienf_tf import flows
from mienf_tf.families import gaussian
from mienf_tf.numerics import unmixing
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

# Unmixing takes about this many multiply-adds for each row and squared column.
_COST = 4000


def reads(cv: CrossValidation) -> bool:
    cost = _COST * cv.rows * (cv.x.size**2 + cv.y.size**2)
    several = max(cv.x.size, cv.y.size) > 1 and cv.settings.flows_are_ours
    return several and gaussian.reads(cv) and cost <= cv.settings.effort.budget


def propose(search: Standing, evaluate: Evaluate) -> None:
    cv, seed = search.cv, int(search.cv.rng(19).integers(2**31))
    linear = [
        flows.Linear._at(unmixing.independent_sources(side.values, seed), np.zeros(side.size))
        for side in (cv.affine.x, cv.affine.y)
    ]
    sources = cv.affine.then("unmixed", *linear)
    maps = [side.marginal_maps(cv.design_effect)[0] for side in (sources.x, sources.y)]
    transform = sources.then("unmixed + warped", *maps)
    evaluate(
        gaussian.candidate(cv, transform),
        then=lambda: gaussian.add_splines(search, evaluate, transform),
    )
