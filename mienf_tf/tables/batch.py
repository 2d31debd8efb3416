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
from mienf_tf.checks import leaks
from mienf_tf.data import censoring, limits, rows, scaled_counts
from mienf_tf.data.identifiers import IdentifierError
from mienf_tf.data.sample import Sample, prepare
from mienf_tf.data.side import as_groups
from mienf_tf.data.weights import as_weights
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.estimation.pipeline import estimate_sample
from mienf_tf.notices import Notice, listed
from mienf_tf.prediction.conditional_independence import DOUBTS
from mienf_tf.settings import Settings, checked
from mienf_tf.tables import jobs
from mienf_tf.tables.pair import Pair, Row
from mienf_tf.tables.sources import Source, Sources

REASONS = {
    censoring.WARNING.code: censoring.WARNING,
    scaled_counts.WARNING.code: scaled_counts.WARNING,
    rows.UNEVEN_REPEATS.code: rows.UNEVEN_REPEATS,
    leaks.CODE: leaks.ADVICE,
    **{notice.code: notice for notice in DOUBTS},
    **dict.fromkeys(
        ("overfitted", "coarse_fit", "still_learning", "sparse_table", "too_few_rows"),
        "These rows are few for so fine a relation, so go by the interval. Collect more rows, or "
        "merge rare values.",
    ),
    "unbounded": "The relation is exact, so its MI is infinite. If one column is computed from the "
    "other, leave it out.",
    "cut_short": 'The search stopped early, so these may be too low. Try effort="normal".',
    "identifier": "A column that names or numbers its rows gets NaN. To measure it, say whether it "
    "is `discrete`.",
    "serial_dependence": "Neighbouring rows are alike, so the intervals are wide. Pass "
    'order="series" for a time series, or order="independent" if the rows are only sorted.',
}


@dataclasses.dataclass(frozen=True)
class Pairs:
    """So many pairs of columns, each made from its number when it is needed."""

    count: int
    columns: Callable[[int], tuple[Source, Source]]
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
    #: How many of the table's rows each stands for, if some are copies of others.
    copies: np.ndarray | None = None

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

    def weights_of(self, count: int) -> np.ndarray:
        """For so many rows, unless the user's are more or fewer."""
        if self.weights is None:
            return np.ones(count)
        return np.array(as_weights(self.weights, self.missing).values[:, 0], float)

    @property
    def warnings(self) -> list[Notice]:
        """About the rows of the whole table, so that every estimate carries them."""
        return [] if self.copies is None else rows.doubts_of(self.copies[self.copies > 0])

    def count(self, used: np.ndarray) -> int:
        """How many of the table's rows these are, with their copies."""
        return len(used) if self.copies is None else int(self.copies[used].sum())

    def on_complete_rows(self, columns: Sequence[Source]) -> Batch:
        """With missing="drop", leaves out every row that has a gap in any of the columns."""
        if self.missing != "drop" or len({len(column.matrix) for column in columns}) > 1:
            return self
        complete = np.all([np.isfinite(column.matrix).all(axis=1) for column in columns], axis=0)
        if complete.sum() < limits.MIN_ROWS:
            raise TooFewRowsError(
                f'Too few rows: {complete.sum()} have no gap in any column. Try missing="keep".'
            )
        weights = self.weights_of(len(complete))
        if complete.all() or len(weights) != len(complete):  # the first estimate names a mismatch
            return self
        return dataclasses.replace(self, weights=np.where(complete, weights, 0.0))

    def with_repeats_joined(self, columns: Sources, *others: Source) -> Batch:
        """A repeated row gets the weight of all its copies, and so is held out with them.

        Two rounded columns may tie by chance, where all do not.
        """
        each = itertools.chain(others, (columns[place] for place in range(len(columns.names))))
        cases = [] if self.groups is None else [as_groups(self.groups, self.missing).values]
        matrices = itertools.chain(cases, (column.matrix for column in each))
        aligned = (matrix for matrix in matrices if len(matrix) == columns.rows)
        source = rows.originals_in_table(aligned, columns.rows)
        weights = self.weights_of(columns.rows)
        if np.array_equal(source, np.arange(columns.rows)) or len(weights) != columns.rows:
            return self
        weights, copies = (
            np.bincount(source, np.nan_to_num(w), len(w)) for w in (weights, weights > 0)
        )
        return dataclasses.replace(self, weights=weights, copies=copies)

    def sample(self, pairs: Pairs, number: int) -> Sample:
        groups = pairs.groups(number) if pairs.groups else self.groups
        return self.prepared(_measurable(pairs, number), groups)

    def prepared(self, sides: Sequence[Source], groups: Any) -> Sample:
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

    def read(self, pairs: Pairs, number: int) -> tuple[Pair | None, int]:
        """The pair, unless a side has several columns, and how many rows it uses."""
        is_simple = self.groups is None and pairs.groups is None and self.weights is None
        if is_simple and (plain := Pair.if_plain(*_measurable(pairs, number), self.order)):
            return plain, len(plain.x.values)
        sample = self.sample(pairs, number)
        used = (
            np.arange(sample.rows) if sample.source is None else np.flatnonzero(sample.source >= 0)
        )
        return Pair.of(sample), len(used) if sample.source is None else self.count(used)

    def _by_table(self, pairs: Pairs, number: int) -> tuple[Row | InputError | None, int]:
        """An error that concerns this pair alone is returned, and any other is raised."""
        try:
            pair, count = self.read(pairs, number)
        except (IdentifierError, TooFewRowsError) as error:
            return error, 0
        if pair is None:
            return None, count
        if pair.x is pair.y or np.array_equal(pair.x.filled, pair.y.filled):
            return pair.with_itself(), count
        return pair.row(self.seed, options.EFFORTS[self.effort].tolerance), count

    def roughly(self, pairs: Pairs) -> list[float]:
        """Each pair's MI by the smoothed table alone, and 0 where there is none."""
        found = (self.read(pairs, number)[0] for number in range(pairs.count))
        rows = (pair and pair.row(self.seed, np.inf) for pair in found)
        return [row.mi if row else 0.0 for row in rows]

    def _by_search(self, pairs: Pairs, number: int) -> Row:
        result = estimate_sample(self.sample(pairs, number), self.settings(), brief=True)
        return Row(result.mi, *result.interval, " ".join(w.code for w in result.warnings))

    def run(self, pairs: Pairs) -> pd.DataFrame:
        """A `Row` for each pair. Only those that the table cannot resolve get the whole search."""
        with options.Progress(self.verbose) as progress:
            answers = jobs.run(
                lambda k: self._by_table(pairs, k),
                range(pairs.count),
                self.n_jobs,
                progress,
                "pairs",
            )
            found = [row for row, _ in answers]
            if isinstance(found[0], InputError) and all(isinstance(f, InputError) for f in found):
                raise found[0]
            hard = [number for number, row in enumerate(found) if row is None]
            searched = jobs.run(
                lambda k: self._by_search(pairs, k), hard, self.n_jobs, progress, "harder pairs"
            )
        for number, row in zip(hard, searched, strict=True):
            found[number] = row
        table = (
            refused_row(row, pairs.columns(k)) if isinstance(row, InputError) else row
            for k, row in enumerate(found)
        )
        return pd.DataFrame(table).assign(rows=[count for _, count in answers])


def _measurable(pairs: Pairs, number: int) -> tuple[Source, Source]:
    columns = pairs.columns(number)
    for column in columns:
        column.require_no_identifier()
    return columns


def leaks_into(identifier: Source, target: Source) -> bool:
    """Whether a column that was passed over tells about the target."""
    rows = np.arange(len(identifier.matrix))
    is_pair = identifier is not target and len(target.matrix) == len(rows)
    return is_pair and leaks.leaks(identifier.columns(rows)[0], target.columns(rows))


def refused_row(error: InputError, sides: tuple[Source, Source] | None = None) -> Row:
    if not isinstance(error, IdentifierError):
        return Row(np.nan, np.nan, np.nan, "too_few_rows")
    is_leak = sides is not None and leaks_into(*sides)
    return Row(np.nan, np.nan, np.nan, f"identifier {leaks.CODE}" if is_leak else "identifier")


def warn_of_doubts(
    codes: pd.Series, title: Callable[[int], str], reasons: Mapping[str, str] = REASONS
) -> None:
    """One Python warning for each code, which names the pairs that have it."""
    each = codes[codes != ""].str.split().explode()
    for code, pairs in each.groupby(each, sort=False):
        found = listed([title(number) for number in pairs.index])
        why = reasons.get(code, "Estimate them alone to see why, and what to do.")
        warnings.warn(f"Doubtful estimates ({code}): {found}. {why}", stacklevel=4)
