"""Many estimates under one set of options. Bad input is refused before any slow one is made."""

from __future__ import annotations

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.analysis import jobs
from mienf_tf.analysis.columns import Column, Columns
from mienf_tf.analysis.pair import Pair, Row
from mienf_tf.analysis.pipeline import estimate_sample
from mienf_tf.data import limits, rows, scaled_counts
from mienf_tf.data.identifiers import IdentifierError
from mienf_tf.data.sample import Sample, prepare
from mienf_tf.data.side import as_groups
from mienf_tf.data.weights import as_weights
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import Notice, listed
from mienf_tf.prediction.conditional_independence import POOR_REGRESSIONS
from mienf_tf.search.settings import Settings, checked

REASONS = {
    scaled_counts.WARNING.code: scaled_counts.WARNING,
    rows.UNEVEN_REPEATS.code: rows.UNEVEN_REPEATS,
    POOR_REGRESSIONS.code: POOR_REGRESSIONS,
    "identifier": "A column that names or numbers its rows gets NaN. To measure it, say whether it "
    "is `discrete`.",
    "serial_dependence": "Neighbouring rows are alike, so the intervals are wide. Pass "
    'order="series" for a time series, or order="independent" if the rows are only sorted.',
}


@dataclasses.dataclass(frozen=True)
class Pairs:
    """So many pairs of columns, each made from its number when it is needed."""

    count: int
    columns: Callable[[int], tuple[Column, Column]]
    #: Each pair's own groups, where the pairs differ in their rows.
    groups: Callable[[int], Any] | None = None


@dataclasses.dataclass(frozen=True)
class Batch:
    effort: str
    missing: str
    order: str
    groups: Any
    seed: int
    verbose: bool | str
    n_jobs: int | None = None
    weights: Any = None
    #: Runs before TensorFlow trains anything.
    before_training: Callable[[], object] = lambda: None
    #: About the rows of the whole table, so that every estimate carries them.
    warnings: tuple[Notice, ...] = ()

    def __post_init__(self) -> None:
        options.require_choice("effort", self.effort, options.EFFORTS)
        options.require_choice("order", self.order, options.ORDERS)
        options.require_choice("missing", self.missing, options.MISSING)
        options.require_seed(self.seed)
        jobs.processes(self.n_jobs)

    def settings(self) -> Settings:
        return checked(
            self.effort, self.seed, lambda text: None, before_training=self.before_training
        )

    def _without(self, dropped: np.ndarray) -> Batch:
        if not dropped.any():
            return self
        weights = np.ones(len(dropped))
        if self.weights is not None:
            weights = np.array(as_weights(self.weights, self.missing).values[:, 0], float)
        if len(weights) != len(dropped):  # the first estimate says so
            return self
        return dataclasses.replace(self, weights=np.where(dropped, 0.0, weights))

    def on_complete_rows(self, columns: Sequence[Column]) -> Batch:
        """With missing="drop", leaves out every row that has a gap in any of the columns."""
        if self.missing != "drop" or len({len(column.matrix) for column in columns}) > 1:
            return self
        complete = np.all([np.isfinite(column.matrix).all(axis=1) for column in columns], axis=0)
        if complete.sum() < limits.MIN_ROWS:
            raise TooFewRowsError(
                f'Too few rows: {complete.sum()} have no gap in any column. Try missing="keep".'
            )
        return self._without(~complete)

    def without_repeats(self, columns: Columns, *others: Column) -> Batch:
        """Counts a repeated row once. Two rounded columns may tie by chance, where all do not."""
        each = itertools.chain(others, (columns[place] for place in range(len(columns.names))))
        cases = [] if self.groups is None else [as_groups(self.groups, self.missing).values]
        matrices = itertools.chain(cases, (column.matrix for column in each))
        aligned = (matrix for matrix in matrices if len(matrix) == columns.rows)
        source = rows.originals_in_table(aligned, columns.rows)
        if not (is_copy := source != np.arange(columns.rows)).any():
            return self
        doubts = (rows.UNEVEN_REPEATS,) * rows.are_uneven(np.unique(source, return_counts=True)[1])
        return dataclasses.replace(self._without(is_copy), warnings=doubts)

    def sample(self, pairs: Pairs, number: int) -> Sample:
        groups = pairs.groups(number) if pairs.groups else self.groups
        return self.prepared(_measurable(pairs, number), groups)

    def prepared(self, sides: Sequence[Column], groups: Any) -> Sample:
        """The sample of x, y and maybe `given`, under these options."""
        names = ("x", "y", "given")
        sample = prepare(
            *(side.rows for side in sides),
            discrete={name: side.verdict for name, side in zip(names, sides, strict=False)},
            missing=self.missing,
            order=self.order,
            groups=groups,
            weights=self.weights,
            seed=self.seed,
        )
        doubts = dict.fromkeys([*self.warnings, *sample.warnings])
        return dataclasses.replace(sample, warnings=list(doubts))

    def pair(self, pairs: Pairs, number: int) -> Pair | None:
        """None unless both are lone columns."""
        is_simple = self.groups is None and pairs.groups is None and self.weights is None
        plain = Pair.if_plain(*_measurable(pairs, number), self.order) if is_simple else None
        return plain or Pair.of(self.sample(pairs, number))

    def _by_table(self, pairs: Pairs, number: int) -> Row | InputError | None:
        """An error that concerns this pair alone is returned, and any other is raised."""
        try:
            pair = self.pair(pairs, number)
        except (IdentifierError, TooFewRowsError) as error:
            return error
        if pair is None:
            return None
        if pair.x is pair.y or np.array_equal(pair.x.values, pair.y.values):
            row: Row | None = pair.with_itself()
        else:
            row = pair.row(self.seed, options.EFFORTS[self.effort].tolerance)
        return row and row._replace(rows=len(pair.x.values))

    def _by_search(self, pairs: Pairs, number: int) -> Row:
        sample = self.sample(pairs, number)
        result = estimate_sample(sample, self.settings(), brief=True)
        codes = " ".join(warning.code for warning in result.warnings)
        return Row(result.mi, *result.interval, codes, sample.rows)

    def run(self, pairs: Pairs) -> pd.DataFrame:
        """A `Row` for each pair. Only those that the table cannot resolve get the whole search."""
        with options.Progress(self.verbose) as progress:
            found = jobs.run(
                lambda k: self._by_table(pairs, k),
                range(pairs.count),
                self.n_jobs,
                progress,
                "pairs",
            )
            if isinstance(found[0], InputError) and all(isinstance(f, InputError) for f in found):
                raise found[0]
            hard = [number for number, row in enumerate(found) if row is None]
            searched = jobs.run(
                lambda k: self._by_search(pairs, k), hard, self.n_jobs, progress, "harder pairs"
            )
        for number, row in zip(hard, searched, strict=True):
            found[number] = row
        return pd.DataFrame([refused_row(f) if isinstance(f, InputError) else f for f in found])


def _measurable(pairs: Pairs, number: int) -> tuple[Column, Column]:
    columns = pairs.columns(number)
    for column in columns:
        column.require_no_identifier()
    return columns


def refused_row(error: InputError) -> Row:
    code = "identifier" if isinstance(error, IdentifierError) else "too_few_rows"
    return Row(np.nan, np.nan, np.nan, code)


def warn_of_doubts(
    codes: pd.Series, title: Callable[[int], str], reasons: Mapping[str, str] = REASONS
) -> None:
    """One Python warning for each code, which names the pairs that have it."""
    each = codes[codes != ""].str.split().explode()
    for code, pairs in each.groupby(each, sort=False):
        found = listed([title(number) for number in pairs.index])
        why = reasons.get(code, "Estimate them alone to see why.")
        warnings.warn(f"Doubtful estimates ({code}): {found}. {why}", stacklevel=4)
