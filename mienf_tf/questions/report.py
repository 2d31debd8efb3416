"""What the page about a table says: the answers to several questions, side by side."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, read
from mienf_tf.engine import Ask, Settings, information
from mienf_tf.options import LEVEL
from mienf_tf.output import profile_figure
from mienf_tf.output.rendering import embedded
from mienf_tf.questions import doubts
from mienf_tf.questions.explanation import explanation_of
from mienf_tf.questions.profile import profile_of
from mienf_tf.questions.ranking import ranking_of

_PROFILES, _PROFILE_INCHES = 4, (4.8, 4.2)
# A column is redundant if less than this share of what it tells is its own.
_OWN_SHARE = 0.1
# Its closest relative is looked for among so many of the leading columns.
_RELATIVES = 20
# Few honest columns settle this share of a label's entropy, or have these nats: r = 0.995.
_SUSPECT_SHARE, _SUSPECT_NATS = 0.95, 2.3


def findings(
    frame: Any, target: Any, *, effort: str, n_jobs: int | None, verbose: bool | str, **how: Any
) -> dict[str, Any]:
    """The values of the page's template. `how` says how the table is read."""
    settings = Settings.of(effort, how["seed"], verbose, n_jobs)
    table = read({"table": frame, "target": target}, **how)
    ranking = ranking_of(table, settings, test=True).sort_values(
        "mi", ascending=False, kind="stable"
    )
    shares = explanation_of(table, {}, settings)
    by_title = {column.title: column for column in table["table"]}
    leading = [by_title[title] for title in ranking.index[ranking.q_value <= LEVEL]]
    total, every = shares.attrs, sorted(table.columns, key=lambda c: table.header.index(c.name))
    return {
        "target": target,
        "rows": table.rows,
        "total": total,
        "is_found": bool(leading) or total["low"] > 0,
        "correlation": math.sqrt(-math.expm1(-2 * total["mi"])),
        "ranking": ranking,
        "shares": shares.dropna(subset="shapley"),
        "profiles": _profiles(table, leading, settings),
        "redundant": _redundant(table, leading, shares, settings),
        "leaks": _suspects(ranking),
        "readings": {c.title: _described(c, c in table["target"]) for c in every},
    }


def _profiles(table: Table, leading: list[Column], settings: Settings) -> dict[Any, str]:
    chosen = [column for column in leading if column.width == 1][:_PROFILES]

    def drawn(place: int) -> str:
        found = profile_of(table, Ask([chosen[place]], table["target"]), settings.alone)
        return embedded(profile_figure.profile(found, size=_PROFILE_INCHES))

    pictures = settings.but(n_jobs=1).each(drawn, range(len(chosen)), "profiles")
    return dict(zip(doubts.titles(chosen), pictures, strict=True))


def _redundant(
    table: Table, leading: list[Column], shares: pd.DataFrame, settings: Settings
) -> list[dict[str, Any]]:
    """Those that tell something, but next to nothing that the others do not."""
    is_redundant = (shares.unique_low == 0) & (shares.unique < _OWN_SHARE * shares.alone)
    leading, found = leading[:_RELATIVES], []
    for column in (c for c in leading if len(leading) > 1 and is_redundant[c.title]):
        others = [other for other in leading if other is not column]
        asks = [Ask([column], [other]) for other in others]
        terms = information(
            table, asks, settings.alone.but(tolerance=math.inf, depth=0), lenient=True
        )
        closest = others[int(np.argmax(np.nan_to_num([term.value for term in terms])))]
        found.append({"name": column.title, "like": closest.title, **shares.loc[column.title]})
    return found


def _suspects(ranking: pd.DataFrame) -> dict[Any, str]:
    found = {}
    for name, row in ranking.iterrows():
        if "leaking_identifier" in row.warnings:
            found[name] = "names or numbers the rows, and yet it tells about the target."
        elif row.mi > _SUSPECT_NATS or row.uncertainty_coefficient > _SUSPECT_SHARE:
            found[name] = "all but fixes the target by itself."
    return found


def _described(column: Column, is_target: bool) -> str:
    """How a column was read, in words."""
    if column.width > 1:
        return f"a vector of {column.width:,} numbers"
    values, gaps = (
        len(column.present[0]),
        f"; {column.gaps[0]:,} missing" if column.has_gaps else "",
    )
    if not is_target and (column.names_its_rows or column.names_its_subjects):
        return (
            "an identifier, left out"
            if column.names_its_rows
            else "an identifier of subjects, not ranked"
        )
    if values < 2:
        return f"constant{gaps}"
    if column.is_label:
        return f"a label with {values:,} classes{gaps}"
    if column.kind == "date":
        return f"dates, as days{gaps}"
    return f"a number{gaps}" if column.is_continuous else f"a number with {values:,} values{gaps}"
