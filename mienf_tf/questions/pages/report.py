"""What the page about a table says: the answers to several questions, side by side."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, read
from mienf_tf.engine import Ask, Settings, information
from mienf_tf.options import LEVEL
from mienf_tf.questions import doubts
from mienf_tf.questions.explanation import explanation_of
from mienf_tf.questions.pages import directions, slices, suspects
from mienf_tf.questions.ranking import ranking_of

_TOLD, _PICTURES, _LEAST_PART = 12, 6, 0.01
# With more rows a formula gives the p-values, since shuffling them would take most of the time.
_SHUFFLED_ROWS = 5000
# A column overlaps with others if less than this share of what it tells is its own.
_OWN_SHARE = 0.1
# Two columns are alike past so many nats, a correlation of 0.5.
_ALIKE = 0.15


def findings(
    frame: Any, target: Any, *, effort: str, n_jobs: int | None, verbose: bool | str, **how: Any
) -> dict[str, Any]:
    """The values of the page's template. `how` says how the table is read."""
    settings = Settings.of(effort, how["seed"], verbose, n_jobs)
    whole = read({"table": frame, "target": target}, **how)
    ranking = ranking_of(
        whole, settings, test=True, permutations=0 if whole.rows > _SHUFFLED_ROWS else None
    )
    leaks = suspects.among(whole, ranking, settings)
    measured = [c for c, mi in zip(whole["table"], ranking.mi, strict=True) if not np.isnan(mi)]
    honest = [column for column in measured if column not in leaks]
    table = whole.with_roles(table=honest).common()
    scale = _Scale(table, settings)
    every = sorted(whole.columns, key=lambda column: whole.header.index(column.name))
    found = {
        "target": target,
        "rows": table.rows,
        "dropped": len(frame) - table.rows,
        "is_variance": scale.entropy is None,
        "base": _base(table),
        "leaks": [(column.title, reason) for column, reason in leaks.items()],
        "readings": {c.title: _described(c, c in whole["target"]) for c in every},
    }
    if not honest:
        return found | {"total": None, "lines": [], "leading": []}
    shares = explanation_of(table, {}, settings)
    lines = shares.join(ranking.q_value).dropna(subset="shapley")
    # No part tells more than the whole.
    total = {end: max(shares.attrs[end], lines.alone.max()) for end in ("mi", "high")}
    total["low"] = shares.attrs["low"]
    lines = lines.assign(
        part=lines.shapley / (lines.shapley.sum() or 1.0), told=lines.alone.map(scale.share)
    )
    is_alone = lines.q_value <= LEVEL
    leading = lines[is_alone | ((lines.shapley_low > 0) & (total["low"] > 0))]
    leading = leading[: int(np.clip(np.sum(leading.part >= _LEAST_PART), 1, _TOLD))]
    return found | {
        "total": total | {"shares": [scale.share(total[end]) for end in ("mi", "low", "high")]},
        "lines": list(lines.iterrows()),
        "leading": _told(table, leading, settings),
    }


class _Scale:
    """Nats as a share: of a label's entropy, or of a Gaussian's variance (Linfoot, 1957)."""

    def __init__(self, table: Table, settings: Settings) -> None:
        target, self.entropy = table["target"], None
        if len(target) == 1 and target[0].width == 1 and not target[0].is_number:
            self.entropy = information(table, [Ask(target, target)], settings.alone.for_many)[0].mi

    def share(self, nats: float) -> float:
        if self.entropy is None:
            return -math.expm1(-2 * nats)
        return min(nats / self.entropy, 1.0) if self.entropy else 0.0


def _base(table: Table) -> dict[str, Any]:
    """The target as it is: its commonest classes with their shares, or its typical value."""
    target, weights = table["target"][0].parts[0], slices.weights_of(table)
    if target.is_number:
        value, spread = slices.typical(target.values, weights)
        return {"typical": slices.text_of(target, value, spread)}
    classes = [
        (each.name, weights[each.rows].sum() / weights.sum())
        for each in slices.of(target, weights, 2)
    ]
    return {"classes": sorted(classes, key=lambda each: each[1], reverse=len(classes) > 2)}


def _told(table: Table, lines: pd.DataFrame, settings: Settings) -> list[dict[str, Any]]:
    """For each leading column: how it acts, its picture, and its relatives."""
    by_title = {column.title: column for column in table["table"]}
    columns = [by_title[title] for title in lines.index]
    target, weights = table["target"][0].parts[0], slices.weights_of(table)
    joint = [c for c, q_value in zip(columns, lines.q_value, strict=True) if q_value > LEVEL]

    def told(place: int) -> dict[str, Any]:
        column, line = columns[place], lines.iloc[place]
        found = {"name": column.title, "part": line.part, "way": {"kind": None}, "picture": None}
        if column in joint:
            partners = doubts.titles([other for other in joint if other is not column])
            return found | {"way": {"kind": "joint", "partners": list(partners)}, "like": None}
        if column.width == 1:
            found["way"] = directions.direction(column, target, weights)
            found["picture"] = (
                directions.picture(column, target, weights) if place < _PICTURES else None
            )
        overlaps = line.unique_low == 0 and line["unique"] < _OWN_SHARE * line.alone
        return found | {"like": _closest(table, column, columns, settings) if overlaps else None}

    return settings.but(n_jobs=1).each(told, range(len(columns)), "columns")


def _closest(table: Table, column: Column, among: list[Column], settings: Settings) -> Any:
    """The title of the column that is most like it, if any is clearly."""
    others = [other for other in among if other is not column]
    quick = settings.alone.but(tolerance=math.inf, depth=0)
    terms = information(table, [Ask([column], [other]) for other in others], quick, lenient=True)
    lows = np.nan_to_num([0.0, *(term.interval[0] for term in terms)])
    return [None, *doubts.titles(others)][int(np.argmax(lows * (lows > _ALIKE)))]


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
        return f"dates{gaps}"
    return f"a number{gaps}" if column.is_continuous else f"a number with {values:,} values{gaps}"
