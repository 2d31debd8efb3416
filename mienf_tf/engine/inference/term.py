"""The one form of an answer. Terms on the same table add and subtract."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mienf_tf.data import Groups
from mienf_tf.engine.inference import means
from mienf_tf.notices import Misfit, Notice, PlotData, Skipped, Trial
from mienf_tf.numerics import trends
from mienf_tf.options import LEVEL

_NO_SCORES, _FEWEST_SMOOTHED = np.zeros(0), 5


class Winner(NamedTuple):
    """The model behind an estimate, and the search that chose it. `model` builds its `MIENF`."""

    base: str
    flow: str
    candidates: list[Trial]
    skipped: list[Skipped]
    misfit: Misfit
    reconstruction_loss: dict[str, float]
    #: Of every input row.
    pmi: np.ndarray
    model: Callable[[], Any]
    plot_data: PlotData


@dataclasses.dataclass(frozen=True, eq=False, slots=True)
class Term:
    """An estimate in nats that may be negative, and how far its 95% interval reaches `below` and
    `above`. `scores` has each row's part in it, or NaN, and `groups` says which are independent.
    """

    value: float
    below: float
    above: float
    scores: np.ndarray = dataclasses.field(default_factory=lambda: _NO_SCORES)
    groups: Groups | None = None
    stderr: float = 0.0
    #: The mean score of held-out rows, and what the model's overfitting is reckoned to cost it.
    held_out: float = 0.0
    correction: float = 0.0
    #: A bound that does not need the model to be right, and the nats that were seen in any case.
    lower_bound: float | None = None
    at_least: float = 0.0
    #: Whether the lower and the upper end allow for another assumption about the rows. Such errors
    #: do not average out.
    is_systematic: tuple[bool, bool] = (False, False)
    #: NaN unless y is discrete.
    entropy_of_y: float = math.nan
    rows: int = 0
    warnings: tuple[Notice, ...] = ()
    notes: tuple[Notice, ...] = ()
    winner: Winner | None = None

    @classmethod
    def refused(cls, *reasons: Notice) -> Term:
        return cls(math.nan, math.nan, math.nan, warnings=reasons)

    def but(self, **changes: Any) -> Term:
        return dataclasses.replace(self, **changes)

    @property
    def mi(self) -> float:
        return max(self.value, 0.0)

    @property
    def interval(self) -> tuple[float, float]:
        """Of a quantity that cannot be negative. It keeps its reach above."""
        if math.isinf(self.value):
            return self.at_least, math.inf
        return max(self.value - self.below, self.at_least), self.mi + self.above

    @property
    def clipped(self) -> tuple[float, float, float]:
        return self.mi, *self.interval

    @property
    def signed(self) -> tuple[float, float, float]:
        """The value and both ends, of a quantity that may be negative."""
        if math.isinf(self.value):
            return self.value, -math.inf, math.inf
        return self.value, self.value - self.below, self.value + self.above

    @property
    def codes(self) -> str:
        return " ".join(dict.fromkeys(warning.code for warning in self.warnings))

    @property
    def uncertainty_coefficient(self) -> float:
        """The MI as a share of y's entropy (Theil, 1970)."""
        return self.entropy_of_y and float(np.minimum(self.mi / self.entropy_of_y, 1.0))

    def reaching(self, low: float, high: float = 0.0) -> Term:
        """With an interval that takes in these ends."""
        below = max(self.below, self.value - low) if low < self.interval[0] else self.below
        bound = self.lower_bound and min(self.lower_bound, low)
        above, at_least = max(self.above, high - self.mi), min(self.at_least, low)
        moved = (
            below > self.below or low <= 0 or self.is_systematic[0],
            above > self.above or self.is_systematic[1],
        )
        changes = {"lower_bound": bound, "at_least": at_least, "is_systematic": moved}
        return self.but(below=below, above=above, **changes)

    def agreeing_with(self, p_value: float) -> Term:
        """An interval or a bound stays above 0 only if the test on the same rows rejects."""
        return self.reaching(0.0) if p_value > LEVEL and math.isfinite(self.value) else self

    def widened(self, below: float, above: float) -> Term:
        """By independent errors that reach so far."""
        return self.but(below=math.hypot(self.below, below), above=math.hypot(self.above, above))

    def within(self, rows: np.ndarray) -> Term:
        """The mean score of some rows. It gets the whole's bias correction as an error too, and
        the room that the whole leaves for more bias.
        """
        assert self.groups is not None
        scores, groups = self.scores[rows], self.groups.of_rows(rows)
        found, is_finite = means.mean(scores, groups), math.isfinite(self.value)
        correction = self.value - means.mean(self.scores, self.groups).value if is_finite else 0.0
        value = found.value + correction
        # A few rows may all agree by chance, and 3 / rows of their like be unseen.
        below = max(math.hypot(found.reach(), 1 / groups.draws), 3 * value / len(rows))
        above = math.hypot(found.reach(), 3 / groups.draws)
        above += max(self.above - self.below, 0.0) if is_finite else math.inf
        ends = below + abs(correction), above + abs(correction)
        return Term(value, *ends, scores, groups, stderr=found.error)

    def along(self, stretches: Sequence[np.ndarray]) -> list[Term]:
        """`within` each of some neighbouring stretches of rows, smoothed. Their mean stays."""
        each = [self.within(rows) for rows in stretches]
        raw, errors = np.array([(term.value, term.stderr) for term in each]).reshape(-1, 2).T
        if len(each) < _FEWEST_SMOOTHED:
            return each
        assert self.groups is not None
        curve, variances = trends.smoothed(raw, errors**2)
        shares = means.shares(self.scores, self.groups)
        curve += np.average(raw - curve, weights=[shares[rows].sum() for rows in stretches])
        changes = 2 * (np.sqrt(variances) - errors)
        return [
            term.but(value=value, below=term.below + change, above=term.above + change)
            for term, value, change in zip(each, curve.tolist(), changes.tolist(), strict=True)
        ]

    @staticmethod
    def sum(terms: Sequence[Term], factors: Sequence[float] | np.ndarray) -> Term:
        """Σ factor · term.

        Two estimates' errors are taken to correlate as their rows' scores do. That is exact for the
        sampling error, and models that score the rows alike also have much the same bias.
        """
        used = [(float(f), term) for f, term in zip(factors, terms, strict=True) if f]
        value = float(sum(factor * term.value for factor, term in used))
        warnings = tuple({w.code: w for _, term in used for w in term.warnings}.values())
        scored = [term for _, term in used if term.groups is not None]
        if not math.isfinite(value):
            at_least = sum(f * term.interval[f < 0] for f, term in used) if value > 0 else 0.0
            return Term(value, math.inf, math.inf, at_least=max(at_least, 0.0), warnings=warnings)
        if not scored:
            return Term(value, 0.0, 0.0, warnings=warnings)
        groups = min((term.groups for term in scored if term.groups), key=lambda g: g.draws)
        used = [(factor, term) for factor, term in used if term.groups is not None]
        sums = np.array([means.deviations(term.scores, groups) for _, term in used])
        sums /= np.linalg.norm(sums, axis=1, keepdims=True) + 1e-300
        correlation = sums @ sums.T
        np.fill_diagonal(correlation, 1)
        reaches = []
        for sign in (-1, 1):
            each = np.array([f * (term.above if sign * f > 0 else term.below) for f, term in used])
            is_fixed = np.array([term.is_systematic[sign * f > 0] for f, term in used])
            is_fixed |= np.isinf(each)
            random = np.where(is_fixed, 0.0, each)
            reaches.append(
                math.sqrt(max(random @ correlation @ random, 0.0)) + np.abs(each[is_fixed]).sum()
            )
        scores = np.sum([factor * term.scores for factor, term in used], axis=0)
        return Term(value, reaches[0], reaches[1], scores, groups, warnings=warnings)

    def __add__(self, other: Term) -> Term:
        return Term.sum([self, other], [1, 1])

    def __sub__(self, other: Term) -> Term:
        return Term.sum([self, other], [1, -1])

    def __mul__(self, factor: float) -> Term:
        return Term.sum([self], [factor])
