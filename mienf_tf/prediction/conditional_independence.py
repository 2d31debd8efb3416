"""Whether x and y are independent given other columns, and whether the answer can be trusted."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.data.rows import Groups
from mienf_tf.inference.covariances import Covariances, Products, Residuals
from mienf_tf.notices import Notice
from mienf_tf.numerics.projection import side_by_side
from mienf_tf.numerics.scatter import orthonormal, principal
from mienf_tf.prediction import cells, sieve
from mienf_tf.prediction.design import shortened, standardised
from mienf_tf.prediction.exact import is_exact
from mienf_tf.prediction.given import Given
from mienf_tf.prediction.learners import smooth
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.prediction.task import Task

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
DOUBTS = POOR_REGRESSIONS, FEW_EVENTS
#: The level that goes with a 95% interval.
LEVEL = 0.05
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


class _Reading(NamedTuple):
    """Covariances of the `sides` beyond some `terms`, and if `is_straight` after least squares."""

    sides: Sequence[Residuals]
    known: Given
    terms: np.ndarray
    is_straight: bool
    is_learnt: bool

    def covariances(
        self, groups: Groups | None = None, settled: Mapping[int, Products] | None = None
    ) -> Covariances:
        known = self.known
        firsts = (each.curves[known.rows, :1] for each in known.columns)
        moderators = side_by_side(self.terms[:, :0], *firsts)
        groups = known.folds.groups if groups is None else groups.of_rows(known.rows)
        return Covariances.of(
            self.sides,
            moderators,
            side_by_side(known.lines, self.terms),
            known.strata,
            groups,
            straight=self.is_straight,
            learnt=self.is_learnt,
            settled=settled,
        )


@dataclasses.dataclass(frozen=True)
class Outcome:
    covariances: Covariances
    _reading: _Reading
    warnings: Sequence[Notice] = ()

    @property
    def p_value(self) -> float:
        return self.covariances.p_value

    def p_among(self, groups: Groups) -> float:
        """From the same residuals, if other `groups` are the independent ones."""
        return self._reading.covariances(groups).p_value

    @property
    def known(self) -> Given:
        return self._reading.known

    @property
    def is_straight(self) -> bool:
        """Whether both sides are lines in what is given, as far as can be seen."""
        return self._reading.is_straight

    @property
    def residuals(self) -> list[np.ndarray]:
        """The first of each side."""
        sides = self._reading.sides
        return [(each.straight if self.is_straight else each.values)[:, 0] for each in sides]

    @property
    def doubt(self) -> list[str]:
        """The codes of the warnings that a finding may be false."""
        return [notice.code for notice in self.warnings if notice is POOR_REGRESSIONS]


def few_events(x: Columns, y: Columns, p_value: float) -> list[Notice]:
    """A warning if a large p-value may only mean that too little was seen."""
    of_x, of_y = (max((len(c.values) - c.counts.max() for c in side), default=0) for side in (x, y))
    meetings = of_x * of_y and of_x * of_y / len(x[0].values)
    return [FEW_EVENTS] * bool(p_value > LEVEL and meetings < _FEWEST_MEETINGS)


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
    if beside_x is None or cells.suffice(known, short_x):
        of_x = predictor.residuals(short_x, known)
    else:
        wider = predictor.given(list(dict.fromkeys([*given, *beside_x])), [*x, *y])
        of_x = predictor.residuals(short_x, wider, depth=0)
    of_y = predictor.residuals(short_y, known)
    found = _checked([of_x, of_y], known, predictor.sieves)
    sides = (short_x, of_x), (short_y, of_y)
    if found.p_value < _NOTABLE and any(_is_fixed(*side, known) for side in sides):
        return dataclasses.replace(found, covariances=found.covariances.emptied(), warnings=())
    if with_model and found.p_value > _DECIDED:
        of_x = Residuals.joined([of_x, predictor.effect(short_y, x, known)])
        found = _checked([of_x, of_y], known, predictor.sieves)
    return dataclasses.replace(found, warnings=[*found.warnings, *few_events(x, y, found.p_value)])


def _is_fixed(side: Columns, found: Residuals, known: Given) -> bool:
    """Whether the given columns leave a side no noise, so that its residuals are model errors."""
    if not (known.columns and all(each.is_continuous for each in side)):
        return False
    values = standardised(np.column_stack([each.at(known.rows).filled for each in side]))
    left = np.minimum(known.less_lines(values).var(axis=0), np.var(found.targets - found.means, 0))
    given = [each.at(known.rows) for each in known.columns]
    return left.max() < _CLOSE and all(is_exact(given, [each.at(known.rows)]) for each in side)


def _checked(sides: Sequence[Residuals], known: Given, sieves: bool) -> Outcome:
    """Least squares serves unless a side is seen to curve.

    Only what both regressions miss can pass for dependence, and learners miss what they smooth
    away. So with those, a small p-value must survive an unpenalised projection on many terms.
    """

    def beyond(more: np.ndarray, is_straight: bool = False) -> Outcome:
        reading = _Reading(sides, known, more, is_straight, not sieves)
        return Outcome(reading.covariances(), reading)

    @functools.cache
    def terms() -> np.ndarray:
        if sieves:
            return sieve.terms(known)[:, : int(known.folds.draws / _ROWS_A_TERM)]
        return _terms(known, np.hstack([side.targets for side in sides]))

    folds, left = known.folds, standardised(np.hstack([side.straight for side in sides]))
    if known.is_table or not _predictor_leads(left, np.hstack([s.means for s in sides]), known):
        found = beyond(left[:, :0], is_straight=True)
        if found.p_value > _NOTABLE or known.is_table:
            return found
        if not _lacks_fit(left, terms(), known):
            return beyond(terms()[:, : int(folds.draws / _ROWS_A_SPARE_TERM)], is_straight=True)
    # What one regression missed tends to follow the other's predictions. But in a small stratum,
    # a row's held-out prediction mirrors the row itself, so there must be rows enough in each.
    room = folds.rows // (2 * _ROWS_A_PREDICTION * len(np.unique(known.strata)))
    predictions = np.hstack([side.predictions[:, :room] for side in sides])
    found = beyond(predictions)
    if found.p_value > _NOTABLE:
        return found
    # Products that are far from a finding need no check.
    plain, settled = found.covariances, found.covariances.blocks_above(1.0)
    readings = (
        found._reading._replace(terms=side_by_side(predictions, t)) for t in _nested(terms())
    )
    coarse, fine = (reading.covariances(settled=settled) for reading in readings)
    final = max(plain, fine.extrapolated(coarse), key=lambda each: each.p_value)
    # A real covariance's score falls with the degrees of freedom, as their root or in proportion.
    # If as much bias were left as has fallen beyond that, a score of 2 would not remain.
    fallen = plain.statistic * (fine.left / plain.left) ** 0.75 - final.statistic
    is_doubtful = final.p_value < _NOTABLE and fallen > max(1.0, final.statistic - 2)
    return dataclasses.replace(found, covariances=final, warnings=[POOR_REGRESSIONS] * is_doubtful)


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
    units = smooth.hidden_units(task, _UNITS_AN_INPUT * max(task.design.whole[1].shape[1], 2))
    curves = np.hstack([each.curves[known.rows] for each in known.columns])
    both = np.c_[units, _CURVE_SCALE * curves].astype(float)
    both -= both.mean(axis=0)
    return both @ principal(both)[1][:, : int(known.folds.draws / _ROWS_A_TERM)]
