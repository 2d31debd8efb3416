"""Many columns, one or two at a time: `rank_features`, `feature_scores` and `pairwise_mi`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import engine
from mienf_tf.data import Table, limits, read
from mienf_tf.engine import Ask, Settings, Term, information
from mienf_tf.errors import InputError
from mienf_tf.options import Verdicts
from mienf_tf.questions import doubts
from mienf_tf.questions.false_discoveries import q_values

# No pair of numbers in float64 resolves more nats than this.
_BEYOND_ANY_PAIR = 40.0


class _Shared(list[list[Any]]):
    """pandas deep-copies `attrs` for each row or column that is taken, which would be cubic."""

    def __deepcopy__(self, memo: object) -> _Shared:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def pairwise_mi(
    table: Any,
    *,
    given: Any = None,
    test: bool = False,
    effort: str = "fast",
    discrete: str | Verdicts = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """The MI of every two columns, in nats, as a symmetric DataFrame.

    The diagonal is a discrete column's entropy, and infinite for a continuous one. An
    identifier, or a column with too few rows, is NaN. With missing="drop" each pair uses its own
    complete rows. `attrs` holds "low", "high", "warnings" (codes) and "rows" as nested lists of
    the same shape, and doubts are also raised as Python warnings.

    `given` and `test` are as in `rank_features`. `test` adds "p_value" and "q_value" to `attrs`.
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    rows = read(
        {"table": table, "given": given},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    )
    columns, count = rows["table"], len(rows["table"])
    if not 2 <= count <= limits.MAX_PAIRWISE_COLUMNS:
        raise InputError(f"Pairs need 2 to {limits.MAX_PAIRWISE_COLUMNS:,} columns, not {count:,}.")
    (first, second), known = np.triu_indices(count), rows["given"]
    asks = [Ask([columns[a]], [columns[b]], known) for a, b in zip(first, second, strict=True)]
    terms, found = measured(rows, asks, settings, test=test)
    pairs = ((ask.x[0], ask.y[0], term) for ask, term in zip(asks, terms, strict=True))
    doubts.warn_of_each((f"{a.name} and {b.name}", t.warnings) for a, b, t in pairs if a is not b)

    def square(values: pd.Series) -> np.ndarray:
        cells = np.empty((count, count), values.to_numpy().dtype)
        cells[first, second] = cells[second, first] = values
        return cells

    names = doubts.titles(columns, None)
    matrix = pd.DataFrame(square(found.mi), names, names)
    matrix.attrs = {field: _Shared(square(found[field]).tolist()) for field in found.columns[1:]}
    return matrix


def measured(
    table: Table,
    asks: Sequence[Ask],
    settings: Settings,
    *,
    test: bool = False,
    permutations: int | None = None,
) -> tuple[list[Term], pd.DataFrame]:
    """A term and a line for each ask. A column is not tested against itself."""
    doubts.warn_of_cells(table)
    many, tests = settings.for_many, {}
    terms = information(table, asks, many.but(keeps="number", depth=settings.depth), lenient=True)
    doubts.require_some(terms)
    if test:
        usable = [
            k for k, ask in enumerate(asks) if ask.x != ask.y and not np.isnan(terms[k].value)
        ]
        p_values = np.full(len(asks), np.nan)
        for k, found in zip(
            usable,
            engine.test(table, [asks[k] for k in usable], many, permutations=permutations),
            strict=True,
        ):
            p_values[k], both = found.p_value, (*terms[k].warnings, *found.warnings)
            terms[k] = terms[k].agreeing_with(found.p_value).but(warnings=both)
        tests = {"p_value": p_values, "q_value": q_values(p_values)}
    lines = pd.DataFrame(
        [(*t.clipped, t.codes) for t in terms], columns=["mi", "low", "high", "warnings"]
    )
    return terms, lines.assign(**tests, rows=[term.rows for term in terms])


def ranking_of(
    table: Table, settings: Settings, *, test: bool, permutations: int | None = None
) -> pd.DataFrame:
    """In the table's own order."""
    columns, y, given = table["table"], table["target"], table["given"]
    asks = [Ask([column], y, given) for column in columns]
    terms, found = measured(table, asks, settings, test=test, permutations=permutations)
    doubts.warn_of_each((c.name, term.warnings) for c, term in zip(columns, terms, strict=True))
    found["uncertainty_coefficient"] = [term.uncertainty_coefficient for term in terms]
    return found.set_axis(doubts.titles(columns))


def rank_features(
    table: Any,
    target: Any,
    *,
    given: Any = None,
    test: bool = False,
    effort: str = "fast",
    discrete: str | Verdicts = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """Each column's `mi` with the target, its interval (`low`, `high`), warnings and `rows`.

    The strongest column comes first. `uncertainty_coefficient` is `mi` as a share of the target's
    entropy, and NaN unless the target is discrete.

    Args:
        target: A column's name, a list of names, or the target's values.
        given: What to condition on: the names of columns, which are then not ranked, or values.
        test: Adds a `p_value`, and Benjamini and Hochberg's `q_value`: of the columns with q below
            0.1, about a tenth at most are independent of the target.
        n_jobs: How many processes to use, as in scikit-learn.

    The other options are those of `estimate_mi`.
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    rows = read(
        {"table": table, "target": target, "given": given},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    )
    return ranking_of(rows, settings, test=test).sort_values("mi", ascending=False, kind="stable")


def feature_scores(
    X: Any,
    y: Any,
    *,
    effort: str = "fast",
    discrete: str | Verdicts = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> np.ndarray:
    """Each column's MI with a numeric or class target: a score function for `SelectKBest`.

    Unbounded MI scores 40 plus the nats that were seen, since percentiles of infinity are NaN.

    Examples:
        >>> from sklearn.feature_selection import SelectKBest
        >>> X = np.random.default_rng(0).normal(size=(300, 3))
        >>> SelectKBest(feature_scores, k=1).fit(X, X[:, 1] > 0).get_support().tolist()
        [False, True, False]
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    found = ranking_of(
        read(
            {"table": X, "target": y},
            discrete=discrete,
            missing=missing,
            order=order,
            groups=groups,
            weights=weights,
            seed=seed,
        ),
        settings,
        test=False,
    )
    return np.where(np.isinf(found.mi), _BEYOND_ANY_PAIR + found.low, found.mi)
