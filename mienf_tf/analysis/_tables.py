"""Tables of estimates."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.analysis._batch import FIELDS, Batch, Column, Columns
from mienf_tf.data import limits
from mienf_tf.data.side import Overrule
from mienf_tf.errors import InputError

# No pair of numbers in float64 resolves more nats than this.
_BEYOND_ANY_PAIR = 40.0


def pairwise_mi(
    table: Any,
    *,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """The MI of every two columns, in nats, as a symmetric DataFrame.

    The diagonal is a discrete column's entropy, and infinite for a continuous one. An
    identifier, or a column with too few rows, is NaN. With missing="drop" each pair uses its own
    complete rows. `attrs` holds "low", "high" and "warnings" (codes) as nested lists of the same
    shape, and doubts are also raised as Python warnings.
    """
    return pairs_of(Columns(table, discrete), Batch(effort, missing, order, groups, seed, verbose))


def pairs_of(columns: Columns, batch: Batch) -> pd.DataFrame:
    count = len(columns.names)
    if not 2 <= count <= limits.MAX_PAIRWISE_COLUMNS:
        raise InputError(f"Pairs need 2 to {limits.MAX_PAIRWISE_COLUMNS:,} columns, not {count:,}.")
    own = [columns[place] for place in range(count)]
    places = [*itertools.combinations(range(count), 2), *((i, i) for i in range(count))]
    titles = [f"{columns.names[i]} and {columns.names[j]}" for i, j in places]
    found = batch.run([(own[i], own[j]) for i, j in places], titles)
    cells = np.empty((count, count, len(FIELDS)), object)
    for (i, j), row in zip(places, found, strict=True):
        cells[i, j] = cells[j, i] = row
    matrix = pd.DataFrame(cells[..., 0].astype(float), columns.names, columns.names)
    matrix.attrs = {field: cells[..., k].tolist() for k, field in enumerate(FIELDS) if k}
    return matrix


def _against(columns: Columns, places: list[int], target: Column, batch: Batch) -> pd.DataFrame:
    if not places:
        raise InputError("There is no column to rank besides the target.")
    names = columns.names[places]
    found = batch.run([(columns[place], target) for place in places], [*map(str, names)])
    return pd.DataFrame(found, pd.Index(names, name="column", tupleize_cols=False), FIELDS)


def rank_features(
    table: Any,
    target: Any,
    *,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """Each column's `mi` with the target, its interval (`low`, `high`) and its warning codes.

    `target` is a column's name, or the target's values. The strongest column comes first.
    """
    batch = Batch(effort, missing, order, groups, seed, verbose)
    return ranking_of(Columns(table, discrete), target, batch)


def ranking_of(columns: Columns, target: Any, batch: Batch) -> pd.DataFrame:
    places = list(range(len(columns.names)))
    if (chosen := columns.place_of(target)) is not None:
        places.remove(chosen)
    goal = Column(target) if chosen is None else columns[chosen]
    ranking = _against(columns, places, goal, batch)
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
    seed: int = 0,
    verbose: bool | str = "auto",
) -> np.ndarray:
    """Each column's MI with a numeric or class target: a score function for `SelectKBest`.

    Unbounded MI scores 40 plus the nats that were seen, since percentiles of infinity are NaN.

    >>> from sklearn.feature_selection import SelectKBest
    >>> X = np.random.default_rng(0).normal(size=(300, 3))
    >>> SelectKBest(feature_scores, k=1).fit(X, X[:, 1] > 0).get_support().tolist()
    [False, True, False]
    """
    columns = Columns(X, discrete)
    batch = Batch(effort, missing, order, groups, seed, verbose)
    found = _against(columns, list(range(len(columns.names))), Column(y), batch)
    return np.where(np.isinf(found.mi), _BEYOND_ANY_PAIR + found.low, found.mi)
