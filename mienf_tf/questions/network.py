"""`infer_network`: which columns, or which series, are directly linked."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.clock import CUT_SHORT
from mienf_tf.data import Column, Table, limits, read
from mienf_tf.engine import Settings
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed
from mienf_tf.options import Verdicts
from mienf_tf.questions import doubts
from mienf_tf.questions.false_discoveries import q_values
from mienf_tf.questions.links import determined
from mienf_tf.questions.links.among_columns import DETERMINED, ColumnSearch, named_sets
from mienf_tf.questions.links.among_series import SeriesSearch
from mienf_tf.questions.links.link import Link
from mienf_tf.questions.links.rules import Request, Rules

_FIELDS: dict[str, type | None] = {"source": None, "target": None, "lag": int}
_FIELDS |= dict.fromkeys(["mi", "low", "high", "p_value", "q_value"], float)
_FIELDS |= {"sign": int, "warnings": str}
_REASONS = doubts.REASONS | {
    "serial_dependence": "Neighbouring rows are alike, and these links are in doubt if the rows "
    'are a series. Pass order="series" if they are, or order="independent" if they are not.',
    CUT_SHORT.code: "There was no time to test these links, so partial correlations found them, "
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
    discrete: str | Verdicts = "auto",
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
        time_limit: Seconds after which the links that are left are found by partial correlations,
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
    settings = Settings.of(effort, seed, verbose, n_jobs).for_many
    request = Request(lags, fdr, targets, required, forbidden, time_limit)
    said: dict[str, Any] = {
        "discrete": discrete,
        "missing": missing,
        "groups": groups,
        "weights": weights,
    }
    order = "auto" if lags and order == "series" else order
    rows = read({"table": table}, **said, order=order, seed=seed, in_time=bool(lags))
    doubts.warn_of_cells(rows)
    nodes = _nodes(rows, settings)
    rules, growing = request.rules(rows, nodes), list[int]()
    if rules.lags:
        rows.require_steps(rules.lags + 1, 2 * limits.MIN_ROWS)
        series = SeriesSearch(rows, nodes, rules, settings)
        links, growing, notices = series.links(), series.growing(), rows.warnings
        # Series that grow together are collinear, but for noise that has become too small.
        relations = [each for each in determined.linear(nodes) if not {*each} & {*growing}]
        sets = determined.sets_of(relations, len(nodes))
    else:
        search = ColumnSearch(rows, nodes, rules, settings)
        links, sets = search.links(), search.sets
        notices = (
            search.cautious.warnings
            if search.is_complete
            else (*search.cautious.warnings, CUT_SHORT)
        )
    named = [[nodes[k].title for k in members] for members in named_sets(sets)]
    doubts.warn_of(notices)
    doubts.warn_of(
        f"These columns determine each other ({DETERMINED.code}), and count as one: "
        f"{listed(members)}. A link to one of them may as well be to another."
        for members in named
    )
    if growing:
        doubts.warn_of([f"{_GROWING}: {listed([nodes[k].name for k in growing])}."])
    found = _table(_findings(links, rules), nodes, growing, {DETERMINED, *rows.warnings})
    found.attrs = {"nodes": [node.title for node in nodes], "determined": named}
    return found


def _nodes(table: Table, settings: Settings) -> list[Column]:
    if table.rows < 2 * limits.MIN_ROWS:
        raise InputError(
            f"Too few rows: there are {table.rows}, and a network needs {2 * limits.MIN_ROWS}."
        )
    if wide := [column for column in table["table"] if column.width > 1]:
        raise InputError(f"A network needs one value in each cell, unlike {wide[0].name!r}.")
    if len(nodes := doubts.measurable(table, [], settings)) < 2:
        raise InputError(f"A network needs two columns that can be measured, not {len(nodes)}.")
    return nodes


def _findings(links: list[Link], rules: Rules) -> list[tuple[Link, float]]:
    """With their q-values. Counting the links that the search passed over allows for its choice."""
    untested, p_values = (
        rules.possible - len(links),
        np.array([each.test.p_value for each in links]),
    )
    in_series = q_values(np.maximum(p_values, [each.p_in_series for each in links]), untested)
    found = []
    for link, q_value, q_in_series in zip(
        links, q_values(p_values, untested), in_series, strict=True
    ):
        if link.p_in_series > 0 and q_value <= rules.fdr < q_in_series:
            doubt = Notice("serial_dependence", _REASONS["serial_dependence"])
            link = link._replace(
                term=link.term.reaching(0.0).but(warnings=(*link.term.warnings, doubt))
            )
        if q_value <= rules.fdr or link.is_required:
            found.append((link, q_value))
    return found


def _table(
    found: list[tuple[Link, float]], nodes: list[Column], growing: list[int], told: set[Notice]
) -> pd.DataFrame:
    """It warns of all that the user has not been `told`."""
    lines, each = [], []
    for link, q_value in found:
        source, target, term = nodes[link.source], nodes[link.target], link.term
        each.append(
            (f"{source.name} and {target.name}", [w for w in term.warnings if w not in told])
        )
        codes = (
            f"{term.codes} not_stationary".strip()
            if {link.source, link.target} & {*growing}
            else term.codes
        )
        ends = source.title, target.title, link.lag
        lines.append((*ends, *term.clipped, link.test.p_value, q_value, link.test.sign, codes))
    doubts.warn_of_each(each, _REASONS)
    table = pd.DataFrame(lines, columns=[*_FIELDS]).astype(
        {n: kind for n, kind in _FIELDS.items() if kind}
    )
    return table.sort_values("mi", ascending=False, kind="stable", ignore_index=True)
