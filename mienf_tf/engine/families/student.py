"""A multivariate Student, fitted together with each column's map."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from mienf_tf.engine.families import gaussian
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.transform import Transform
from mienf_tf.engine.search.candidate import (
    Candidate,
    Cost,
    Offer,
    Standing,
    sizes_from,
    unless_a_code_leads,
)
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import splines
from mienf_tf.numerics.scatter import student_scatter
from mienf_tf.scorers.densities import Elliptical
from mienf_tf.scorers.scorer import Scorer


def _cost(cv: CrossValidation) -> Cost:
    size = cv.x.size + cv.y.size
    return Cost(gaussian.cost(cv, 1).growing + cv.rows * size * (size + 40) / 2e7, 0.02)


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if not cv.takes("student") or cv.has_labels:
        return
    cost = _cost(cv)
    sizes = sizes_from(cv, 50 * (cv.x.size + cv.y.size)) if cost.growing > 0.2 else [0]
    makers: list[Callable[[Standing], Candidate | None]] = [
        lambda _: _candidate(cv, cv.affine, heavy_tails=False),
        lambda _: _candidate(cv, cv.warped, heavy_tails=True),
        lambda _: None if cv.warped is cv.affine else _candidate(cv, cv.affine, heavy_tails=True),
    ]
    for offer in (Offer(cost, make, sizes) for make in makers):
        yield unless_a_code_leads(offer) if cv.has_wide_side else offer


def _candidate(cv: CrossValidation, transform: Transform, *, heavy_tails: bool) -> Candidate:
    """Each column's scale and an optional sinh, fitted together with a multivariate Student."""

    def make(split: Split) -> Scorer:
        rows = transform.numbers[cv.training_rows(split)]
        fitted = splines.fit(rows, 1, student=True, heavy_tails=heavy_tails)
        weight = 1 / (1 + np.sum(fitted.latents**2, axis=1))
        loc, whitening, _ = student_scatter(fitted.latents, fitted.df, weight, rounds=20)
        map_x, map_y = gaussian.spline_maps(fitted, transform.x.size)
        return Scorer(
            map_x, map_y, Elliptical(loc, whitening, transform.x.size, fitted.df), "student"
        )

    return Candidate(cv, transform, transform.name + " + sinh" * heavy_tails, make)
