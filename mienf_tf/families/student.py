"""A multivariate Student, fitted together with each column's map."""

from __future__ import annotations

import numpy as np

from mienf_tf import bases
from mienf_tf.bases import internal
from mienf_tf.families import gaussian
from mienf_tf.numerics import splines
from mienf_tf.numerics.scatter import student_scatter
from mienf_tf.preprocessing.features import Transform
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

# A fit takes about this many multiply-adds for each row and squared column.
_COST = 1000


def reads(cv: CrossValidation) -> bool:
    affordable = _COST * cv.rows * (cv.x.size + cv.y.size) ** 2 <= cv.settings.effort.budget
    return cv.takes("student") and not cv.has_labels and (affordable or cv.settings.base != "auto")


def propose(search: Standing, evaluate: Evaluate) -> None:
    cv = search.cv
    evaluate(_candidate(cv, cv.affine, heavy_tails=False))
    leads = cv.settings.base != "auto"
    for transform in cv.transforms:
        if not search.is_settled:
            leads |= evaluate(_candidate(cv, transform, heavy_tails=True))
    for knots in gaussian.affordable_knots(cv)[:1] if leads and not search.is_settled else ():
        evaluate(_candidate(cv, cv.warped, knots, heavy_tails=True))


def _candidate(
    cv: CrossValidation, transform: Transform, knots: int = 1, *, heavy_tails: bool
) -> Candidate:
    """Splines and an optional sinh, fitted together with a multivariate Student."""

    def make(fold: int) -> Layers:
        rows = transform.numbers[cv.training(fold)]
        fitted = splines.fit(rows, knots, student=True, heavy_tails=heavy_tails)
        weight = 1 / (1 + np.sum(fitted.latents**2, axis=1))
        loc, whitening, _ = student_scatter(fitted.latents, fitted.df, weight, rounds=20)
        base = bases.Student()._started_at(
            loc=loc, triangle=internal.pack(whitening), log_df=np.log(fitted.df)
        )
        flow_x, flow_y = gaussian.spline_flows(fitted, transform.x.size)
        return Layers(flow_x, flow_y, base)

    name = f"{transform.name}{f' + {knots}-knot splines' * (knots > 1)}{' + sinh' * heavy_tails}"
    return Candidate(cv, transform, "student", name, make)
