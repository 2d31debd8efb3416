"""`drift`: the MI between a row and the table that it came from."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.data import limits, memory
from mienf_tf.data.side import Overrule
from mienf_tf.data.weights import as_weights
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.estimation import independence
from mienf_tf.estimation.pipeline import estimate_sample
from mienf_tf.inference.combinations import Ranged
from mienf_tf.notices import listed
from mienf_tf.prediction.conditional_independence import LEVEL
from mienf_tf.prediction.past import MOST_CHOSEN
from mienf_tf.prediction.predictor import Predictor
from mienf_tf.prediction.stepwise import Stepwise, evenly
from mienf_tf.tables import jobs, stacked
from mienf_tf.tables.batch import Batch, Pairs, warn_of_doubts
from mienf_tf.tables.frame import Frame
from mienf_tf.tables.significance import p_values, q_values
from mienf_tf.tables.sources import Source, Sources, joined

ALONE, IN_RELATION = "alone", "in relation"
# With order="series", each table is cut into so many blocks.
_BLOCKS = 20
# The chance that the search takes in some column that did not change.
_SEARCH_LEVEL = 0.01
_SERIAL = (
    "Neighbouring rows are alike in these columns (serial_dependence), so two stretches of one "
    'series would differ by chance. Pass order="series" if they are series, or order="independent" '
    "if the rows are only sorted"
)


def drift(
    before: Any,
    after: Any,
    *,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
    missing: str = "keep",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """How far two tables differ, and in which columns. The largest change comes first.

    `mi` is the Jensen–Shannon divergence in nats, from 0 to log 2: the MI with the label "which
    table", when both weigh the same. Each column has its `mi`, interval (`low`, `high`), `p_value`
    and `q_value`, and `unique`, which is what it adds to all the others. `changed` is "alone" if q
    is at most 0.05, "in relation" if only `unique` stands out, and else empty. `attrs` has the
    whole table's "mi", "low", "high" and "p_value".

    Args:
        before, after: Tables, whose columns pair by name, or arrays, which pair by position.
        groups, weights: The name of a column of both, or a pair with the values for each table.

    The other options are those of `rank_features`.

    Examples:
        >>> before, after = np.random.default_rng(0).normal(size=(2, 1000, 3))
        >>> drift(before, after * [1, 2, 1]).changed.to_dict()[1]
        'alone'
    """
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    return drift_of(stacked.frames_of(before, after), discrete, batch)


def drift_of(frames: list[pd.DataFrame], discrete: str | Overrule, batch: Batch) -> pd.DataFrame:
    counts = [len(frame) for frame in frames]
    if min(counts) < limits.MIN_ROWS:
        raise TooFewRowsError(
            f"Too few rows: before has {counts[0]} and after {counts[1]}, and each needs "
            f"{limits.MIN_ROWS}."
        )
    which, may_be_serial = np.repeat([0, 1], counts), batch.order == "auto" and batch.groups is None
    batch = _for_both(frames, which, batch)
    columns, label = Sources(stacked.stacked(frames), discrete), Source(which, True)
    batch = batch.with_repeats_joined(columns, label)
    pairs = Pairs(len(columns.names), lambda k: (columns[k], label))
    # Whether the tables differ does not depend on their weights, so the tests need none of ours.
    even = _evenly(batch, which)
    found = even.run(pairs)
    usable = found.mi.notna().to_numpy()
    found["p_value"] = p_values(batch, pairs, usable)[0]
    found["q_value"] = q_values(found.p_value.to_numpy())
    found.loc[found.p_value > LEVEL, "low"] = 0.0
    places = np.flatnonzero(usable).tolist()
    attrs = _whole([columns[place] for place in places], label, batch, even)
    is_alone = (found.q_value <= LEVEL).to_numpy()
    changed = found.mi[is_alone].sort_values(ascending=False, kind="stable").index.tolist()
    unique = pd.DataFrame(_unique(columns, places, changed, label, even), places)
    unique = unique.set_axis(["unique", "unique_low", "unique_high"], axis=1)
    found = found[["mi", "low", "high", "p_value", "q_value"]].join(unique).join(found.warnings)
    is_related = (found.unique_low > 0) & (attrs["p_value"] <= LEVEL or bool(changed))
    found.insert(8, "changed", np.select([is_alone, is_related], [ALONE, IN_RELATION], ""))
    warn_of_doubts(found.warnings, lambda k: str(columns.names[k]))
    if may_be_serial and (serial := [k for k in changed if _has_memory(columns[k], which)]):
        warnings.warn(f"{_SERIAL}: {listed(list(columns.names[serial]))}.", stacklevel=3)
    found = found.set_axis(pd.Index(columns.names, name="column", tupleize_cols=False))
    found = found.iloc[np.argsort(-np.fmax(found.mi, found.unique).to_numpy(), kind="stable")]
    found.attrs = attrs | {"rows": counts}
    return found


def _for_both(frames: list[pd.DataFrame], which: np.ndarray, batch: Batch) -> Batch:
    """With groups and weights for all rows. The label's own order says nothing about memory."""
    groups = stacked.taken(frames, batch.groups, "groups")
    weights = stacked.taken(frames, batch.weights, "weights")
    if batch.order == "series":
        if groups is not None:
            raise InputError('Pass `groups` or order="series", not both.')
        blocks = [np.arange(len(frame)) * _BLOCKS // len(frame) for frame in frames]
        groups = np.concatenate(blocks) + _BLOCKS * which
    if weights is not None:
        weights = as_weights(weights.to_numpy(), batch.missing).values[:, 0]
    return dataclasses.replace(batch, order="independent", groups=groups, weights=weights)


def _evenly(batch: Batch, which: np.ndarray) -> Batch:
    weights = batch.weights_of(len(which))
    totals = np.bincount(which, np.nan_to_num(weights))
    if not totals.all():
        raise InputError("All the rows of one table have the weight 0.")
    return (
        batch
        if totals[0] == totals[1]
        else dataclasses.replace(batch, weights=weights / totals[which])
    )


def _whole(columns: list[Source], label: Source, batch: Batch, even: Batch) -> dict[str, Any]:
    sides = [joined(columns), label]
    with options.Progress(batch.verbose) as progress:
        progress("Comparing the whole tables")
        p_value = independence.test(batch.prepared(sides, batch.groups), batch.settings()).p_value
        result = estimate_sample(even.prepared(sides, even.groups), even.settings(), brief=True)
    for notice in result.warnings:
        warnings.warn(str(notice), stacklevel=4)
    low, high = independence.agreeing(result, p_value).interval
    codes = " ".join(notice.code for notice in result.warnings)
    return {"mi": result.mi, "low": low, "high": high, "p_value": p_value, "warnings": codes}


def _unique(
    columns: Sources, places: list[int], changed: list[int], label: Source, batch: Batch
) -> list[Ranged]:
    """A search finds some columns that tell all that the table does. No other adds anything."""
    batch = batch.on_complete_rows([columns[place] for place in places])
    frame = Frame(([columns[place] for place in places], [label]), batch)
    each = {place: frame.targets(columns[place]) for place in places}
    everyone = [column for parts in each.values() for column in parts if column.levels > 1]
    predictor, target = Predictor(frame.groups, batch.settings()), frame.columns(label)
    found = Stepwise(predictor, target).grown((), evenly(everyone, _SEARCH_LEVEL), MOST_CHOSEN)
    needed = [place for place in places if {*each[place]} & {*found}]
    # The others that changed most could stand in for one of those.
    known = [c for place in dict.fromkeys(needed + changed[:MOST_CHOSEN]) for c in each[place]]

    def added(place: int) -> Ranged:
        others = [column for column in known if column not in each[place]]
        return predictor.added(target, each[place], others).clipped()

    with options.Progress(batch.verbose) as progress:
        unique = dict(
            zip(needed, jobs.run(added, needed, batch.n_jobs, progress, "columns"), strict=True)
        )
    rest = [column for column in everyone if column not in found]
    idle = Ranged(0.0, 0.0, predictor.added(target, rest, found).clipped().high)
    return [unique.get(place, idle) for place in places]


def _has_memory(column: Source, which: np.ndarray) -> bool:
    values = np.nan_to_num(column.matrix[:, :1])
    return any(memory.has_memory(values[which == table]) for table in (0, 1))
