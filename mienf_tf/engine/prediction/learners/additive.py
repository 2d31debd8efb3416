"""An additive model of the inputs that pass screening: a line and a curve for each number, and an
effect for each class. The other learners of screened inputs take their choice from this one.
"""

from __future__ import annotations

import functools
import weakref
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from mienf_tf.data import limits
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.prediction.screening import Screen
from mienf_tf.engine.prediction.task import Fitted, Task
from mienf_tf.engine.preprocessing.design import MOST_INDICATORS, Design
from mienf_tf.numerics.ridge import Regression
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.scorers.regressions import Additive, Ensemble, Network

# A curve is a broken line: a sum of cosines, the fast ones shrunk most, with knots enough for them.
_WAVES, _FINE_WAVES, _KNOTS_A_WAVE = 12, 48, 8 / 3
# Many numbers share about so many cosines, and so many of them may get a fine curve.
_ALL_WAVES, _FINE_COLUMNS = 400, 4
# The share of useless inputs among those that a round of screening keeps, and the chance that
# noise earns some number a fine curve. Either only costs time and a little variance.
_FALSE_DISCOVERIES, _FINE_LEVEL = 0.15, 0.001
# Each round keeps at most so many inputs, which bounds the cost of the fit.
_ROUNDS, _KEPT_A_ROUND = 3, 40
# Trees mostly pass over a useless input, so they also read those that came next. That level lets in
# 2 + 1000 / rows useless ones, since a test on few rows has little power.
_RUNNERS_UP, _POWERFUL_ROWS = 2, 1000
# Among so few inputs they can find what no test sees, such as a parity. Among more they get fewer.
_ALL_READ = 12


class _Terms:
    """What all fits on one design share."""

    def __init__(self, design: Design) -> None:
        # A strong reference would keep the cache's own key alive.
        self.screen, self._values = Screen(weakref.proxy(design)), design.values
        self._curves: dict[tuple[int, int], tuple[Additive, np.ndarray]] = {}

    def curves(self, place: int, waves: int) -> tuple[Additive, np.ndarray]:
        """The map of one number to its cosines, and their values."""
        if (place, waves) not in self._curves:
            knots = _knots(self._values[:, place], waves)
            curves = Additive([place], knots[None], _cosines(len(knots), waves)[None])
            values = (
                curves.encode(self._values) if len(knots) > 2 else np.empty((len(self._values), 0))
            )
            self._curves[place, waves] = curves, values.astype(np.float32)
        return self._curves[place, waves]


_terms: weakref.WeakKeyDictionary[Design, _Terms] = weakref.WeakKeyDictionary()
_screened: weakref.WeakKeyDictionary[Task, list[Screened]] = weakref.WeakKeyDictionary()


def _knots(column: np.ndarray, waves: int) -> np.ndarray:
    """Between even in rank and even in normal score, so that the tails get some."""
    count = round(_KNOTS_A_WAVE * waves)
    levels = (np.linspace(0, 1, count) + special.ndtr(np.linspace(-3, 3, count))) / 2
    if waves > _WAVES:  # a ripple goes on in the tails, so half of the knots are spent as in them
        fine = special.ndtr(scores := np.linspace(-3.3, 3.3, 1000))
        levels = np.interp(np.linspace(0, 1, count), (fine + 0.5 + scores / 6.6) / 2, fine)
    return np.unique(np.sort(column)[np.round(levels * (len(column) - 1)).astype(int)])


def _cosines(count: int, most: int) -> np.ndarray:
    """[knots, waves] heights. A curve with more than the usual waves shrinks them less."""
    orders = np.arange(1, min(count - 1, most) + 1)
    gains = 1 / np.maximum(orders * _WAVES / most, 1)
    return np.cos(np.pi * np.linspace(0, 1, count)[:, None] * orders) * gains


class Inputs(NamedTuple):
    """The `places` of the inputs that one split kept, alone or in pairs, and those that came next.

    `map` turns the kept ones into numbers, which are `values` on the split's training rows.
    """

    places: list[int]
    runners_up: list[int]
    map: Map
    values: np.ndarray


def fit(task: Task) -> Fitted:
    return task.fitted([each.model for each in screened(task)])


def screened(task: Task) -> list[Screened]:
    """For each fold."""
    if task.design not in _terms:
        _terms[task.design] = _Terms(task.design)
    if task not in _screened:
        _screened[task] = [Screened(task, split) for split in task.splits]
    return _screened[task]


def inputs(task: Task) -> list[Inputs]:
    return [each.inputs for each in screened(task)]


def kept_by_all(task: Task) -> set[int]:
    """Screening lets a useless input in now and then, but seldom the same one in every fold."""
    return set.intersection(*({*each.alone} for each in screened(task)))


def _discoveries(p_values: np.ndarray, among: np.ndarray) -> list[int]:
    """By Benjamini and Hochberg's (1995) rule, the strongest first."""
    order = np.flatnonzero(among)[np.argsort(p_values[among], kind="stable")]
    passing = p_values[order] <= _FALSE_DISCOVERIES * np.arange(1, len(order) + 1) / len(p_values)
    return order[: np.max(np.flatnonzero(passing) + 1, initial=0)][:_KEPT_A_ROUND].tolist()


class Screened:
    """Tests the inputs against the errors, fits those that pass, and tests the rest again."""

    def __init__(self, task: Task, split: Split) -> None:
        self._task = weakref.proxy(task)  # or the cache would keep its own key alive
        self._design, self._terms = task.design, _terms[task.design]
        self._rows = np.flatnonzero(task.folds.training(split))
        if not len(self._rows):
            raise np.linalg.LinAlgError("A split has no rows.")
        self._weights = task.folds.weights[self._rows]
        # The variances allow for weights, and not for groups.
        self._inflation = max(task.folds.design_effect / np.mean(task.folds.weights**2), 1.0)
        self._is_kept, self._fine = np.zeros(task.design.values.shape[1], bool), list[int]()
        #: For each label with many classes, the map to its effects, and their training values.
        self._effects: dict[int, tuple[Map, np.ndarray]] = {}
        #: The additive model, and the places of its inputs.
        self.model, self.alone = self._fitted(), np.flatnonzero(self._is_kept).tolist()

    def _fitted(self) -> Map:
        design, screen, errors = self._design, self._terms.screen, self._task.targets[self._rows]
        # Many classes are estimated from what the other inputs leave, which is less noisy.
        is_open, model = np.isin(np.arange(len(self._is_kept)), design.compact), None
        for _ in range(_ROUNDS):
            found = screen.singles(self._rows, errors, self._weights, self._inflation)
            new = _discoveries(found.overall, is_open & ~self._is_kept)
            rough: list[int] = self._rough(found.fine) if model else []
            if model and not (new or rough):
                break
            self._keep(new, errors)
            self._fine += rough
            model = self._regression()
            errors, is_open[:] = model.errors, True
        assert model is not None
        self._errors, self._p_values = errors, found.overall
        return self._as_map(model.finished() if self._is_kept.any() else model)

    @functools.cached_property
    def inputs(self) -> Inputs:
        """For learners of interactions."""
        compact, screen, errors = self._design.compact, self._terms.screen, self._errors
        if not self._is_kept[self._design.originals].all():
            asked = self._rows, errors, self._weights, self._inflation, self._p_values
            paired = screen.slopes(*asked)
            if not self._is_kept[compact].all():
                paired = np.min([paired, screen.pairs(*asked), screen.triples(*asked[:4])], axis=0)
            self._keep(_discoveries(paired, ~self._is_kept), errors)
        useless = _RUNNERS_UP + _POWERFUL_ROWS / len(self._rows)
        others = sorted((p for p in compact if not self._is_kept[p]), key=self._p_values.item)
        passing = int(np.count_nonzero(self._p_values[others] * len(compact) < useless))
        near = others[: max(passing, _ALL_READ**2 // max(len(compact), 1))]
        return Inputs(
            np.flatnonzero(self._is_kept).tolist(), near[:_KEPT_A_ROUND], *self._numbers()
        )

    def _rough(self, p_values: np.ndarray) -> list[int]:
        """The numbers along which neighbouring rows still err alike."""
        order = np.argsort(p_values, kind="stable")[: _FINE_COLUMNS - len(self._fine)].tolist()
        rough = [place for place in order if p_values[place] * len(p_values) < _FINE_LEVEL]
        return [place for place in rough if self._is_kept[place] and place not in self._fine]

    def _keep(self, places: list[int], errors: np.ndarray) -> None:
        self._is_kept[places] = True
        for place in places:
            if self._design.width_of(place) > max(MOST_INDICATORS, errors.shape[1]):
                self._effects[place] = self._class_effects(place, errors)

    def _class_effects(self, place: int, errors: np.ndarray) -> tuple[Map, np.ndarray]:
        """Each class's mean error, shrunk as a random effect is (Henderson, 1975).

        A training row gets it from the other training folds, or it would predict itself.
        """
        levels, codes = self._design.width_of(place), self._design.values[self._rows, place]
        codes, fold = codes.astype(int), self._task.folds.fold[self._rows]
        cells = self._weights, (fold * levels + codes, np.arange(len(codes)))
        terms = np.c_[errors, np.ones(len(codes))]
        by_fold = sparse.csr_array(cells, (limits.FOLDS * levels, len(codes))) @ terms
        totals = (by_fold := by_fold.reshape(limits.FOLDS, levels, -1)).sum(axis=0)
        # Errors of one class in different folds covary by the variance of the effects.
        products = np.sum(totals**2, axis=0) - np.sum(by_fold**2, axis=(0, 1))
        between, spread = products[:-1].sum() / (products[-1] + 1e-9), errors.var(axis=0).sum()
        prior = np.clip(spread / max(between, 1e-30) - 1, 0.01, 1e3)

        def shrunk(sums: np.ndarray) -> np.ndarray:
            return sums[:, :-1] / (sums[:, -1:] + prior) / (np.sqrt(spread) + 1e-30)

        # The last code is for a class that was never seen.
        heights = np.pad(shrunk(totals), [(0, 1), (0, 0)])
        lookup = Additive([place], np.arange(levels + 1.0)[None], heights[None])
        return lookup, shrunk(totals[codes] - by_fold[fold, codes])

    @property
    def _plain(self) -> list[int]:
        return [p for p in np.flatnonzero(self._is_kept).tolist() if p not in self._effects]

    def _numbers(self) -> tuple[Map, np.ndarray]:
        plain = self._design.indicators(self._plain)
        parts = [(plain, plain(self._design.values)[0][self._rows]), *self._effects.values()]
        values = np.hstack([part for _, part in parts])
        if not self._effects:
            return plain, values
        return Ensemble.side_by_side([m for m, part in parts if part.size], values.shape[1]), values

    def _curves(self) -> list[tuple[Additive, np.ndarray]]:
        places = [place for place in self._plain if place < self._design.size]
        most = int(np.clip(_ALL_WAVES // max(len(places), 1), 2, _WAVES))
        each = [
            self._terms.curves(place, _FINE_WAVES)
            if place in self._fine
            else (curve, values[:, :most])
            for place in places
            for curve, values in [self._terms.curves(place, _WAVES)]
        ]
        return [(curve, values) for curve, values in each if values.size]

    def _regression(self) -> Regression:
        task, curves = self._task, [values[self._rows] for _, values in self._curves()]
        sizes = [self._design.width_of(place) for place in self._plain]
        sizes += [task.targets.shape[1]] * len(self._effects) + [v.shape[1] for v in curves]
        return Regression(
            np.hstack([self._numbers()[1], *curves], dtype=np.float32),
            task.targets[self._rows],
            self._weights,
            task.folds.design_effect,
            np.repeat(np.arange(len(sizes)), sizes),
            is_rough=True,
        )

    def _as_map(self, model: Regression) -> Map:
        task, (numbers, values), curves = self._task, self._numbers(), self._curves()
        slopes, intercept = model.slopes, model.intercept
        if not values.size:
            return Network.linear(np.zeros((len(self._is_kept), len(intercept))), 0 * intercept)
        if task.is_label:
            slopes, intercept = model.logistic(task.prior)
        ends = np.cumsum([values.shape[1], *(cosines.shape[1] for _, cosines in curves)])
        of_lines, *of_curves = np.split(slopes, ends[:-1])
        lines = Chain([numbers, Network.linear(of_lines, intercept)])
        if not curves:
            return lines
        longest, knots, heights = max(curve.knots.size for curve, _ in curves), [], []
        for (curve, _), weights in zip(curves, of_curves, strict=True):
            at = curve.knots[0]
            knots.append(np.r_[at, at[-1] + 1 + np.arange(longest - len(at))])
            height = curve.heights[0, :, : len(weights)] @ weights
            heights.append(height[np.minimum(np.arange(longest), len(at) - 1)])
        curved = Additive([c.columns[0] for c, _ in curves], np.array(knots), np.array(heights))
        return Ensemble([lines, curved], np.tile(np.eye(len(intercept)), (2, 1)), 0 * intercept)
