"""`infer_network`: which columns, or which series, are directly linked."""

from __future__ import annotations

import itertools
import math
import numbers
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.data import dates, limits
from mienf_tf.data.column import Column
from mienf_tf.data.side import Overrule
from mienf_tf.data.timeline import Timeline
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.inference.combinations import Ranged
from mienf_tf.prediction import conditional_independence
from mienf_tf.prediction.past import MOST_CHOSEN, Lagged, Past
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.prediction.stepwise import Stepwise, evenly, without
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch, warn_of_doubts
from mienf_tf.tables.frame import Frame, measurable
from mienf_tf.tables.significance import q_values
from mienf_tf.tables.sources import Source, Sources


class _Link(NamedTuple):
    source: int
    target: int
    lag: int
    information: Ranged
    p_value: float
    warnings: str


def infer_network(
    table: Any,
    *,
    lags: int | None = None,
    fdr: float = 0.05,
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
    (`low`, `high`), a `p_value` and a `q_value`. `attrs["nodes"]` lists all columns.

    Args:
        lags: With a number, the columns are series, and a link says that the source, from 1 to so
            many steps ago, helps to predict the target given its own past and its other parents.
            A series' links to itself are not listed. With None, a link joins two columns that
            depend on each other given all the others. It has no direction, and its `lag` is 0.
        fdr: The expected share of false links, at most. It counts every link that was possible.
        groups: With `lags`, each row's trial. No lag reaches into another trial.

    The other options are those of `rank_features`. A link need not be a cause: see the manual.

    Examples:
        >>> a, b, c = np.random.default_rng(0).normal(size=(3, 1000))
        >>> table = pd.DataFrame({"a": a, "b": np.roll(a, 2) ** 2 + b, "c": c})
        >>> infer_network(table, lags=3)[["source", "target", "lag"]].values.tolist()
        [['a', 'b', 2]]
    """
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    return network_of(Sources(table, discrete), lags, fdr, batch)


def _nodes(columns: Sources, lags: Any, fdr: Any, batch: Batch) -> list[int]:
    is_count = isinstance(lags, numbers.Integral) and not isinstance(lags, bool) and int(lags) > 0
    if not (lags is None or is_count):
        raise InputError(f"`lags` must be the longest lag, a whole number from 1 up, not {lags!r}.")
    if not isinstance(fdr, numbers.Real) or not 0 < float(fdr) < 1:
        raise InputError(f"`fdr` must be a number between 0 and 1, not {fdr!r}.")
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


def network_of(columns: Sources, lags: Any, fdr: float, batch: Batch) -> pd.DataFrame:
    places = _nodes(columns, lags, fdr, batch)
    names, count = columns.names[places], len(places)
    with options.Progress(batch.verbose) as progress:
        if lags is None:
            links = _among_columns(columns, places, fdr, batch, progress)
        else:
            links = _among_series(columns, places, int(lags), fdr, batch, progress)
    possible = math.comb(count, 2) if lags is None else count * (count - 1) * int(lags)
    # Counting the links that the search passed over allows for its choice among them.
    adjusted = q_values(np.array([link.p_value for link in links]), possible - len(links))
    kept = [(link, q) for link, q in zip(links, adjusted, strict=True) if q <= fdr]
    kept.sort(key=lambda entry: -entry[0].information.value)
    rows = [
        (names[k.source], names[k.target], k.lag, *k.information, k.p_value, q) for k, q in kept
    ]
    fields = ["source", "target", "lag", "mi", "low", "high", "p_value", "q_value"]
    found = pd.DataFrame(rows, columns=fields).astype(
        {"lag": int} | dict.fromkeys(fields[3:], float)
    )
    codes = pd.Series([link.warnings for link, _ in kept], dtype=str)
    warn_of_doubts(codes, lambda k: f"{rows[k][0]} and {rows[k][1]}")
    found.attrs["nodes"] = list(names)
    return found


def _measured(
    predictor: Predictor, source: Column, target: Column, given: Columns, beside: Columns
) -> tuple[Ranged, float, str]:
    """The source is also regressed on what stands `beside` it, which makes the test sturdier."""
    try:
        found = conditional_independence.test(predictor, [source], [target], given, beside_x=beside)
        information = predictor.added([target], [source], given).clipped()
    except TooFewRowsError:
        return Ranged(math.nan, math.nan, math.nan), 1.0, ""
    doubts = ["unbounded"] * math.isinf(information.value)
    doubts += found.doubt
    return information, found.p_value, " ".join(doubts)


def _among_columns(
    columns: Sources, places: list[int], fdr: float, batch: Batch, progress: options.Progress
) -> list[_Link]:
    """Given its Markov blanket a column is independent of the rest, so that stands for them all."""
    batch, each = batch.with_repeats_joined(columns), [columns[place] for place in places]
    frame = Frame((each[::2], each[1::2]), batch)
    for notice in frame.warnings:
        warnings.warn(str(notice), stacklevel=4)
    nodes = [frame.columns(column)[0] for column in each]
    predictor = Predictor(frame.draws, batch.settings(), options.EFFORTS[batch.effort].learners)

    def blanket(target: int) -> list[int]:
        search, others = Stepwise(predictor, [nodes[target]]), without(nodes, nodes[target])
        return [nodes.index(v) for v in search.grown((), evenly(others, fdr), MOST_CHOSEN)]

    blankets = jobs.run(blanket, range(len(nodes)), batch.n_jobs, progress, "columns")
    pairs = [
        (a, b)
        for a, b in itertools.combinations(range(len(nodes)), 2)
        if a in blankets[b] or b in blankets[a]
    ]

    def link(number: int) -> _Link:
        ends = pairs[number]
        # The end whose blanket holds the other is the target, and of two such the simpler one.
        target, source = min(
            (ends, ends[::-1]), key=lambda e: (e[1] not in blankets[e[0]], len(blankets[e[0]]))
        )
        given, beside = (
            [nodes[k] for k in blankets[end] if k not in ends] for end in (target, source)
        )
        return _Link(
            ends[0], ends[1], 0, *_measured(predictor, nodes[source], nodes[target], given, beside)
        )

    return jobs.run(link, range(len(pairs)), batch.n_jobs, progress, "links")


def _among_series(
    columns: Sources,
    places: list[int],
    lags: int,
    fdr: float,
    batch: Batch,
    progress: options.Progress,
) -> list[_Link]:
    each = {str(place): columns[place] for place in places}
    verdicts = {name: column.verdict for name, column in each.items()}
    timeline = Timeline({n: c.rows for n, c in each.items()}, verdicts, batch.missing, batch.groups)
    for place in range(len(columns.names)):
        if place not in places and (days := _days(columns[place])) is not None:
            timeline.check_direction(f"Column {columns.names[place]!r}", days)
    for notice in timeline.warnings:
        warnings.warn(str(notice), stacklevel=4)
    timeline.places_with(lags + 1, 2 * limits.MIN_ROWS)
    past = Past(timeline, batch.settings(), options.EFFORTS[batch.effort].learners)
    series = [past.series(name)[0] for name in each]

    def parents(number: int) -> list[_Link]:
        target, others = past.at(series[number], 0, lags + 1), without(series, series[number])
        search, (start, history) = (
            Stepwise(past.predictor, [target]),
            past.history([series[number]]),
        )
        sources = evenly(
            [past.at(other, lag) for other in others for lag in range(1, lags + 1)], fdr
        )
        chosen, found = past.grown(search, start, history | sources, [series[number]]), []
        # The last ones came in beside the first, so the first are the likelier stand-ins.
        for source in (v for v in chosen if isinstance(v, Lagged) and v in sources):
            given, before = without(chosen, source), past.before(source)
            measured = _measured(past.predictor, source, target, given, before)
            found.append(_Link(series.index(source.series), number, source.lag, *measured))
            chosen = chosen if measured[1] < fdr else given
        return found

    found = jobs.run(parents, range(len(series)), batch.n_jobs, progress, "series")
    return [link for links in found for link in links]
