"""Python warnings, for the questions that answer with a table."""

from __future__ import annotations

import collections
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, limits
from mienf_tf.engine import Ask, Settings, Term, information
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed

_FEW_ROWS = (
    "These rows are few for so fine a relation, so go by the interval. Collect more rows, or merge "
    "rare values."
)
_REPEATS = (
    "Rows repeat, and it matters whether they are copies or separate cases, so the intervals cover "
    "both. Pass an identifier of each case or subject as `groups`."
)
_ORDER = (
    'Pass order="series" for a time series, or order="independent" if the rows are only sorted.'
)
#: For the warnings whose own text is about one estimate.
REASONS = {
    **dict.fromkeys(
        ("overfitted", "coarse_fit", "still_learning", "sparse_table", "too_few_rows"), _FEW_ROWS
    ),
    **dict.fromkeys(("repeated_rows", "repeated_values"), _REPEATS),
    "unbounded": "The relation is exact, so its MI is infinite. If one column is computed from the "
    "other, leave it out.",
    "cut_short": 'The search stopped early, so these may be too low. Try effort="normal".',
    "identifier": "A column that names or numbers its rows gets NaN. To measure it, say whether it "
    "is `discrete`.",
    "serial_dependence": f"Neighbouring rows are alike, so the intervals are wide. {_ORDER}",
    "sorted_rows": f"The rows are sorted, and would tell less as a series. {_ORDER}",
}


def warn_of(notices: Iterable[str]) -> None:
    for text in dict.fromkeys(notices):
        warnings.warn(text, stacklevel=4)


def warn_of_cells(table: Table) -> None:
    """A table of answers has no place for notes on how cells were read."""
    warn_of(note for column in table.columns for note in column.notes)


def warn_of_each(
    found: Iterable[tuple[object, Sequence[Notice]]], reasons: Mapping[str, str] = REASONS
) -> None:
    """One warning for each code, which names the estimates that have it."""
    titles, texts = collections.defaultdict(list), dict(reasons)
    for title, notices in found:
        for notice in {notice.code: notice for notice in notices}.values():
            titles[notice.code].append(title)
            texts.setdefault(notice.code, notice)
    warn_of(
        Notice(
            code, f"Doubtful estimates ({code}): {listed(each)}. {texts[code]}", [*map(str, each)]
        )
        for code, each in titles.items()
    )


def require_some(terms: Sequence[Term]) -> None:
    """Raises the first refusal, if there is nothing else."""
    if terms and all(math.isnan(term.value) for term in terms):
        raise InputError(str(terms[0].warnings[0]))


def measurable(
    table: Table, y: Sequence[Column], settings: Settings, *, subjects: bool = False
) -> list[Column]:
    """The table's columns, less identifiers and those with too few rows, of which it warns.

    With `subjects`, the numbers of subjects who have several rows each stay.
    """
    known = np.logical_and.reduce(
        [np.ones(table.rows, bool), *(c.known for c in y if not c.is_idle)]
    )

    has_no_target = bool(y) and all(c.is_label and c.names_its_rows for c in y)

    def is_doubtful(column: Column) -> bool:
        count = known.sum() if column.is_complete else np.count_nonzero(known & column.known)
        is_named = column.names_its_rows or (column.names_its_subjects and not subjects)
        table.forget(column)  # a sparse table stays sparse
        return bool(is_named or has_no_target or count < limits.MIN_ROWS)

    if not (doubtful := list(filter(is_doubtful, table["table"]))):
        return table["table"]
    refused = information(
        table, [Ask([c], y or [c]) for c in doubtful], settings.alone, lenient=True
    )
    # scikit-learn expects a selector to take a handful of rows.
    if len(doubtful) == len(table["table"]) and table.rows >= limits.MIN_ROWS:
        require_some(refused)
    names = listed([column.name for column in doubtful])
    text = f"These columns were passed over, as identifiers or for too few rows: {names}."
    warn_of([Notice("identifier", text, [column.name for column in doubtful])])
    warn_of(notice for term in refused for notice in term.warnings[1:])
    return [column for column in table["table"] if column not in doubtful]


def titles(columns: Sequence[Column], name: str | None = "column") -> pd.Index:
    """As the user's table has them."""
    return pd.Index([column.title for column in columns], name=name, tupleize_cols=False)
