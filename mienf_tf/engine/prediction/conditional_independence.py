"""Whether x and y are independent given other columns, and whether the answer can be trusted."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.engine.inference.covariances import Covariances
from mienf_tf.engine.inference.products import Products
from mienf_tf.engine.inference.residuals import Residuals
from mienf_tf.engine.prediction import boundaries, cells, sieve
from mienf_tf.engine.prediction.exact import is_exact
from mienf_tf.engine.prediction.given import Given
from mienf_tf.engine.prediction.learners import smooth
from mienf_tf.engine.prediction.predictor import Columns, Predictor
from mienf_tf.engine.prediction.task import Task
from mienf_tf.engine.preprocessing.design import shortened, standardised
from mienf_tf.notices import Notice
from mienf_tf.numerics.projection import side_by_side
from mienf_tf.numerics.scatter import orthonormal, principal
from mienf_tf.options import LEVEL

POOR_REGRESSIONS = Notice(
    "poor_regressions",
    "The regressions on `given` leave much of its effect unexplained, and what they miss may "
    "explain this small p-value. Collect more rows, or condition on fewer columns.",
)
FEW_EVENTS = Notice(
    "few_events",
    "The rarer values of x and of y would meet in under five rows by chance, so the test can miss "
    "even a strong link, and this p-value is no sign of independence. Collect more rows.",
)
# Cochran's (1954) least expected count, which matters unless p is a finding.
_FEWEST_MEETINGS = 5
# Below this p-value, a fitted model could add nothing that matters.
_DECIDED = 1e-4
# An exact relation is looked for where less than this share of the variance is left.
_CLOSE = 0.05
# A p-value above this is no finding, so its bias need not be looked for.
_NOTABLE = 0.1
# The rows for each term of the first projection, and of the last.
_ROWS_A_PREDICTION, _ROWS_A_TERM = 10, 4
# A term for so many rows costs next to no power, and takes out curves too faint to be seen.
_ROWS_A_SPARE_TERM = 35
# The level of the test that the sides are straight lines in what is given.
_CURVED = 0.01
# Curves in single columns compete with smooth functions of all at this scale.
_CURVE_SCALE = 0.2
# Few columns need few smooth functions.
_UNITS_AN_INPUT = 40
# A learning curve is read from fits to the training rows halved twice, if there are so many rows.
_QUARTER, _ROWS_OF_A_CURVE = 2, 150


class _Regressions(NamedTuple):
    """Both sides' residuals on the columns that are `known`, by learners or else by a sieve."""

    sides: Sequence[Residuals]
    known: Given
    are_learnt: bool
    #: The same from a quarter of the training rows, if it can be had.
    early: Callable[[], Sequence[Residuals]] | None = None
    #: Each row's weight, where the learners' errors are uneven.
    calm: np.ndarray | None = None

    def covariances(
        self,
        terms: np.ndarray | None = None,
        *,
        straight: bool = False,
        reused: Mapping[int, Products] | None = None,
    ) -> Covariances:
        """Beyond the lines in what is known, and any more `terms`."""
        known = self.known
        firsts = (each.curves[known.rows, :1] for each in known.columns)
        sides = self.sides
        if self.calm is not None and not straight:
            roots = np.sqrt(self.calm)[:, None]
            sides = [side.scaled(roots) for side in sides]
            terms = roots if terms is None else side_by_side(roots, roots * terms)
        return Covariances.of(
            sides,
            side_by_side(np.zeros((len(known.rows), 0)), *firsts),
            side_by_side(known.lines, *([] if terms is None else [terms])),
            known.strata,
            known.folds.groups,
            straight=straight,
            learnt=self.are_learnt,
            reused=reused,
        )

    def terms(self) -> np.ndarray:
        """Many functions of what is known, smoothest first."""
        if self.are_learnt:
            return _terms(self.known, np.hstack([side.targets for side in self.sides]))
        return sieve.terms(self.known)[:, : int(self.known.folds.draws / _ROWS_A_TERM)]


@dataclasses.dataclass(frozen=True)
class Outcome:
    covariances: Covariances
    #: The first of each side, on the rows that are `known`.
    residuals: Sequence[np.ndarray]
    known: Given
    warnings: Sequence[Notice] = ()
    #: Whether least squares on the given columns was seen not to do.
    is_curved: bool = False

    @property
    def p_value(self) -> float:
        return self.covariances.p_value


def few_events(x: Columns, y: Columns, p_value: float) -> list[Notice]:
    """A warning if a large p-value may only mean that too little was seen."""
    of_x, of_y = (max((len(c.values) - c.counts.max() for c in side), default=0) for side in (x, y))
    meetings = of_x * of_y and of_x * of_y / len(x[0].values)
    return [FEW_EVENTS] if p_value > LEVEL and meetings < _FEWEST_MEETINGS else []


def test(
    predictor: Predictor,
    x: Columns,
    y: Columns,
    given: Columns,
    *,
    beside_x: Columns | None = None,
    with_model: bool = False,
) -> Outcome:
    """With `beside_x`, x gets an additive model only, which also reads those. Under the null, y
    must be independent of them too. `with_model`, y's prediction from x is one more statistic.
    """
    known = predictor.given(given, [*x, *y, *(beside_x or ())])
    short_x, short_y = shortened(x), shortened(y)

    def regressed(halvings: int) -> list[Residuals]:
        if beside_x is None or cells.suffice(known, short_x):
            of_x = predictor.residuals(short_x, known, None, halvings)
        else:
            wider = predictor.given(list(dict.fromkeys([*given, *beside_x])), [*x, *y])
            of_x = predictor.residuals(short_x, wider, 0, halvings)
        return [of_x, predictor.residuals(short_y, known, None, halvings)]

    of_x, of_y = regressed(0)
    has_curve = not predictor.sieves and known.folds.draws >= _ROWS_OF_A_CURVE
    early = functools.partial(regressed, _QUARTER) if has_curve else None
    sides = (short_x, of_x), (short_y, of_y)
    are_continuous = short_x[0].is_continuous and short_y[0].is_continuous
    has_guesses = are_continuous and not (predictor.sieves or known.is_table)
    calm = boundaries.calm([of_x, of_y], known.lines) if has_guesses else None
    found = _checked(_Regressions([of_x, of_y], known, not predictor.sieves, early, calm))
    if found.p_value < _NOTABLE and any(_is_fixed(*side, known) for side in sides):
        return dataclasses.replace(found, covariances=found.covariances.emptied(), warnings=())
    if with_model and found.p_value > _DECIDED:
        effect = predictor.effect(short_y, x, known)

        def with_effect(sides: Sequence[Residuals]) -> list[Residuals]:
            return [Residuals.joined([sides[0], effect]), sides[1]]

        both = with_effect([of_x, of_y])
        later = (lambda: with_effect(regressed(_QUARTER))) if has_curve else None
        found = _checked(_Regressions(both, known, not predictor.sieves, later, calm))
    return dataclasses.replace(found, warnings=[*found.warnings, *few_events(x, y, found.p_value)])


def _is_fixed(side: Columns, found: Residuals, known: Given) -> bool:
    """Whether the given columns leave a side no noise, so that its residuals are model errors."""
    if not (known.columns and all(each.is_continuous for each in side)):
        return False
    values = standardised(np.column_stack([each.at(known.rows).filled for each in side]))
    left = np.minimum(known.less_lines(values).var(axis=0), np.var(found.targets - found.means, 0))
    given = [each.at(known.rows) for each in known.columns]
    return left.max() < _CLOSE and all(is_exact(given, [each.at(known.rows)]) for each in side)


def _checked(regressions: _Regressions) -> Outcome:
    """Least squares serves unless a side is seen to curve. Then the flexible regressions do."""
    sides, known, terms = regressions.sides, regressions.known, functools.cache(regressions.terms)
    if (found := _after_least_squares(regressions, terms)) is not None:
        return Outcome(found, [side.straight[:, 0] for side in sides], known)
    # What one regression missed tends to follow the other's predictions. But in a small stratum,
    # a row's held-out prediction mirrors the row itself, so there must be rows enough in each.
    room = known.folds.rows // (2 * _ROWS_A_PREDICTION * len(np.unique(known.strata)))
    predictions = np.hstack([side.predictions[:, :room] for side in sides])
    is_sharp, warnings = regressions.calm is not None, list[Notice]()
    found = regressions.covariances(None if is_sharp else predictions)
    if found.p_value <= _NOTABLE:
        projected, warnings = _without_shared_bias(regressions, found, predictions, terms())
        if not is_sharp:
            found = projected
        elif projected.p_value > _NOTABLE:  # the terms cost the calm rows too much to decide
            warnings = [POOR_REGRESSIONS]
    if found.p_value <= _NOTABLE and regressions.early:
        found = _without_what_is_being_learnt(regressions, found)
    return Outcome(found, [side.values[:, 0] for side in sides], known, warnings, is_curved=True)


def _without_what_is_being_learnt(regressions: _Regressions, found: Covariances) -> Covariances:
    """Guards the hypothesis that more rows would teach the regressions nothing that they share.

    What both miss shrinks as they see more rows, whatever its shape. Real dependence does not.
    """
    assert regressions.early is not None
    sides, calm = regressions.early(), regressions.calm
    # Each fit is judged on the rows that it gets right.
    calm = None if calm is None else boundaries.calm(sides, regressions.known.lines)
    early = regressions._replace(sides=sides, calm=calm).covariances()
    return found.less_learning(regressions.covariances(), early)


def _after_least_squares(
    regressions: _Regressions, terms: Callable[[], np.ndarray]
) -> Covariances | None:
    """Guards the hypothesis that both means are linear in what is given. None if it is rejected:
    by the held-out predictions or, before a finding, by F tests of many curves.
    """
    sides, known = regressions.sides, regressions.known
    left = standardised(np.hstack([side.straight for side in sides]))
    if not known.is_table and _predictor_leads(left, np.hstack([s.means for s in sides]), known):
        return None
    found = regressions.covariances(straight=True)
    if found.p_value > _NOTABLE or known.is_table:
        return found
    if _lacks_fit(left, terms(), known):
        return None
    spare = terms()[:, : int(known.folds.draws / _ROWS_A_SPARE_TERM)]
    return regressions.covariances(spare, straight=True)


def _without_shared_bias(
    regressions: _Regressions, plain: Covariances, predictions: np.ndarray, terms: np.ndarray
) -> tuple[Covariances, list[Notice]]:
    """Guards the hypothesis that the regressions have not both smoothed the same effect away.

    A finding must survive an unpenalised projection on many terms, and the extrapolation of what
    those take away.
    """
    unremarkable = plain.blocks_above(1.0)  # these need no check
    coarse, fine = (
        regressions.covariances(side_by_side(predictions, some), reused=unremarkable)
        for some in _nested(terms)
    )
    final = max(plain, fine.extrapolated(coarse), key=lambda each: each.p_value)
    # A real covariance's score falls with the degrees of freedom, as their root or in proportion.
    # If as much bias were left as has fallen beyond that, a score of 2 would not remain.
    fallen = plain.statistic * (fine.left / plain.left) ** 0.75 - final.statistic
    is_doubtful = final.p_value < _NOTABLE and fallen > max(1.0, final.statistic - 2)
    return final, [POOR_REGRESSIONS] if is_doubtful else []


def _nested(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return terms[:, : terms.shape[1] // 4], terms


def _predictor_leads(left: np.ndarray, means: np.ndarray, known: Given) -> bool:
    """Whether the held-out `means` explain some of what least squares has `left`."""
    covariances = np.mean(left * standardised(known.less_lines(means)), axis=0)
    return bool(special.ndtr(-covariances.max() * len(left) ** 0.5) * len(covariances) < _CURVED)


def _lacks_fit(left: np.ndarray, terms: np.ndarray, known: Given) -> bool:
    """By F tests of the smoothest `terms`, and of all, for all columns that are `left` at once."""
    left, p_values = orthonormal(left), [1.0]
    for some in _nested(terms):
        basis = orthonormal(known.less_lines(some))
        added, free = basis.shape[1], known.freedom - basis.shape[1]
        if added and left.size and free > 0:
            share = min(np.sum((basis.T @ left) ** 2) / left.shape[1], 1)
            p_values.append(special.betaincc(*np.multiply([added, free], left.shape[1] / 2), share))
    return min(p_values) < _CURVED


def _terms(known: Given, targets: np.ndarray) -> np.ndarray:
    """Functions of what is given, smoothest first, along the directions that both sides vary in."""
    task = Task(known.folds, known.design(), standardised(targets))
    units = smooth.hidden_units(task, _UNITS_AN_INPUT * max(task.design.dense[1].shape[1], 2))
    curves = np.hstack([each.curves[known.rows] for each in known.columns])
    both = np.c_[units, _CURVE_SCALE * curves].astype(float)
    both -= both.mean(axis=0)
    return both @ principal(both)[1][:, : int(known.folds.draws / _ROWS_A_TERM)]
