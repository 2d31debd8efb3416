"""Tables of estimates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.analysis.batch import Batch, Pairs, warn_of_doubts
from mienf_tf.analysis.columns import Column, Columns
from mienf_tf.analysis.significance import p_and_q_values
from mienf_tf.data import limits
from mienf_tf.data.side import Overrule
from mienf_tf.errors import InputError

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
    effort: str = "fast",
    discrete: str | Overrule = "auto",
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
    """
    return pairs_of(
        Columns(table, discrete),
        Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights),
    )


def pairs_of(columns: Columns, batch: Batch) -> pd.DataFrame:
    count = len(columns.names)
    if not 2 <= count <= limits.MAX_PAIRWISE_COLUMNS:
        raise InputError(f"Pairs need 2 to {limits.MAX_PAIRWISE_COLUMNS:,} columns, not {count:,}.")
    first, second = np.triu_indices(count)

    def title(k: int) -> str:
        return f"{columns.names[first[k]]} and {columns.names[second[k]]}"

    found = batch.run(
        Pairs(len(first), lambda k: (columns.kept(first[k]), columns.kept(second[k])))
    )
    warn_of_doubts(found.warnings[first != second], title)

    def square(values: pd.Series) -> np.ndarray:
        cells = np.empty((count, count), values.to_numpy().dtype)
        cells[first, second] = cells[second, first] = values
        return cells

    matrix = pd.DataFrame(square(found.mi), columns.names, columns.names)
    matrix.attrs = {field: _Shared(square(found[field]).tolist()) for field in found.columns[1:]}
    return matrix


def _against(
    columns: Columns, places: list[int], target: Column, batch: Batch, *, test: bool = False
) -> pd.DataFrame:
    names = columns.names[places]
    pairs = Pairs(len(places), lambda k: (columns[places[k]], target))
    found = batch.run(pairs)
    warn_of_doubts(found.warnings, lambda k: str(names[k]))
    if test:
        found["p_value"], found["q_value"] = p_and_q_values(
            batch, pairs, found.mi.notna().to_numpy()
        )
    found["rows"] = found.pop("rows")
    return found.set_axis(pd.Index(names, name="column", tupleize_cols=False))


def rank_features(
    table: Any,
    target: Any,
    *,
    test: bool = False,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """Each column's `mi` with the target, its interval (`low`, `high`), warnings and `rows`.

    `target` is a column's name, or the target's values. The strongest column comes first.
    `test` adds a permutation `p_value`, and Benjamini and Hochberg's `q_value`: of the columns
    with q below 0.1, about a tenth at most are independent of the target.
    """
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    return ranking_of(Columns(table, discrete), target, batch, test=test)


def ranking_of(columns: Columns, target: Any, batch: Batch, *, test: bool) -> pd.DataFrame:
    ranking = _against(columns, *columns.split(target), batch, test=test)
    return ranking.sort_values("mi", ascending=False, kind="stable")


def feature_scores(
    X: Any,
    y: Any,
    *,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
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
    columns = Columns(X, discrete)
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    found = _against(columns, columns.others(None), Column(y), batch)
    return np.where(np.isinf(found.mi), _BEYOND_ANY_PAIR + found.low, found.mi)
