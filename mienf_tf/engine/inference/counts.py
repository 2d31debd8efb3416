"""The MI of a sparse table, from its counts.

Each cell's class shares are taken for a draw from a Dirichlet distribution around the overall
shares (Hernández and Samengo, 2019). Its concentration shows in how often rows of one cell agree,
long before any model can predict that cell.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.data import Column, Groups, limits
from mienf_tf.engine.inference.term import Term
from mienf_tf.options import fixed_rng

# From cells that each hold one class to cells that are all alike.
_CONCENTRATIONS = np.geomspace(0.01, 1e5, 100)[:, None]
# A rare cell may stand for few members of the population, and so be more peculiar than a common
# one. Its concentration is in proportion to its size to one of these powers.
_POWERS = (0.0, 0.5, 1.0)
# These three are fitted on the tuning half of experiments/intervals.py. In a sparse table, they are
# the prior chance that cells differ in ways which the model cannot learn; the mean of what that
# adds, in nats; and the error of one Dirichlet for all cells, as a share of its MI.
_CHANCE, _MEAN_EXCESS, _MISFIT = 0.4, 0.5, 0.1
# In nats. The counts can still overrule a model that claims all of the entropy.
_LEAST_ROOM = 0.1
_POINTS = 400
# A table is well filled below this sparsity: five rows a degree of freedom (Cochran, 1954).
_FILLED = 0.2
# The lower end is further out, since the prior leans upwards even where the truth is 0.
_QUANTILES = (0.005, 0.5, 0.98)


def _independent_draws(groups: Groups) -> np.ndarray:
    """Rows that stand for the population with equal weights, one for each design effect's worth of
    a group. They are a systematic sample with chances in proportion to the weights.
    """
    weights = np.ones(len(groups.labels)) if groups.weights is None else groups.weights
    clustering = groups.design_effect / np.mean(weights**2)
    chances = np.minimum(weights / np.quantile(weights, 0.95), 1) / clustering
    order = np.argsort(groups.labels, kind="stable")
    totals = np.floor(np.cumsum(chances[order]) + fixed_rng().random())
    return np.sort(order[np.diff(totals, prepend=0) > 0])


@dataclasses.dataclass(frozen=True)
class Counts:
    """The side with more values makes the `cells`, and the other the `classes`."""

    cells: Column
    classes: Column
    #: The table's degrees of freedom for each row, up to 1.
    sparsity: float = 1.0

    @classmethod
    def of(cls, x: Sequence[Column], y: Sequence[Column], groups: Groups) -> Counts | None:
        """Of discrete sides. None unless independent rows share a cell.

        A lone number with many values is smoothed instead.
        """
        classes, cells = sorted(map(Column.combined, (x, y)), key=lambda c: len(c.counts))
        if not (cells.is_label and classes.has_few_values):
            return None
        freedom = (len(cells.counts) - 1) * (len(classes.counts) - 1)
        sparsity = min(freedom / len(cells.values), 1.0)
        if groups.design_effect > 1:
            if sparsity < _FILLED:  # a model of all rows then knows more than the counts of some
                return None
            rows = _independent_draws(groups)
            cells, classes = cells.at(rows), classes.at(rows)
        is_table = len(cells.values) >= limits.MIN_ROWS and len(classes.counts) > 1
        return cls(cells, classes, sparsity) if is_table and cells.counts.max() > 1 else None

    @functools.cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The filled entries' distinct (cell's size, class, count), and how many have each."""
        count = len(self.classes.counts)
        places = self.cells.places * count + self.classes.places
        keys, together = np.unique(places, return_counts=True)
        alike = np.c_[self.cells.counts[keys // count], keys % count, together]
        return np.unique(alike, return_counts=True, axis=0)

    def by_concentration(self, power: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood of each concentration, and the posterior mean of the MI under it.

        A cell's own concentration is that times its number of rows to this `power`.
        """
        rows, (alike, entries) = len(self.cells.values), self._entries
        sizes, repeats = np.unique(self.cells.counts, return_counts=True)
        size, label, together = alike.T
        # Half a row less is Miller's correction: each row also counts towards its own class.
        shares = (self.classes.counts[label] - 0.5) / rows
        prior, whole = _CONCENTRATIONS * size**power * shares, _CONCENTRATIONS * sizes**power
        evidence = (special.gammaln(prior + together) - special.gammaln(prior)) @ entries
        evidence -= (special.gammaln(whole + sizes) - special.gammaln(whole)) @ repeats
        # Under a Dirichlet(a), the mean of log pₖ is ψ(aₖ) − ψ(Σa).
        logs = (special.digamma(prior + together) - np.log(shares)) @ (together * entries)
        logs -= special.digamma(whole + sizes) @ (sizes * repeats)
        return evidence, logs / rows

    def updated(self, model: Term) -> Term:
        """The posterior median and interval, under a prior that the `model`'s estimate sets.

        Either the model is right to within its interval, or the cells hide an exponential excess.
        The fewer rows share a cell, the less they can speak for the rest, so the smaller that is.
        """
        evidence, nats = np.hstack([self.by_concentration(power) for power in _POWERS])
        rows = len(self.cells.values)
        below, above = model.below / 1.96, model.above / 1.96
        excess = _MEAN_EXCESS * math.sqrt(1 - len(self.cells.counts) / rows)
        # The steps are fine near the model's estimate, and reach all that the counts allow.
        reach = max(nats.max() - model.value, 0) / below + 8 * above / below
        changes = below * np.sinh(np.linspace(math.asinh(-8), math.asinh(reach), _POINTS))
        spreads = np.where(changes < 0, below, above)
        right = -((changes / spreads) ** 2) / 2 - math.log(math.sqrt(math.pi / 2) * (below + above))
        hidden = np.where(changes < 0, -((changes / below) ** 2) / 2, -changes / excess)
        hidden -= math.log(excess + math.sqrt(math.pi / 2) * below)
        # Little can hide where the model leaves the classes little entropy.
        room = special.entr(self.classes.counts / rows).sum() - model.value
        chance = _CHANCE * self.sparsity * float(np.clip(room, _LEAST_ROOM, 1))
        prior = np.logaddexp(right + math.log1p(-chance), hidden + math.log(chance))
        variances = 2 * np.abs(nats) / rows + self.sparsity * (_MISFIT * nats) ** 2 + 4 / rows**2
        gaps = np.maximum(model.value + changes, 0)[:, None] - nats
        likelihood = np.max(evidence - gaps**2 / variances / 2, axis=1)
        masses = special.softmax(prior + likelihood + np.log(np.gradient(changes)))
        low, change, high = np.interp(_QUANTILES, np.cumsum(masses) - masses / 2, changes)
        # Both estimates are of the same rows, so together they have no less sampling error.
        return dataclasses.replace(
            model,
            value=model.value + change,
            below=max(change - low, min(model.below, 2 * (change - low))),
            above=max(high - change, min(model.above, 2 * (high - change))),
        )
