"""`infer_network`: which columns, or which series, are directly linked."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.clock import CUT_SHORT
from mienf_tf.data import dates, limits
from mienf_tf.data.side import Overrule
from mienf_tf.data.timeline import Timeline
from mienf_tf.errors import InputError
from mienf_tf.graphs import determined
from mienf_tf.graphs.among_columns import DETERMINED, ColumnSearch, named_sets
from mienf_tf.graphs.among_series import SeriesSearch
from mienf_tf.graphs.links import Link
from mienf_tf.graphs.rules import Request, Rules
from mienf_tf.notices import listed
from mienf_tf.tables.batch import REASONS, Batch, warn_of_doubts
from mienf_tf.tables.frame import measurable
from mienf_tf.tables.significance import q_values
from mienf_tf.tables.sources import Source, Sources

_FIELDS: dict[str, type | None] = {"source": None, "target": None, "lag": int}
_FIELDS |= dict.fromkeys(["mi", "low", "high", "p_value", "q_value"], float)
_FIELDS |= {"sign": int, "warnings": str}
_REASONS = REASONS | {
    "serial_dependence": "Neighbouring rows are alike, and these links do not stand if the rows "
    'are a series. Pass order="series" if they are, or order="independent" if they are not.',
    CUT_SHORT.code: "There was no time to test these links, so they are partial correlations, "
    "which miss curved links and can find false ones. Allow more time.",
}
_GROWING = (
    "These series grow or shrink by orders of magnitude (not_stationary), so their links may be "
    "false or missed. Take logarithms or growth rates, or use a shorter stretch"
)


def infer_network(
    table: Any,
    *,
    lags: int | None = None,
    fdr: float = 0.05,
    targets: Any = None,
    required: Any = None,
    forbidden: Any = None,
    time_limit: float | None = None,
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
    """The direct links among a table's columns, strongest first. `plots.network` draws them.

    Each row has a `source`, a `target`, a `lag`, their conditional `mi` in nats with its interval
    (`low`, `high`), a `p_value`, a `q_value`, a `sign` (1, −1, or 0 if it is not monotone) and the
    codes of any `warnings`. `attrs["nodes"]` lists all columns, and `attrs["determined"]` the sets
    of those that determine each other.

    Args:
        lags: With a number, the columns are series, and a link says that the source, from 1 to so
            many steps ago, helps to predict the target given its own past and its other parents.
            A series' links to itself are not listed. With None, a link joins two columns that
            depend on each other given all the others. It has no direction, and its `lag` is 0.
        fdr: The expected share of false links, at most. It counts every link that was possible.
        targets: Only links to these columns are looked for.
        required, forbidden: Pairs of columns, as (source, target), whose link is known to be there
            or not. Without `lags` the order within a pair does not matter.
        time_limit: Seconds after which the links that are left are read as partial correlations,
            with the warning `cut_short`.
        groups: With `lags`, each row's trial or subject. No lag reaches into another, and a
            group's own level is no link.

    The other options are those of `rank_features`. A link need not be a cause: see the manual.

    Examples:
        >>> a, b, c = np.random.default_rng(0).normal(size=(3, 1000))
        >>> table = pd.DataFrame({"a": a, "b": np.roll(a, 2) ** 2 + b, "c": c})
        >>> infer_network(table, lags=3)[["source", "target", "lag"]].values.tolist()
        [['a', 'b', 2]]
    """
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    request = Request(lags, fdr, targets, required, forbidden, time_limit)
    return network_of(Sources(table, discrete), request, batch)


def _nodes(columns: Sources, lags: int | None, batch: Batch) -> list[int]:
    if lags and batch.weights is not None:
        raise InputError("`weights` cannot be used with `lags`: a step has no weight of its own.")
    if columns.rows < 2 * limits.MIN_ROWS:
        raise InputError(
            f"Too few rows: there are {columns.rows}, and a network needs {2 * limits.MIN_ROWS}."
        )
    places = list(range(len(columns.names)))
    if wide := [place for place in places if len(columns[place].are_labels) > 1]:
        raise InputError(
            f"A network needs one value in each cell, unlike {columns.names[wide[0]]!r}."
        )
    if lags:  # trials need not be many, and dates are the clock
        batch = Batch(batch.effort, batch.missing, "independent", None, batch.seed, False)
        places = [place for place in places if _days(columns[place]) is None]
    if len(places := measurable(columns, places, None, batch)) < 2:
        raise InputError(f"A network needs two columns that can be measured, not {len(places)}.")
    return places


def _days(column: Source) -> np.ndarray | None:
    return dates.as_days(column.rows.as_frame().iloc[:, 0])


def network_of(columns: Sources, request: Request, batch: Batch) -> pd.DataFrame:
    places = _nodes(columns, request.lags, batch)
    names, rules, growing = columns.names[places], request.rules(columns, places), list[int]()
    with options.Progress(batch.verbose) as progress:
        if rules.lags:
            timeline = _timeline(columns, places, rules.lags, batch)
            series = SeriesSearch(timeline, rules, batch, progress)
            links, growing, notices = series.links(), series.growing(), [*timeline.warnings]
            # Series that grow together are collinear, but for noise that has become too small.
            relations = [r for r in determined.linear(series.series) if not {*r} & {*growing}]
            sets = determined.sets_of(relations, len(places))
        else:
            batch = batch.with_repeats_joined(columns)
            search = ColumnSearch([columns[place] for place in places], rules, batch, progress)
            links, sets = search.links(), search.sets
            notices = search.frame.warnings + [CUT_SHORT] * (not search.is_complete)
    named = [list(names[members]) for members in named_sets(sets)]
    texts = [*map(str, notices)]
    texts += [
        f"These columns determine each other ({DETERMINED}), and count as one: {listed(members)}. "
        "A link to one of them may as well be to another."
        for members in named
    ]
    if growing:
        texts.append(f"{_GROWING}: {listed(list(names[growing]))}.")
    for text in texts:
        warnings.warn(text, stacklevel=3)
    found = _table(links, rules, names)
    doubts = found.warnings.str.replace(DETERMINED, "").str.strip()
    warn_of_doubts(doubts, lambda k: f"{found.source[k]} and {found.target[k]}", _REASONS)
    is_growing = found.source.isin(names[growing]) | found.target.isin(names[growing])
    found["warnings"] = (found.warnings + np.where(is_growing, " not_stationary", "")).str.strip()
    found.attrs = {"nodes": list(names), "determined": named}
    return found


def _table(links: list[Link], rules: Rules, names: pd.Index) -> pd.DataFrame:
    # Counting the links that the search passed over allows for its choice among them.
    untested, measured = rules.possible - len(links), [link.measured for link in links]
    adjusted = q_values(np.array([each.p_value for each in measured]), untested)
    in_series = q_values(np.array([max(m.p_value, m.p_in_series) for m in measured]), untested)
    rows = []
    for link, each, q_value, q_in_series in zip(links, measured, adjusted, in_series, strict=True):
        if q_value <= rules.fdr or link.is_required:
            is_doubted = each.p_in_series > 0 and q_value <= rules.fdr < q_in_series
            codes = " ".join(each.warnings.split() + ["serial_dependence"] * bool(is_doubted))
            ends = names[link.source], names[link.target], link.lag
            rows.append((*ends, *each.information, each.p_value, q_value, each.sign, codes))
    types = {name: kind for name, kind in _FIELDS.items() if kind}
    table = pd.DataFrame(rows, columns=[*_FIELDS]).astype(types)
    return table.sort_values("mi", ascending=False, kind="stable", ignore_index=True)


def _timeline(columns: Sources, places: list[int], lags: int, batch: Batch) -> Timeline:
    each = {str(place): columns[place] for place in places}
    verdicts = {name: column.verdict for name, column in each.items()}
    timeline = Timeline({n: c.rows for n, c in each.items()}, verdicts, batch.missing, batch.groups)
    for place in range(len(columns.names)):
        if place not in places and (days := _days(columns[place])) is not None:
            timeline.check_direction(f"Column {columns.names[place]!r}", days)
    timeline.places_with(lags + 1, 2 * limits.MIN_ROWS)
    return timeline
