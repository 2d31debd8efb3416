"""Tables of estimates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import limits
from mienf_tf.data.rows import Groups
from mienf_tf.data.side import Overrule
from mienf_tf.data.weights import weighted
from mienf_tf.errors import InputError
from mienf_tf.inference import entropy
from mienf_tf.prediction.conditional_independence import LEVEL
from mienf_tf.tables.adjusted import Adjustment
from mienf_tf.tables.batch import Batch, Pairs, warn_of_doubts
from mienf_tf.tables.frame import Frame, refusals
from mienf_tf.tables.significance import p_values, q_values
from mienf_tf.tables.sources import Source, Sources, joined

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

    `given` and `test` are as in `rank_features`. `test` adds "p_value" and "q_value" to `attrs`.
    """
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    return pairs_of(Sources(table, discrete), batch, given=given, test=test)


def _given(columns: Sources, given: Any) -> tuple[list[Source], list[int]]:
    """What is conditioned on, and the places of those of the table's columns that it is."""
    if given is None:
        return [], []
    places = columns.places_of(given, "given") if columns.are_named_by(given) else None
    known = [Source(given)] if places is None else [columns.chosen(place) for place in places]
    if (width := sum(column.matrix.shape[1] for column in known)) > limits.MAX_GIVEN_COLUMNS:
        raise InputError(
            f"given has {width:,} columns, and the limit is {limits.MAX_GIVEN_COLUMNS}."
        )
    return known, places or []


def _adjusted(
    columns: Sources, places: list[int], target: Source | None, known: list[Source], batch: Batch
) -> pd.DataFrame:
    """Each column against the target or, if there is none, against itself and every later one."""
    given = joined(known)
    batch.sample(Pairs(1, lambda _: (given, target or given)), 0)  # it refuses bad input
    refused = refusals(columns, places, target or given, batch)
    usable = [columns[place] for place in places if place not in refused]
    frame = Frame((usable, [target] if target else usable), batch)
    read = {p: refused.get(p) or frame.targets(columns[p]) for p in places}
    if target is None:
        ends = [
            (read[places[a]], read[places[b]])
            for a, b in zip(*np.triu_indices(len(places)), strict=True)
        ]
    else:
        ends = list(zip(read.values(), [frame.targets(target)] * len(places), strict=True))
    pairs: list[Any] = [next((e for e in pair if isinstance(e, InputError)), pair) for pair in ends]
    return Adjustment(frame, known, batch).run(pairs)


def _tested(
    found: pd.DataFrame, batch: Batch, pairs: Pairs, usable: np.ndarray, test: bool
) -> pd.DataFrame:
    """With or without the columns of the test, and with `rows` last."""
    if test and "p_value" not in found:
        usable = usable & found.mi.notna().to_numpy()
        found["p_value"], found["few_events"] = p_values(batch, pairs, usable)
    if test:
        are_few = found.pop("few_events")
        found.loc[are_few, "warnings"] = (found.warnings[are_few] + " few_events").str.strip()
        found["q_value"] = q_values(found.p_value.to_numpy())
        found.loc[(found.p_value > LEVEL) & np.isfinite(found.mi), "low"] = 0.0
    found["rows"] = found.pop("rows")
    return found if test else found.drop(columns=["p_value", "few_events"], errors="ignore")


def pairs_of(columns: Sources, batch: Batch, *, given: Any, test: bool) -> pd.DataFrame:
    known, taken = _given(columns, given)
    places = [place for place in range(len(columns.names)) if place not in taken]
    names, count = columns.names[places], len(places)
    if not 2 <= count <= limits.MAX_PAIRWISE_COLUMNS:
        raise InputError(f"Pairs need 2 to {limits.MAX_PAIRWISE_COLUMNS:,} columns, not {count:,}.")
    (first, second), batch = np.triu_indices(count), batch.with_repeats_joined(columns, *known)
    pairs = Pairs(len(first), lambda k: (columns.kept(first[k]), columns.kept(second[k])))
    found = _adjusted(columns, places, None, known, batch) if known else batch.run(pairs)
    found = _tested(found, batch, pairs, first != second, test)
    warn_of_doubts(
        found.warnings[first != second], lambda k: f"{names[first[k]]} and {names[second[k]]}"
    )

    def square(values: pd.Series) -> np.ndarray:
        cells = np.empty((count, count), values.to_numpy().dtype)
        cells[first, second] = cells[second, first] = values
        return cells

    matrix = pd.DataFrame(square(found.mi), names, names)
    matrix.attrs = {field: _Shared(square(found[field]).tolist()) for field in found.columns[1:]}
    return matrix


def _against(
    columns: Sources,
    places: list[int],
    target: Source,
    batch: Batch,
    known: list[Source],
    *,
    test: bool,
    shares: bool = True,
) -> pd.DataFrame:
    names, batch = columns.names[places], batch.with_repeats_joined(columns, target, *known)
    pairs = Pairs(len(places), lambda k: (columns[places[k]], target))
    found = _adjusted(columns, places, target, known, batch) if known else batch.run(pairs)
    found = _tested(found, batch, pairs, np.ones(len(places), bool), test)
    warn_of_doubts(found.warnings, lambda k: str(names[k]))
    if shares:
        found["uncertainty_coefficient"] = _shares_of_entropy(found, pairs, known, batch)
    return found.set_axis(pd.Index(names, name="column", tupleize_cols=False))


def _shares_of_entropy(
    found: pd.DataFrame, pairs: Pairs, known: list[Source], batch: Batch
) -> np.ndarray:
    """Each against the target's entropy in the rows that it used."""
    target, shares = pairs.columns(0)[1], np.full(len(found), np.nan)
    weights, entropies = batch.weights_of(len(target.matrix)), dict[bytes, float]()
    if False in target.verdicts.values() or len(target.are_labels) > limits.WIDE_COLUMNS:
        return shares
    for number in np.flatnonzero(found.mi.notna()).tolist():
        used = weights > 0
        for column in (*pairs.columns(number), *known) if batch.missing == "drop" else ():
            used &= np.isfinite(column.matrix).all(axis=1)
        if (key := np.packbits(used).tobytes()) not in entropies:
            columns = target.columns(rows := np.flatnonzero(used))
            groups = weighted(Groups(np.arange(len(rows))), weights[rows])
            is_discrete = entropy.are_discrete(columns)
            entropies[key] = entropy.of_counts(columns, groups).value if is_discrete else np.nan
        shares[number] = entropy.share_of(found.mi[number], entropies[key])
    return shares


def rank_features(
    table: Any,
    target: Any,
    *,
    given: Any = None,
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
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    return ranking_of(Sources(table, discrete), target, batch, given=given, test=test)


def ranking_of(
    columns: Sources, target: Any, batch: Batch, *, given: Any, test: bool
) -> pd.DataFrame:
    places, chosen = columns.split_several(target)
    known, taken = _given(columns, given)
    if not set(taken) <= set(places):
        raise InputError("`given` names the target. Leave it out of one of the two.")
    if not (places := [place for place in places if place not in taken]):
        raise InputError("There is no column to rank besides the target and `given`.")
    ranking = _against(columns, places, chosen, batch, known, test=test)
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
    columns = Sources(X, discrete)
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    found = _against(columns, columns.others(None), Source(y), batch, [], test=False, shares=False)
    return np.where(np.isinf(found.mi), _BEYOND_ANY_PAIR + found.low, found.mi)
