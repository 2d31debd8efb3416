"""`drift`: the MI between a row and the table that it came from."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, read
from mienf_tf.engine import Ask, Settings, Stepwise, Term, information, test
from mienf_tf.errors import InputError
from mienf_tf.notices import listed
from mienf_tf.options import LEVEL, Verdicts
from mienf_tf.questions import doubts
from mienf_tf.questions.false_discoveries import q_values
from mienf_tf.questions.ranking import measured

ALONE, IN_RELATION = "alone", "in relation"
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
    discrete: str | Verdicts = "auto",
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
    settings = Settings.of(effort, seed, verbose, n_jobs)
    table = read(
        {"before": before, "after": after},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    )
    columns, which = table["table"], table["which"]
    # Whether the tables differ does not depend on their sizes, so only estimates even those out.
    tested, even = _reweighted(table, by_size=True), _reweighted(table, by_size=False)
    asks = [Ask([column], which) for column in columns]
    terms = measured(even, asks, settings)[0]
    usable = [k for k, term in enumerate(terms) if not np.isnan(term.value)]
    p_values = np.full(len(columns), np.nan)
    p_values[usable] = [
        each.p_value for each in test(tested, [asks[k] for k in usable], settings.for_many)
    ]
    terms = [term.agreeing_with(p_value) for term, p_value in zip(terms, p_values, strict=True)]
    found = pd.DataFrame([term.clipped for term in terms], columns=["mi", "low", "high"])
    found = found.assign(p_value=p_values, q_value=q_values(p_values))

    inputs, is_alone = [columns[k] for k in usable], (found.q_value <= LEVEL).to_numpy()
    p_value = test(tested, [Ask(inputs, which)], settings)[0].p_value
    whole = information(even, [Ask(inputs, which)], settings)[0].agreeing_with(p_value)
    changed = [
        columns[k] for k in found.mi[is_alone].sort_values(ascending=False, kind="stable").index
    ]
    unique = [term.clipped for term in _unique(even, inputs, changed, settings)]
    found = found.join(pd.DataFrame(unique, usable, ["unique", "unique_low", "unique_high"]))
    is_related = (found.unique_low > 0) & (p_value <= LEVEL or bool(changed))
    found["changed"] = np.select([is_alone, is_related], [ALONE, IN_RELATION], "")
    found["warnings"] = [term.codes for term in terms]

    doubts.warn_of(whole.warnings)
    doubts.warn_of_each((c.name, term.warnings) for c, term in zip(columns, terms, strict=True))
    if (
        order == "auto"
        and groups is None
        and (serial := [c.name for c in changed if _has_memory(table, c)])
    ):
        doubts.warn_of([f"{_SERIAL}: {listed(serial)}."])
    found = found.set_axis(doubts.titles(columns))
    found = found.iloc[np.argsort(-np.fmax(found.mi, found.unique).to_numpy(), kind="stable")]
    found.attrs = dict(zip(("mi", "low", "high"), whole.clipped, strict=True))
    found.attrs |= {"p_value": p_value, "warnings": whole.codes, "rows": which[0].counts.tolist()}
    return found


def _reweighted(table: Table, *, by_size: bool) -> Table:
    """Each table's weights have their own scale. Both then weigh the same, or by their size."""
    (which,) = table["which"]
    if which.levels < 2:
        raise InputError("All the rows of one table have the weight 0.")
    weights = np.ones(table.rows) if table.weights is None else table.weights
    totals = np.bincount(which.places, weights) / (which.counts if by_size else 1)
    return table.with_weights(weights / totals[which.places])


def _unique(
    whole: Table, columns: list[Column], changed: list[Column], settings: Settings
) -> list[Term]:
    """A search finds some columns that tell all that the table does. No other adds anything."""
    common = whole.common(columns)
    table = common.assuming(common.own(columns, whole), common["which"])
    which, many = table["which"], settings.for_many.but(depth=settings.depth)
    parts = {column: list(table.own([column], whole)[0].parts) for column in columns}
    everyone = [part for each in parts.values() for part in each if part.levels > 1]
    candidates = Stepwise.evenly(everyone, _SEARCH_LEVEL)
    found = Stepwise(table, which, settings).grown((), candidates, Stepwise.MOST)
    needed = [column for column in columns if {*parts[column]} & {*found}]
    # The others that changed most could stand in for one of those.
    known = dict.fromkeys(needed + changed[: Stepwise.MOST])
    asks = [
        Ask(parts[c], which, [p for k in known if k is not c for p in parts[k]]) for c in needed
    ]
    unique = dict(zip(needed, information(table, asks, many), strict=True))
    rest = [part for part in everyone if part not in found]
    room = (
        information(table, [Ask(rest, which, found)], many.but(tolerance=np.inf))[0].interval[1]
        if rest
        else 0.0
    )
    return [unique.get(column, Term(0.0, 0.0, room)) for column in columns]


def _has_memory(table: Table, column: Column) -> bool:
    halves = (table.where(table["which"][0].places == place) for place in (0, 1))
    return any(len(half.own([column])[0].parts[0].autocorrelation) for half in halves)
