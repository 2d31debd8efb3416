"""What some columns predict of another: its class chances, or its mean and its spread."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.families.learners import stacking
from mienf_tf.families.learners.task import Inputs, Task, standardised
from mienf_tf.numerics.scatter import orthonormal
from mienf_tf.prediction import regression, variables
from mienf_tf.prediction.variables import Variable
from mienf_tf.search.folds import CrossValidation

# A least-squares projection keeps so many rows for each of its terms.
_ROWS_A_TERM = 10
# The chance of fitting a spread that is in truth constant, which only costs time.
_LEVEL = 0.01
# Two scales of a target that correlate this much are one.
_SAME_SCALE = 0.995
# An error's size is the log of this plus its length over the mean length, which tames both ends.
_SIZE_OFFSET = 0.3
_SPREADING_COLUMNS = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """The `given` variables on some `rows`. `cv` holds those rows' folds, groups and weights."""

    given: Sequence[Variable]
    rows: np.ndarray
    cv: CrossValidation
    halvings: int = 0
    #: How many learners may follow the additive model.
    depth: int = regression.ALL_LEARNERS

    @property
    def roots(self) -> np.ndarray:
        """Least squares on rows times these is weighted least squares."""
        return np.sqrt(self.cv.weights).astype(np.float32)[:, None]

    @functools.cached_property
    def inputs(self) -> Inputs:
        return variables.inputs_of(self.given, self.rows)

    def stack(self, targets: np.ndarray, *, is_label: bool = False) -> stacking.Stack:
        if self.given:
            task = Task(self.cv, self.inputs, targets, is_label, self.halvings)
            found = regression.predicted(task, depth=self.depth)
            members = [dataclasses.replace(member, maps=()) for member in found.members]
            return dataclasses.replace(found, members=members)
        bias = np.average(targets, 0, self.cv.weights)
        bias = np.log(bias) if is_label else bias
        return stacking.Stack([], np.zeros(0), bias, bias + 0 * targets, targets - bias)

    def basis(self, predictions: np.ndarray) -> np.ndarray:
        """Orthonormal weighted terms: a constant, `predictions`, and curves in what is given."""
        room = int(self.cv.draws / _ROWS_A_TERM)
        curves = [each.curves[self.rows] for each in self.given]
        orders = np.concatenate([[], *(np.arange(part.shape[1]) for part in curves)])
        terms = np.hstack([predictions[:, :0], *curves])[:, np.argsort(orders, kind="stable")]
        terms = np.c_[predictions, terms][:, :room]
        return orthonormal(np.c_[np.ones(len(terms)), terms] * self.roots)


class Classes:
    """Each row's held-out `log_chances` of the classes, which are one-hot in `targets`."""

    def __init__(self, design: Design, target: Variable) -> None:
        hot = target.one_hot[design.rows]
        self.design, self.targets = design, hot[:, hot.any(axis=0)]
        self.stack = design.stack(self.targets, is_label=True)
        self.log_chances = special.log_softmax(self.stack.outputs, axis=1)


class Numbers:
    """Each row's held-out `means` and `spreads` of some `targets`, which are standardised."""

    def __init__(self, design: Design, targets: Sequence[Variable]) -> None:
        self.design, self.variables = design, targets
        self.targets = _more_predictable(design, targets)
        self.stack = design.stack(self.targets)
        self.means, self.errors = self.stack.outputs, self.stack.errors

    @functools.cached_property
    def curves_of_means(self) -> np.ndarray:
        """The shape of the noise often follows the mean, as a count's does."""
        if self.means.shape[1] > 1:
            return self.means
        return np.c_[self.means, Variable.of(self.means[:, 0].round(9)).curves]

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        lengths = np.abs(self.errors)
        return np.log(lengths / (lengths.mean(axis=0) + 1e-30) + _SIZE_OFFSET)

    @functools.cached_property
    def expected_sizes(self) -> np.ndarray:
        design, mean = self.design, np.average(self.sizes, 0, self.design.cv.weights)
        standard, basis = standardised(self.sizes), design.basis(self.curves_of_means)
        squares = np.sum((basis.T @ ((standard - standard.mean(axis=0)) * design.roots)) ** 2, 0)
        threshold = special.chdtri(max(basis.shape[1] - 1, 1), _LEVEL / len(mean))
        if not design.given or squares.max() < threshold * design.cv.design_effect:
            return mean + 0 * self.sizes
        beside = np.zeros((len(self.variables[0].values), self.means.shape[1]))
        beside[design.rows] = self.means
        given = [*self._spreading(standard), *map(Variable.of, beside.T[:1])]
        wider = dataclasses.replace(design, given=given, depth=int(design.depth > 1))
        return self.sizes.mean(axis=0) + self.sizes.std(axis=0) * wider.stack(standard).outputs

    def _spreading(self, sizes: np.ndarray) -> list[Variable]:
        """The given columns that the errors' sizes follow most. Few usually matter."""

        def strength(each: Variable) -> float:
            loadings = each.curves[self.design.rows].T @ sizes
            return float(np.sum(loadings**2) / len(sizes) - 2 * loadings.size)

        return sorted(self.design.given, key=strength, reverse=True)[:_SPREADING_COLUMNS]

    @functools.cached_property
    def spreads(self) -> np.ndarray:
        """The offset flattens the sizes, so the Gaussian likelihood chooses a power of them."""
        options = [np.exp(power * self.expected_sizes) for power in (1.0, 1.25, 1.5)]
        options = [s * np.sqrt(np.mean((self.errors / s) ** 2, axis=0) + 1e-30) for s in options]
        return min(options, key=lambda spreads: np.log(spreads).mean())


def _more_predictable(design: Design, targets: Sequence[Variable]) -> np.ndarray:
    """Each target's values or its normal scores, whichever curves in what is given explain better.

    Effects tend to add up on that scale (Breiman and Friedman, 1985).
    """
    plain, scores = (
        standardised(np.column_stack([getattr(each, scale)[design.rows] for each in targets]))
        for scale in ("standard", "scores")
    )
    if not design.given or np.all(np.mean(plain * scores, axis=0) > _SAME_SCALE):
        return plain if design.given else scores
    basis = design.basis(plain[:, :0])
    explained = [np.sum((basis.T @ (scale * design.roots)) ** 2, 0) for scale in (plain, scores)]
    # Heavy tails make a chance fit of the values likelier, and normal scores are the safer scale.
    return np.where(explained[0] > explained[1] + basis.shape[1], plain, scores)
