"""One side as it is predicted: I(x; y | given) = I(x, given; y) − I(given; y).

Both terms are scores of the predictor, which keeps its fits, so asks that share one pay once.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import spatial

from mienf_tf.data import Column, limits
from mienf_tf.engine import entropies
from mienf_tf.engine.contingency import scalar_pair
from mienf_tf.engine.inference.interval import LEARNER
from mienf_tf.engine.prediction import cells
from mienf_tf.engine.prediction.learners import additive
from mienf_tf.engine.prediction.predictor import Columns, Predictor
from mienf_tf.engine.preprocessing.design import MOST_INDICATORS, shortened
from mienf_tf.engine.search.candidate import ClosedForm, within_reach
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import relations
from mienf_tf.scorers.scorer import Overfitting

# The errors are compared with so many of the inputs, and with the prediction.
_PROBED_INPUTS = 3
# Below so many nats, the side that is predicted makes little difference.
_FAINT = 0.05


def of_itself(cv: CrossValidation) -> Iterator[ClosedForm]:
    """A column tells all of itself: I(x; x | given) = H(x) − I(given; x)."""
    x, y, given, _ = cv.preprocessor.columns
    if len(x) == len(y) == 1 and np.array_equal(x[0].filled, y[0].filled):
        whole = entropies.surprises(x[0], cv.groups)
        if given and not relations.is_continuous(x[0].filled):
            whole = ClosedForm(
                whole.scores - cv.preprocessor.predictor.scores(x, given), whole.theory
            )
        yield whole


def by_cells(cv: CrossValidation) -> Iterator[ClosedForm]:
    """Where discrete columns make well-filled cells, their shares are the regression."""
    x, y, given, _ = cv.preprocessor.columns
    if len(y) > 1 or not all(column.has_few_values for column in (*x, *y, *given)):
        return
    more, fewer = (cv.preprocessor.predictor.given(each, y) for each in ([*given, *x], given))
    if cells.suffice(more, y):
        yield ClosedForm(cells.scores(y[0], more) - cells.scores(y[0], fewer), Overfitting())


def by_learners(cv: CrossValidation) -> Iterator[ClosedForm]:
    """The narrower side is predicted. Of two lone columns, x is if that shows clearly more."""
    x, y, given, _ = ask = cv.preprocessor.columns
    ways = [(x, y), (y, x)] if len(x) == len(y) == 1 else [(x, y) if len(y) <= len(x) else (y, x)]
    ways = [
        way for way in ways if all(c.levels <= limits.MAX_CLASSES for c in way[1] if c.is_label)
    ]
    if math.isfinite(cv.settings.tolerance or 0.0):  # a few components would leave any amount
        ways = [way for way in ways if len(way[1]) <= limits.WIDE_COLUMNS]
    if ask.is_pair or not ways:
        return
    # Each of many classes is a regression of its own, so such a side is predicted only if it must.
    ways = [way for way in ways if not any(map(_has_many_classes, way[1]))] or ways[:1]
    best = _predicted(cv, *ways[0], given)
    if (
        len(ways) > 1
        and cv.settings.tolerance != math.inf
        and (found := best.estimate(cv.groups)).value > _FAINT
    ):
        other = _predicted(cv, *ways[1], given)
        best = other if other.estimate(cv.groups).value > found.value + found.above else best
    yield best


def _has_many_classes(column: Column) -> bool:
    return (column.is_label or column.may_be_classes) and column.levels > MOST_INDICATORS


def _predicted(cv: CrossValidation, source: Columns, target: Columns, given: Columns) -> ClosedForm:
    predictor = cv.preprocessor.predictor
    short = predictor.kept((shortened, *target), lambda: shortened(target))
    scores = predictor.scores(short, [*given, *source]) - predictor.scores(short, given)

    @functools.cache
    def headroom() -> float:
        """Its bias, what its noise models miss, and what one column alone tells beyond it."""
        found = ClosedForm(scores, LEARNER).estimate(cv.groups)
        if not given:
            pairs = ((a, b) for a in source[: limits.WIDE_COLUMNS] for b in target[:1])
            alone = max(_table(predictor, cv, a, b) for a, b in pairs)
            misfit = _left_in_errors(predictor, cv, target[0], source)
            return max(found.correction, misfit, alone - found.value)
        misfits = (
            _left_in_errors(predictor, cv, target[0], each) for each in ([*given, *source], given)
        )
        return max(found.correction, within_reach(max(misfits), found.value))

    return ClosedForm(scores, LEARNER, headroom=headroom, is_final=cv.settings.sieves)


def _table(predictor: Predictor, cv: CrossValidation, a: Column, b: Column) -> float:
    return predictor.kept((_table, a, b), lambda: scalar_pair.fit(a, b, cv.fold, cv.groups).nats)


def _left_in_errors(
    predictor: Predictor, cv: CrossValidation, target: Column, inputs: Columns
) -> float:
    """The nats that an input still tells of a number's errors. Class chances leave none, and nor
    does a lone input, whose table with the target is one of the noise models.
    """
    known = predictor.given(inputs, [target])

    def make() -> float:
        fit = predictor.best(target, known) if target.is_continuous else None
        if fit is None or fit.target.is_label:
            return 0.0
        if fit.is_at_its_limit:
            return math.inf
        means, _, errors = fit.standardised
        design, left = fit.task.design, Column(errors[:, 0])
        places = sorted(additive.kept_by_all(fit.task) or design.originals)[:_PROBED_INPUTS]
        probes = [
            Column(design.values[:, k], "number" if k < design.size else "label") for k in places
        ]
        jointly = _shared_by_neighbours(left, probes, cv.draws)
        probes.append(Column(means[:, 0].round(9)))
        return max(jointly, *(scalar_pair.fit(c, left, cv.fold, cv.groups).nats for c in probes))

    if len(known.columns) < 2:
        return 0.0
    return predictor.kept((_left_in_errors, target, known.key, predictor.depth), make)


def _shared_by_neighbours(errors: Column, inputs: Columns, draws: float) -> float:
    """If nearest neighbours' errors have a correlation r, a share r of them is no noise. A misfit
    also changes from one neighbour to the next, so twice that is allowed for.
    """
    if len(ranks := [each.ranks for each in inputs if each.is_continuous]) < 2:
        return 0.0  # a table of one input sees as much
    points = np.column_stack(ranks)
    nearest, scores = spatial.KDTree(points).query(points, [2])[1][:, 0], errors.curves[:, 0]
    share = float(np.mean(scores * scores[nearest])) - 3 / math.sqrt(draws)
    return -math.log1p(-min(max(2 * share, 0.0), 0.99)) / 2
