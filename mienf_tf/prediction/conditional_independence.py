"""Whether x and y are independent given other columns, and whether the answer can be trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mienf_tf.data import limits
from mienf_tf.errors import InputError
from mienf_tf.inference.covariances import Covariances
from mienf_tf.notices import Notice
from mienf_tf.numerics.scatter import principal
from mienf_tf.prediction.design import standardised
from mienf_tf.prediction.given import Given
from mienf_tf.prediction.learners import smooth
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.prediction.task import Task

POOR_REGRESSIONS = Notice(
    "poor_regressions",
    "The regressions on `given` leave much of its effect unexplained, and what they miss may "
    "explain this small p-value. Collect more rows, or condition on fewer columns.",
)
# A p-value above this is no finding, so its bias need not be looked for.
_NOTABLE = 0.1
# The rows for each term of the first projection, and of the last.
_ROWS_A_PREDICTION, _ROWS_A_TERM = 10, 4
# Curves in single columns compete with smooth functions of all at this scale.
_CURVE_SCALE = 0.2
# Few columns need few smooth functions.
_UNITS_AN_INPUT = 40


class Outcome(NamedTuple):
    p_value: float
    #: Whether the regressions' errors could account for a small p-value.
    is_doubtful: bool
    covariances: Covariances


def require_enough(rows: int) -> None:
    if rows < 2 * limits.MIN_ROWS:
        raise InputError(
            f"Too few rows: there are {rows}, and the test needs {2 * limits.MIN_ROWS}."
        )


def test(
    predictor: Predictor,
    x: Columns,
    y: Columns,
    given: Columns,
    *,
    beside_x: Columns | None = None,
) -> Outcome:
    """Only what both regressions miss can pass for dependence, and they miss what they smooth
    away. So a small p-value must survive an unpenalised projection on many more terms.

    With `beside_x`, x gets an additive model only, which also reads those. Under the null, y must
    be independent of them too.
    """
    known = predictor.given(given, [*x, *y, *(beside_x or ())])
    if beside_x is None:
        of_x = predictor.residuals(x, known)
    else:
        wider = predictor.given(list(dict.fromkeys([*given, *beside_x])), [*x, *y])
        of_x = predictor.residuals(x, wider, depth=0)
    sides, folds = [of_x, predictor.residuals(y, known)], known.folds
    curves = [np.zeros((folds.rows, 0)), *(each.curves[known.rows] for each in known.columns)]
    moderators = np.hstack([each[:, :1] for each in curves])
    # What one regression missed tends to follow the other's predictions. But in a small stratum,
    # a row's held-out prediction mirrors the row itself, so there must be rows enough in each.
    strata = _strata(known)
    room = folds.rows // (2 * _ROWS_A_PREDICTION * len(np.unique(strata)))
    predictions = np.hstack([side.predictions[:, :room] for side in sides])

    def beyond(terms: np.ndarray) -> Covariances:
        return Covariances.of(sides, moderators, np.c_[predictions, terms], strata, folds.groups)

    plain = beyond(curves[0])
    if plain.p_value > _NOTABLE or not known.columns:
        return Outcome(plain.p_value, False, plain)
    terms = _terms(known, np.hstack([side.targets for side in sides]), np.hstack(curves))
    coarse, fine = beyond(terms[:, : terms.shape[1] // 4]), beyond(terms)
    final = max(plain, fine.extrapolated(coarse), key=lambda found: found.p_value)
    # A real covariance's score falls with the degrees of freedom, as their root or in proportion.
    # If as much bias were left as has fallen beyond that, a score of 2 would not remain.
    fallen = plain.statistic * (fine.left / plain.left) ** 0.75 - final.statistic
    is_doubtful = final.p_value < _NOTABLE and fallen > max(1.0, final.statistic - 2)
    return Outcome(final.p_value, bool(is_doubtful), final)


def _strata(known: Given) -> np.ndarray:
    """The given label with the most classes. A regression would shrink a small class's effect."""
    labels = [each for each in known.columns if not each.is_number]
    finest = max(labels, key=lambda each: len(each.counts), default=None)
    return np.zeros(known.folds.rows) if finest is None else finest.values[known.rows]


def _terms(known: Given, targets: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Functions of what is given, smoothest first, along the directions that both sides vary in."""
    task = Task(known.folds, known.design(), standardised(targets))
    units = smooth.hidden_units(task, _UNITS_AN_INPUT * max(task.design.whole[1].shape[1], 2))
    both = np.c_[units, _CURVE_SCALE * curves].astype(float)
    both -= both.mean(axis=0)
    return both @ principal(both)[1][:, : int(known.folds.draws / _ROWS_A_TERM)]
