"""Candidates that read one side through its prediction of the other.

Where y is a curved function of many columns plus noise, a joint density must bend in all of
them, and a regression need not. A function of one side can lose MI but never invent it.
It never reads `given`, or what the base missed of that would pass for dependence.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from mienf_tf import flows
from mienf_tf.families.regression import Regression, Stint, can_predict
from mienf_tf.flows._summary import Summary
from mienf_tf.numerics import kernel
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import FOLDS, CrossValidation, Features, Transform

#: Finds the best closed-form candidate for a cv.
Solver = Callable[[CrossValidation], Candidate]

# A prediction with many more columns than its source is too thin for a base.
_MAX_WIDENING = 3
# Decay and sparsity: all-round, for a function of all columns, of a few, and for a faint curve.
_PENALTIES = ((0.16, 0.6), (0.4, 0.05), (0.05, 1.8), (0.12, 0.05))
# A pilot picks the direction and the view, and is given up if it trails by so many nats a column.
_PILOT, _HOPELESS = Stint(*_PENALTIES[0], rounds=120), 0.4
# A base that frees the noise from being Gaussian seldom gains more than this, in nats a column.
_RECOVERABLE = 0.15
# A summary or its spread must gain this much on held-out rows, in nats.
_WORTHWHILE = 0.015
# A prediction is kept if its held-out correlation is this many standard errors above zero.
_SIGNIFICANT = 3.0
# A network's own error is about this share of a smooth target's variance.
_FINEST = 1e-3


@dataclasses.dataclass(eq=False, kw_only=True)
class Summarised(Candidate):
    """It has no density of its source, so it borrows its rival's, and the two are comparable."""

    rival: Candidate
    target: int
    #: Whether what the network leaves of the target may be its own error, and not noise.
    at_its_limit: bool

    def scores(self, fold: int) -> np.ndarray:
        if self.cv.is_classification:
            return super().scores(fold)
        own, rivals = (c.conditional(fold, self.target) for c in (self, self.rival))
        return self.rival.scores(fold) - rivals + own

    def beats(self, other: Candidate) -> bool:
        lead = np.mean(self.scores(0) - other.scores(0))
        return bool(self.cv.settings.agreed(lead > _WORTHWHILE)) and super().beats(other)


def targets(cv: CrossValidation) -> list[int]:
    """The sides worth predicting, 0 for x and 1 for y."""
    sides = cv.x, cv.y
    columns = [side.values.shape[1] for side in sides]
    return [
        target
        for target, source in ((1, 0), (0, 1))
        if sides[source].size > 1
        and columns[target] <= _MAX_WIDENING * columns[source]
        and can_predict(cv, sides[source], sides[target])
    ]


def summarised(rival: Candidate, solve: Solver) -> Iterator[Candidate]:
    """A summary in the most promising direction, if it has a chance against `rival`."""
    cv, settings = rival.cv, rival.cv.settings

    def untrained(view: Transform, target: int, fold: int) -> Regression:
        settings.progress(f"Predicting {'xy'[target]} from {'yx'[target]}: fold {fold + 1}")
        sides = view.x, view.y
        return Regression(cv, sides[1 - target], sides[target], fold)

    def lead(view: Transform, target: int, regression: Regression) -> float:
        held_out = (cv.x, cv.y)[target].values[regression.held_out]
        jacobian = np.mean(view.flows[target].transform(held_out)[1])
        return settings.agreed(regression.score + jacobian - rival.conditional(0, target).mean())

    pilots = [
        (view, target, untrained(view, target, 0).after(_PILOT))
        for target in targets(cv)
        for view in cv.views
    ]
    view, target, pilot = max(pilots, key=lambda tried: lead(*tried))
    numbers = (cv.x, cv.y)[target].size
    if lead(view, target, pilot) < -_HOPELESS * max(numbers, 1):
        return
    first = _tuned(untrained(view, target, 0), may_spread=numbers > 0)
    if lead(view, target, first) < -_RECOVERABLE * max(numbers, 0.5):
        return

    def make(fold: int) -> Layers:
        regression = untrained(view, target, fold) if fold else first
        for stint in first.stints if fold else ():
            regression = regression.after(stint, stops_early=False)
        parts, inner = _parts(cv, view, target, regression, fold, solve)
        if not fold:
            candidate.base = inner.base
        return parts

    name = f"{view.name} + summary of {'yx'[target]}"
    candidate = Summarised(
        cv,
        view,
        "",
        name,
        make,
        True,
        rival=rival,
        target=target,
        at_its_limit=first.least_unexplained() < _FINEST,
    )
    yield candidate


def _tuned(untrained: Regression, *, may_spread: bool) -> Regression:
    """The penalties, and then the choice of a varying spread, that do best on held-out rows."""
    rounds = untrained.cv.settings.effort.regression_rounds
    tried = (untrained.after(Stint(*penalties, rounds)) for penalties in _PENALTIES)
    best = max(tried, key=lambda regression: regression.score)
    if not may_spread:
        return best
    spread = best.after(best.stints[0]._replace(rounds=rounds // 2, has_spread=True))
    return spread if spread.score > best.score + _WORTHWHILE else best


def _parts(
    cv: CrossValidation,
    view: Transform,
    target: int,
    regression: Regression,
    fold: int,
    solve: Solver,
) -> tuple[Layers, Candidate]:
    """The summary, followed by the best closed-form model of its output and the target."""
    sides, projection = [view.x, view.y], _projection(regression)
    *hidden, last, bias, line = regression.weights
    weights = [*hidden, *(matrix @ projection for matrix in (last, bias, line))]
    summary = Summary.of(weights, sides[1 - target].levels)
    sides[1 - target] = Features(regression.outputs() @ projection)
    # The search judges on its first fold, which must be the one that the network never saw.
    inner = solve(dataclasses.replace(cv, x=sides[0], y=sides[1], fold=(cv.fold - fold) % FOLDS))
    whole = inner.whole(0)
    own = [whole.flow_x, whole.flow_y]
    own[1 - target] = flows.Chain([summary, own[1 - target]])
    return Layers(own[0], own[1], whole.base, detection_limit=whole.detection_limit), inner


def _projection(regression: Regression) -> np.ndarray:
    """The mixes of the outputs that predict held-out rows, by CCA, and the spread if it has one."""
    whites, whitenings = [], []
    for values in (regression.outputs()[:, :-1], regression.targets):
        centred = values - values[regression.training].mean(axis=0)
        variances, axes = kernel.principal(centred[regression.training])
        if not len(variances):
            raise np.linalg.LinAlgError("There is nothing to predict, or nothing was predicted.")
        whitenings.append(axes / np.sqrt(variances))
        whites.append(centred @ whitenings[-1])
    predicted, true = whites
    cross = predicted[regression.training].T @ true[regression.training]
    left, _, right = np.linalg.svd(cross, full_matrices=False)
    products = ((predicted @ left) * (true @ right.T))[regression.held_out]
    draws = len(products) / regression.cv.design_effect
    real = np.flatnonzero(products.mean(axis=0) * np.sqrt(draws) > _SIGNIFICANT * products.std(0))
    count = max(real.max(initial=-1) + 1, not regression.has_spread)
    kept = whitenings[0] @ left[:, : int(regression.cv.settings.agreed(count))]
    projection = np.pad(kept, [(0, 1), (0, int(regression.has_spread))])
    projection[-1, -1] = regression.has_spread
    return projection
