"""`drift`: the MI between a row and the table that it came from."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, limits, read
from mienf_tf.engine import Ask, Settings, Stepwise, Term, information, test
from mienf_tf.notices import Notice, listed
from mienf_tf.options import LEVEL, Verdicts
from mienf_tf.questions import doubts
from mienf_tf.questions.false_discoveries import q_values
from mienf_tf.questions.ranking import measured

ALONE, IN_RELATION = "alone", "in relation"
# The chance that the search takes in some column that did not change.
_SEARCH_LEVEL = 0.01
# The single columns' tests get this share of the level, and the test of all together the rest.
_OF_COLUMNS = 0.7
# Past this share of the most that it could tell, `given` leaves few rows to compare.
_TELLING = 0.9
_SERIAL = (
    "Neighbouring rows are alike in these columns (serial_dependence), so two stretches of one "
    'series would differ by chance. Pass order="series" if they are series, or order="independent" '
    "if the rows are only sorted"
)
_FEW_GROUPS = Notice(
    "few_groups",
    f"A test needs {2 * limits.MIN_GROUPS} groups, so there is no p-value, and no column is said "
    "to have changed. Go by the intervals, or collect more groups.",
)
_NO_OVERLAP = Notice(
    "no_overlap",
    "`given` all but tells the tables apart, so few rows are left to compare, and a change can go "
    "unseen. Pass as `given` only what both tables have in common.",
)


def drift(
    before: Any,
    after: Any,
    *,
    given: Any = None,
    ignore: Any = None,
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
    and `q_value`, and `unique`, which is what it adds to all the others. In tables that differ,
    `changed` is "alone" if q is at most 0.05, "in relation" if only `unique` stands out, and else
    empty. `attrs` has the whole table's "mi", "low", "high" and "p_value", and the names of the
    columns that were "ignored".

    Args:
        before, after: Tables, whose columns pair by name, or arrays, which pair by position.
        given: The names of columns, such as a season. Only the drift that they leave is measured.
        ignore: The names of columns to leave out. By default these are identifiers, counters, and
            dates whose ranges barely overlap, which get NaN. An empty list keeps them.
        groups, weights: The name of a column of both, or a pair with the values for each table.

    The other options are those of `rank_features`.

    Examples:
        >>> before, after = np.random.default_rng(0).normal(size=(2, 1000, 3))
        >>> drift(before, after * [1, 2, 1]).changed.to_dict()[1]
        'alone'
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    table = read(
        {"before": before, "after": after, "given": given, "ignore": ignore},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    )
    return drift_of(table, settings, may_be_series=order == "auto" and groups is None)


def drift_of(table: Table, settings: Settings, *, may_be_series: bool) -> pd.DataFrame:
    columns, ignored = table["table"], table["ignored"]
    doubts.warn_of(note for note in table.notes if note.code.startswith("only_"))
    if ignored:
        names = [column.name for column in ignored]
        text = (
            f"These identifiers, counters or dates of different periods were left out: "
            f"{listed(names)}. To choose for yourself, pass `ignore`."
        )
        doubts.warn_of([Notice("ignored", text, names)])
    found = _compared(table, settings)
    if subjects := table["subjects"]:
        grouped = _compared(dataclasses.replace(table, labels=subjects[0].places), settings)
        found = _covering(found, grouped, subjects[0])
    changed = [c for c, how in zip(columns, found.changed, strict=True) if how == ALONE]
    if may_be_series and (serial := [c.name for c in changed if _has_memory(table, c)]):
        doubts.warn_of([Notice("serial_dependence", f"{_SERIAL}: {listed(serial)}.", serial)])

    total, sizes = found.attrs, np.fmax(found.mi, found.unique)
    order = np.lexsort((-sizes, found.changed == "", found.changed != ALONE))
    found = found.reindex([*order, *range(len(columns), len(columns) + len(ignored))])
    found = found.fillna({"changed": "", "warnings": "ignored"})
    found = found.set_axis(doubts.titles([*(columns[k] for k in order), *ignored]))
    found.attrs = total | {
        "rows": table["which"][0].counts.tolist(),
        "ignored": [name for n in table.notes if n.code == "ignored" for name in n.columns],
    }
    return found


def _compared(table: Table, settings: Settings) -> pd.DataFrame:
    """A line for each column, under one assumption about the rows."""
    columns, which, given = table["table"], table["which"], table["given"]
    # Whether the tables differ does not depend on their sizes, so only estimates even those out.
    tested, even = _reweighted(table, by_size=True), _reweighted(table, by_size=False)
    asks = [Ask([column], which, given) for column in columns]
    terms = measured(even, asks, settings)[0]
    usable = [k for k, term in enumerate(terms) if not np.isnan(term.value)]
    inputs = [columns[k] for k in usable]
    whole = information(even, [Ask(inputs, which, given)], settings)[0]

    p_values, p_value = np.full(len(columns), np.nan), math.nan
    is_short = "short_series" in whole.codes
    has_few_groups = table.labels is not None and table.labels.max() < 2 * limits.MIN_GROUPS - 1
    if not (is_short or has_few_groups):
        each = test(tested, [asks[k] for k in usable], settings.for_many)
        p_values[usable] = [found.p_value for found in each]
        # The weighted Bonferroni correction of Simes's p-value and the joint one.
        p_value = min(np.nanmin(q_values(p_values)) / _OF_COLUMNS, 1.0)
        if p_value > LEVEL / 100:
            joint = test(tested, [Ask(inputs, which, given)], settings)[0].p_value
            p_value = min(p_value, joint / (1 - _OF_COLUMNS))
    *terms, whole = (
        term.agreeing_with(1.0 if is_short else p)
        for term, p in zip([*terms, whole], [*p_values, p_value], strict=True)
    )
    found = pd.DataFrame([term.clipped for term in terms], columns=["mi", "low", "high"])
    found = found.assign(p_value=p_values, q_value=q_values(p_values))

    is_alone = (found.q_value <= LEVEL) & (p_value <= LEVEL)
    largest = found.mi[is_alone].sort_values(ascending=False, kind="stable").index
    unique = _unique(even, inputs, [columns[k] for k in largest], settings)
    unique = [term.reaching(0.0) if is_short else term for term in unique]
    fields = ["unique", "unique_low", "unique_high"]
    found = found.join(pd.DataFrame([term.clipped for term in unique], usable, fields))
    is_related = (found.unique_low > 0) & (p_value <= LEVEL)
    found["changed"] = np.select([is_alone, is_related], [ALONE, IN_RELATION], "")
    found["warnings"] = [term.codes for term in terms]

    warnings = [*whole.warnings, _FEW_GROUPS] if has_few_groups else [*whole.warnings]
    if given and information(even, [Ask(given, which)], settings.for_many, lenient=True)[
        0
    ].mi > _TELLING * math.log(2):
        warnings.append(_NO_OVERLAP)
    doubts.warn_of(warnings)
    own = ([w for w in term.warnings if w not in warnings] for term in terms)
    doubts.warn_of_each(zip((column.name for column in columns), own, strict=True))
    found.attrs = dict(zip(("mi", "low", "high"), whole.clipped, strict=True))
    found.attrs |= {"p_value": p_value, "warnings": whole.but(warnings=tuple(warnings)).codes}
    return found


def _covering(singly: pd.DataFrame, grouped: pd.DataFrame, subjects: Column) -> pd.DataFrame:
    """Where it matters whether the rows are separate cases, only what holds either way is found."""
    alarms = (each.attrs["p_value"] <= LEVEL for each in (singly, grouped))
    if len({*alarms}) == 1 and singly.changed.equals(grouped.changed):
        return singly
    text = (
        f"Each table repeats its own values of {subjects.name!r}, as if a few subjects had several "
        "rows each. The intervals and the tests allow for that. If so, pass that column or their "
        'identifier as `groups`, and else pass order="independent".'
    )
    doubts.warn_of([Notice("repeated_values", text, [subjects.name])])
    ends = {"low": np.fmin, "unique_low": np.fmin, "high": np.fmax, "unique_high": np.fmax}
    found = grouped.assign(**{end: wider(singly[end], grouped[end]) for end, wider in ends.items()})
    found.attrs = grouped.attrs | {
        end: float(ends[end](singly.attrs[end], grouped.attrs[end])) for end in ("low", "high")
    }
    found.attrs["warnings"] = f"{grouped.attrs['warnings']} repeated_values".strip()
    return found


def _reweighted(table: Table, *, by_size: bool) -> Table:
    """Each table's weights have their own scale. Both then weigh the same, or by their size."""
    (which,) = table["which"]
    weights = np.ones(table.rows) if table.weights is None else table.weights
    totals = np.bincount(which.places, weights) / (which.counts if by_size else 1)
    return table.with_weights(weights / totals[which.places])


def _unique(
    whole: Table, columns: list[Column], changed: list[Column], settings: Settings
) -> list[Term]:
    """A search finds some columns that tell all that the table does. No other adds anything."""
    common = whole.common(columns, whole["given"])
    table = common.assuming(common.own(columns, whole), common["which"])
    which, many = table["which"], settings.for_many.but(depth=settings.depth)
    given = [part for column in table["given"] for part in column.parts]
    parts = {column: list(table.own([column], whole)[0].parts) for column in columns}
    everyone = [part for each in parts.values() for part in each if part.levels > 1]
    candidates = Stepwise.evenly(everyone, _SEARCH_LEVEL)
    found = Stepwise(table, which, settings).grown(given, candidates, len(given) + Stepwise.MOST)
    needed = [column for column in columns if {*parts[column]} & {*found}]
    # The others that changed most could stand in for one of those.
    known = dict.fromkeys(needed + changed[: Stepwise.MOST])
    others = {c: [p for k in known if k is not c for p in parts[k]] for c in needed}
    asks = [Ask(parts[c], which, [*given, *others[c]]) for c in needed]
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
