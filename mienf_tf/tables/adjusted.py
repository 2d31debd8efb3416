"""The MI of many pairs of columns, given the same other columns."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.data.column import Column
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.inference import combinations, entropy
from mienf_tf.prediction import conditional_independence, residuals
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch, refused_row
from mienf_tf.tables.frame import Frame
from mienf_tf.tables.pair import Pair, Row
from mienf_tf.tables.sources import Source

# Below this p-value a pair is dependent.
_DEPENDENT = 0.05
#: Below this one, its effect varies with what is given.
MODERATED = 0.01


class Adjustment:
    """Each column is regressed on `given` once. Its residuals then serve all of its pairs."""

    def __init__(self, frame: Frame, given: Sequence[Source], batch: Batch) -> None:
        self._frame, self._batch, self._given = frame, batch, frame.columns(*given)
        self._predictor = Predictor(
            frame.draws, batch.settings(), options.EFFORTS[batch.effort].learners
        )

    def run(self, pairs: Sequence[tuple[Columns, Columns] | InputError]) -> pd.DataFrame:
        """For each pair a `Row`, a `p_value`, and whether that rests on `few_events`."""
        with options.Progress(self._batch.verbose) as progress:
            found = jobs.run(
                lambda k: self._row(pairs[k]),
                range(len(pairs)),
                self._batch.n_jobs,
                progress,
                "pairs",
            )
        rows, p_values = zip(*found, strict=True)
        are_few = [
            not isinstance(pair, InputError) and bool(conditional_independence.few_events(*pair, p))
            for pair, p in zip(pairs, p_values, strict=True)
        ]
        return pd.DataFrame(list(rows)).assign(p_value=p_values, few_events=are_few)

    def _row(self, pair: tuple[Columns, Columns] | InputError) -> tuple[Row, float]:
        if isinstance(pair, InputError):
            return refused_row(pair), math.nan
        try:
            used = self._predictor.given(self._given, [*pair[0], *pair[1]]).rows
            rows = self._batch.count(self._frame.rows[used])
            row, p_value = (
                (self._entropy(pair[0]), math.nan) if pair[0] is pair[1] else self._of(*pair)
            )
        except TooFewRowsError as error:
            return refused_row(error), math.nan
        codes = dict.fromkeys([*self._frame.codes, *row.warnings.split()])
        return row._replace(warnings=" ".join(codes), rows=rows), p_value

    def _of(self, x: Columns, y: Columns) -> tuple[Row, float]:
        predictor, given, row = self._predictor, self._given, None
        if any(all(each.levels < 2 for each in side) for side in (x, y)):
            return Row(0.0, 0.0, 0.0), 1.0
        found = conditional_independence.test(predictor, x, y, given)
        # Between two numbers whose link does not vary with `given`, the residuals hold all the MI.
        is_plain = all(each.is_continuous for each in (*x, *y))
        is_plain = is_plain and found.covariances.p_moderated > MODERATED
        if len(x) == len(y) == 1 and (is_plain or found.p_value > _DEPENDENT):
            row = self._by_residuals(x[0], y[0])
        if row is None:
            # A classifier's likelihood is exact, where a number's depends on the form of its noise.
            x, y = (
                (y, x)
                if x[0].has_few_values and not y[0].has_few_values and len(x) == 1
                else (x, y)
            )
            row = Row(*predictor.added(y, x, given, in_full=True).clipped())
            row = row._replace(warnings="unbounded" * math.isinf(row.mi))
        doubts = [row.warnings, *found.doubt]
        return row._replace(warnings=" ".join(doubts)), found.p_value

    def _by_residuals(self, x: Column, y: Column) -> Row | None:
        predictor, batch = self._predictor, self._batch
        known, rng = predictor.given(self._given, [x, y]), np.random.default_rng([batch.seed, 31])
        a, b = (Column(residuals.as_one_column(predictor.fit(known, [c]), rng)) for c in (x, y))
        return Pair(a, b, known.folds.groups).row(
            batch.seed, options.EFFORTS[batch.effort].tolerance
        )

    def _entropy(self, x: Columns) -> Row:
        """H(x | given) = H(x) − I(x; given), and infinite for a continuous column."""
        predictor, rows = self._predictor, self._predictor.given(self._given, x).rows
        if len(x) > 1 or not (column := x[0].at(rows)).is_discrete:
            return Row(math.inf, 0.0, math.inf, "unbounded")
        whole = entropy.of_counts([column], predictor.groups.of_rows(rows)).among(
            rows, predictor.rows
        )
        known = predictor.information(x, self._given)
        return Row(*combinations.difference(whole, known, predictor.groups).clipped())
