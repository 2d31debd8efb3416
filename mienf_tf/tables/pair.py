"""One pair of lone columns by the smoothed table alone, with no model and no TensorFlow."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from mienf_tf.checks import grouping, overfitting, sparse_table
from mienf_tf.data import rows, scaled_counts
from mienf_tf.data.column import Column
from mienf_tf.data.sample import Sample
from mienf_tf.inference import entropy, interval
from mienf_tf.inference.counts import Counts
from mienf_tf.numerics import relations, scalar_pair
from mienf_tf.prediction.exact import is_exact
from mienf_tf.tables.sources import Source

# In nats.
_NOTABLE = 0.1


class Row(NamedTuple):
    """`warnings` holds codes, with spaces between."""

    mi: float
    low: float
    high: float
    warnings: str = ""
    rows: int = 0


@functools.lru_cache(4)
def _singly(count: int) -> rows.Groups:
    return rows.Groups(np.arange(count))


@functools.lru_cache(4)
def _single_folds(count: int, seed: int) -> np.ndarray:
    return rows.folds_of(np.arange(count), seed)


def _rows_repeat(x: Column, y: Column) -> bool:
    if len(x.values) in (len(x.distinct), len(y.distinct)):
        return False
    keys, copies = np.unique(x.places * len(y.distinct) + y.places, return_counts=True)
    of_x, of_y = np.divmod(keys, len(y.distinct))
    return bool(rows.repeated(np.column_stack([x.distinct[of_x], y.distinct[of_y]]), copies).any())


@dataclasses.dataclass(frozen=True)
class Pair:
    x: Column
    y: Column
    groups: rows.Groups
    suspicion: rows.Suspicion | None = None
    codes: tuple[str, ...] = ()

    @classmethod
    def of_plain(cls, x: Column, y: Column) -> Pair:
        return cls(x, y, _singly(len(x.values)))

    @classmethod
    def if_plain(cls, x: Source, y: Source, order: str) -> Pair | None:
        """None unless `prepare` would find nothing to say about the rows."""
        a, b = x.plain, y.plain
        if a is None or b is None or len(a.values) != len(b.values) or order == "series":
            return None
        if x.index is not None and y.index is not None and not x.index.equals(y.index):
            return None
        if order == "auto" and (x.has_repeats or y.has_repeats or (y.has_memory and x.has_memory)):
            return None
        if x.may_be_scaled and y.may_be_scaled and scaled_counts.share_a_size(a.values, b.values):
            return None
        return None if _rows_repeat(a, b) else cls.of_plain(a, b)

    @classmethod
    def of(cls, sample: Sample) -> Pair | None:
        """None unless each side is one column."""
        if any(len(side.columns) > 1 for side in sample.sides.values()):
            return None
        x, y = (Column.of_side(side, 0) for side in sample.sides.values())
        codes = tuple(warning.code for warning in sample.warnings)
        return cls(x, y, sample.groups, sample.suspicion, codes)

    @property
    def draws(self) -> rows.Groups:
        """The groups that count as independent."""
        suspicion = self.suspicion
        return suspicion.groups if suspicion and suspicion.groups.serial else self.groups

    def fitted(self, groups: rows.Groups, seed: int) -> scalar_pair.Fitted:
        count = len(groups.labels)
        single = groups is _singly(count)
        fold = _single_folds(count, seed) if single else rows.folds_of(groups.labels, seed)
        return scalar_pair.fit(self.x, self.y, fold, groups)

    def row(self, seed: int, tolerance: float) -> Row | None:
        """None if a richer family could add more than `tolerance` nats, and more than noise."""
        fitted = self.fitted(self.groups, seed)
        estimate = self._estimate(fitted, self.draws)
        unresolved = max(fitted.coarseness, fitted.hidden)
        if scaled_counts.WARNING.code not in self.codes:  # a finer fit would only see their total
            if unresolved > tolerance and is_exact([self.x], [self.y]):
                return Row(math.inf, estimate.interval[0], math.inf, "unbounded")
            if unresolved > tolerance + estimate.stderr:
                return None
        smooths = not (self.x.is_label and self.y.is_label)
        codes = [*self.codes, *(w.code for w in overfitting.of_estimate(estimate, smooths=smooths))]
        if counts := Counts.of([self.x], [self.y], self.draws):
            estimate = entropy.capped(counts.updated(estimate), [[self.x], [self.y]], self.draws)
            codes += [warning.code for warning in sparse_table.of_estimate(counts, estimate)]
        low, high = estimate.interval
        if suspicion := self.suspicion:
            grouped = self._estimate(self.fitted(suspicion.groups, seed), suspicion.groups)
            low, high, warns = grouping.covering(estimate, grouped, suspicion)
            codes[:0] = [suspicion.code] * warns
        return Row(estimate.mi, low, high, " ".join(codes))

    def _estimate(self, fitted: scalar_pair.Fitted, groups: rows.Groups) -> interval.Term:
        choice, count = fitted.choice, len(groups.labels)
        pmi = fitted.table.out_of_fold(choice) if choice else np.zeros(count)
        scores = interval.Scores(pmi, pmi + (choice.gap if choice else 0.0))
        undetected = fitted.detection_limit(count / groups.design_effect)
        theory = interval.Overfitting(detection_limit=undetected, smooths=True)
        found = interval.infer(scores, groups, theory, interval.Encoding(coarseness=fitted.lost))
        return entropy.capped(found, [[self.x], [self.y]], groups)

    def with_itself(self) -> Row:
        """The MI of x with itself: infinite, or else its entropy."""
        x, found = self.x, entropy.of_counts([self.x], self.draws)
        if not x.is_label and relations.is_continuous(x.values[~x.atoms[x.places]]):
            return Row(math.inf, found.interval[0], math.inf, "unbounded")
        unobserved = entropy.unobserved(x)
        most = math.log(len(x.counts)) + unobserved
        mi, low, high = (min(end, most) for end in (found.mi, *found.interval))
        return Row(mi, low, high, "coarse_fit" * (unobserved > _NOTABLE))
