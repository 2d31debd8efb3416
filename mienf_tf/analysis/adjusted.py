"""The MI of many pairs of columns, given the same other columns."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.analysis import jobs
from mienf_tf.analysis.batch import Batch, refused_row
from mienf_tf.analysis.columns import Column
from mienf_tf.analysis.frame import Frame
from mienf_tf.analysis.pair import Pair, Row
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.inference import combinations
from mienf_tf.numerics.binning import Tally
from mienf_tf.prediction import conditional_independence, marginal, residuals
from mienf_tf.prediction.predictor import Predictor, Variables
from mienf_tf.prediction.variables import Variable

# Below these p-values a pair is dependent, and its effect varies with what is given.
_DEPENDENT, _MODERATED = 0.05, 0.01


class Adjustment:
    """Each column is regressed on `given` once. Its residuals then serve all of its pairs."""

    def __init__(self, frame: Frame, given: Sequence[Column], batch: Batch) -> None:
        self._frame, self._batch, self._given = frame, batch, frame.variables(*given)
        self._predictor = Predictor(
            frame.draws, batch.settings(), options.EFFORTS[batch.effort].learners
        )

    def run(self, pairs: Sequence[tuple[Variables, Variables] | InputError]) -> pd.DataFrame:
        """A `Row` and a `p_value` for each pair."""
        with options.Progress(self._batch.verbose) as progress:
            found = jobs.run(
                lambda k: self._row(pairs[k]),
                range(len(pairs)),
                self._batch.n_jobs,
                progress,
                "pairs",
            )
        return pd.DataFrame([row for row, _ in found]).assign(p_value=[p for _, p in found])

    def _row(self, pair: tuple[Variables, Variables] | InputError) -> tuple[Row, float]:
        if isinstance(pair, InputError):
            return refused_row(pair), math.nan
        try:
            rows = len(self._predictor.design(self._given, [*pair[0], *pair[1]]).rows)
            row, p_value = (
                (self._entropy(pair[0]), math.nan) if pair[0] is pair[1] else self._of(*pair)
            )
        except TooFewRowsError as error:
            return refused_row(error), math.nan
        codes = dict.fromkeys([*self._frame.codes, *row.warnings.split()])
        return row._replace(warnings=" ".join(codes), rows=rows), p_value

    def _of(self, x: Variables, y: Variables) -> tuple[Row, float]:
        predictor, given, row = self._predictor, self._given, None
        if any(all(len(each.counts) < 2 for each in side) for side in (x, y)):
            return Row(0.0, 0.0, 0.0), 1.0
        found = conditional_independence.test(predictor, x, y, given)
        # Between two numbers whose link does not vary with `given`, the residuals hold all the MI.
        is_plain = all(each.is_continuous for each in (*x, *y))
        is_plain = is_plain and found.covariances.p_moderated > _MODERATED
        if len(x) == len(y) == 1 and (is_plain or found.p_value > _DEPENDENT):
            row = self._by_residuals(x[0], y[0])
        if row is None:
            # A classifier's likelihood is exact, where a number's depends on the form of its noise.
            x, y = (y, x) if x[0].is_class and not y[0].is_class and len(x) == 1 else (x, y)
            row = Row(*predictor.added(y, x, given, in_full=True).clipped())
            row = row._replace(warnings="unbounded" * math.isinf(row.mi))
        doubt = conditional_independence.POOR_REGRESSIONS.code * found.is_doubtful
        return row._replace(warnings=f"{row.warnings} {doubt}"), found.p_value

    def _by_residuals(self, x: Variable, y: Variable) -> Row | None:
        predictor, batch = self._predictor, self._batch
        design, rng = predictor.design(self._given, [x, y]), np.random.default_rng([batch.seed, 31])
        fits = (
            predictor.numbers(design, [each]) if each.is_number else predictor.classes(design, each)
            for each in (x, y)
        )
        a, b = (Tally(residuals.as_one_column(fit, rng), is_label=False) for fit in fits)
        return Pair(a, b, design.cv.groups).row(batch.seed, options.EFFORTS[batch.effort].tolerance)

    def _entropy(self, x: Variables) -> Row:
        """H(x | given) = H(x) − I(x; given), and infinite for a continuous column."""
        predictor, rows = self._predictor, self._predictor.design(self._given, x).rows
        column = Tally(x[0].codes[rows].astype(float), is_label=True)
        if len(x) > 1 or not marginal.is_discrete(x[0].tally):
            return Row(math.inf, 0.0, math.inf, "unbounded")
        estimate, surprise = marginal.of_counts(column, predictor.groups.of_rows(rows))
        scores = np.full(predictor.rows, np.nan)
        scores[rows] = surprise
        whole = combinations.Term(estimate.value, *estimate.reaches, scores)
        known = predictor.information(x, self._given)
        return Row(*combinations.difference(whole, known, predictor.groups).clipped())
