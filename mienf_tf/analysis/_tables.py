"""Tables of estimates. Their samples are all prepared first, so bad input is refused at once."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.data import limits
from mienf_tf.data.kinds import IdentifierError
from mienf_tf.data.sample import Discrete, prepare
from mienf_tf.data.side import Overrule, as_side
from mienf_tf.data.table import select, unique_names
from mienf_tf.errors import InputError
from mienf_tf.notices import listed

_FIELDS = ["mi", "low", "high", "warnings"]


class _Columns:
    """A table's columns, each with the user's verdict on whether it is discrete."""

    def __init__(self, table: Any, discrete: str | Overrule) -> None:
        if not isinstance(table, pd.DataFrame):
            table = table.toarray() if hasattr(table, "toarray") else table
            if np.ndim(table) != 2:
                raise InputError(f"Expected a table with two axes, and got {np.ndim(table)}.")
            table = pd.DataFrame(np.asarray(table)).infer_objects()
        self.frame, self.names = table, table.columns
        automatic = isinstance(discrete, str) and discrete == "auto"
        self.verdicts = as_side("x", table, None if automatic else discrete).discrete

    def __getitem__(self, place: int) -> tuple[pd.Series, bool | None]:
        return self.frame.iloc[:, place], self.verdicts.get(place)


Pair = tuple[tuple[Any, Overrule], tuple[Any, Overrule]]


def _estimates(
    pairs: Sequence[Pair],
    titles: list[str],
    missing: str,
    effort: str,
    seed: int,
    verbose: bool | str,
) -> Iterator[tuple[float, float, float, str]]:
    options.require_choice("effort", effort, options.EFFORTS)
    options.require_seed(seed)

    def sample(pair: Pair) -> Any:
        (x, about_x), (y, about_y) = pair
        discrete: Discrete = {"x": about_x, "y": about_y}
        try:
            return prepare(x, y, discrete=discrete, missing=missing, seed=seed)
        except IdentifierError:
            return None

    # The first pairs touch every column, so a fault in any is found before the slow part.
    columns = {id(side[0]) for pair in pairs for side in pair}
    for pair in pairs[: len(columns)]:
        sample(pair)

    from mienf_tf.estimate import estimate_sample
    from mienf_tf.settings import checked

    settings = checked("auto", "auto", effort, seed, None, lambda text: None)
    doubted: dict[str, list[str]] = {}
    with options.Progress(verbose) as progress:
        for count, (pair, title) in enumerate(zip(pairs, titles, strict=True), 1):
            progress(f"{count} of {len(pairs)}: {title}")
            prepared = sample(pair)
            result = prepared and estimate_sample(prepared, settings)
            codes = [warning.code for warning in result.warnings] if result else ["identifier"]
            for code in codes if pair[0][0] is not pair[1][0] else ():
                doubted.setdefault(code, []).append(title)
            mi, low, high = (result.mi, *result.interval) if result else (np.nan,) * 3
            yield mi, low, high, " ".join(codes)
    for code, found in doubted.items():
        text = f"Doubtful estimates ({code}): {listed(found)}. Estimate them alone to see why."
        warnings.warn(text, stacklevel=4)


def pairwise_mi(
    table: Any,
    *,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
    missing: str = "error",
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """The MI of every two columns, in nats, as a symmetric DataFrame.

    The diagonal is a discrete column's entropy, and infinite for a continuous one. An
    identifier column is NaN. With missing="drop" each pair uses its own complete rows.
    `attrs` holds "low", "high" and "warnings" (codes) as nested lists of the same shape, and
    doubts are also raised as Python warnings.
    """
    columns = _Columns(table, discrete)
    count = len(columns.names)
    if not 2 <= count <= limits.MAX_PAIRWISE_COLUMNS:
        raise InputError(f"Pairs need 2 to {limits.MAX_PAIRWISE_COLUMNS:,} columns, not {count:,}.")
    own = [columns[place] for place in range(count)]
    places = [*itertools.combinations(range(count), 2), *((i, i) for i in range(count))]
    titles = [f"{columns.names[i]} and {columns.names[j]}" for i, j in places]
    found = list(
        _estimates([(own[i], own[j]) for i, j in places], titles, missing, effort, seed, verbose)
    )
    cells = np.empty((count, count, len(_FIELDS)), object)
    for (i, j), row in zip(places, found, strict=True):
        cells[i, j] = cells[j, i] = row
    matrix = pd.DataFrame(cells[..., 0].astype(float), columns.names, columns.names)
    matrix.attrs = {field: cells[..., k].tolist() for k, field in enumerate(_FIELDS) if k}
    return matrix


def _against(
    columns: _Columns,
    places: list[int],
    target: tuple[Any, Overrule],
    missing: str,
    effort: str,
    seed: int,
    verbose: bool | str,
) -> pd.DataFrame:
    if not places:
        raise InputError("There is no column to rank besides the target.")
    names = columns.names[places]
    pairs: list[Pair] = [(columns[place], target) for place in places]
    found = list(_estimates(pairs, [str(name) for name in names], missing, effort, seed, verbose))
    if all(np.isnan(row[0]) for row in found):
        raise InputError("The target, or every other column, is an identifier: each row differs.")
    return pd.DataFrame(found, pd.Index(names, name="column"), _FIELDS)


def rank_features(
    table: Any,
    target: Any,
    *,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
    missing: str = "error",
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """Each column's `mi` with the target, its interval (`low`, `high`) and its warning codes.

    `target` is a column's name, or the target's values. The strongest column comes first.
    """
    columns = _Columns(table, discrete)
    places = list(range(len(columns.names)))
    if isinstance(target, str | int):
        names = unique_names(columns.names)
        chosen = [names.index(name) for name in select(names, [str(target)])]
        if len(chosen) > 1:
            raise InputError(f"The target must be one column, and {target!r} names {len(chosen)}.")
        places.remove(chosen[0])
        goal: tuple[Any, Overrule] = columns[chosen[0]]
    else:
        goal = _paired_by_position(table, target), None
    ranking = _against(columns, places, goal, missing, effort, seed, verbose)
    return ranking.sort_values("mi", ascending=False, kind="stable")


def _paired_by_position(table: Any, target: Any) -> Any:
    """A plain array has no index for a pandas target to disagree with."""
    plain = not isinstance(table, pd.DataFrame) and isinstance(target, pd.Series | pd.DataFrame)
    return target.reset_index(drop=True) if plain else target


def feature_scores(
    X: Any,
    y: Any,
    *,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
    missing: str = "error",
    seed: int = 0,
    verbose: bool | str = "auto",
) -> np.ndarray:
    """Each column's MI with a numeric or class target: a score function for `SelectKBest`.

    >>> from sklearn.feature_selection import SelectKBest
    >>> X = np.random.default_rng(0).normal(size=(300, 3))
    >>> SelectKBest(feature_scores, k=1).fit(X, X[:, 1] > 0).get_support().tolist()
    [False, True, False]
    """
    columns = _Columns(X, discrete)
    places, target = list(range(len(columns.names))), (_paired_by_position(X, y), None)
    return _against(columns, places, target, missing, effort, seed, verbose)["mi"].to_numpy(
        copy=True
    )
