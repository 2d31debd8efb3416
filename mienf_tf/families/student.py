"""A multivariate Student, fitted together with each column's map."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from mienf_tf.families import gaussian
from mienf_tf.numerics import cca, rank_tests, splines
from mienf_tf.numerics.scatter import student_scatter
from mienf_tf.preprocessing.features import Transform
from mienf_tf.scorers.densities import Elliptical
from mienf_tf.scorers.scorer import Scorer
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.folds import CrossValidation, Split
from mienf_tf.search.queue import Cost, Offer, sizes_from

# In nats.
_NOTABLE = 0.02


def _mi_of_scales(cv: CrossValidation) -> float:
    """The Gaussian MI between the normal scores of the two sides' squared lengths."""
    lengths = np.column_stack([np.sum(side.values**2, axis=1) for side in cv.warped.sides])
    scores = special.ndtri(rank_tests.ranks(lengths) / (cv.rows + 1))
    return float(cca.canonical(scores[:, :1], scores[:, 1:]).pair_mi[0])


def _cost(cv: CrossValidation, knots: int = 1) -> Cost:
    size = cv.x.size + cv.y.size
    return Cost(gaussian.cost(cv, knots).growing + cv.rows * size * (size + 40) / 2e7, 0.02)


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if not cv.takes("student") or cv.has_labels:
        return
    # Over hundreds of columns a Student is slow, and all that it adds is a shared scale.
    if cv.has_wide_side and cv.settings.base == "auto" and _mi_of_scales(cv) < _NOTABLE:
        return
    cost = _cost(cv)
    sizes = sizes_from(cv, 50 * (cv.x.size + cv.y.size)) if cost.growing > 0.2 else [0]
    yield Offer(cost, lambda _: _candidate(cv, cv.affine, heavy_tails=False), sizes)
    yield Offer(cost, lambda _: _candidate(cv, cv.warped, heavy_tails=True), sizes)
    yield Offer(
        cost,
        lambda _: None if cv.warped is cv.affine else _candidate(cv, cv.affine, heavy_tails=True),
        sizes,
    )


def _with_splines(parent: Candidate) -> Iterator[Offer]:
    cv = parent.cv
    if parent.transform is cv.warped and (knots := gaussian.affordable_knots(cv)):
        yield Offer(
            _cost(cv, knots[0]),
            lambda _: _candidate(cv, cv.warped, knots[0], heavy_tails=True),
            headroom=parent.shortfall(parent),
        )


def _candidate(
    cv: CrossValidation, transform: Transform, knots: int = 1, *, heavy_tails: bool
) -> Candidate:
    """Splines and an optional sinh, fitted together with a multivariate Student."""

    def make(split: Split) -> Scorer:
        rows = transform.numbers[cv.training_rows(split)]
        fitted = splines.fit(rows, knots, student=True, heavy_tails=heavy_tails)
        weight = 1 / (1 + np.sum(fitted.latents**2, axis=1))
        loc, whitening, _ = student_scatter(fitted.latents, fitted.df, weight, rounds=20)
        map_x, map_y = gaussian.spline_maps(fitted, transform.x.size)
        return Scorer(
            map_x, map_y, Elliptical(loc, whitening, transform.x.size, fitted.df), "student"
        )

    name = f"{transform.name}{f' + {knots}-knot splines' * (knots > 1)}{' + sinh' * heavy_tails}"
    follow_ups = _with_splines if heavy_tails and knots == 1 else lambda _: ()
    return Candidate(cv, transform, name, make, follow_ups=follow_ups)
