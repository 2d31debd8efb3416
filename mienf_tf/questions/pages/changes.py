"""What the page about two tables says: whether they differ, in which columns, and how."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, read
from mienf_tf.engine import Settings
from mienf_tf.output import labels
from mienf_tf.questions.drift import ALONE, drift_of
from mienf_tf.questions.pages import slices
from mienf_tf.questions.pages.slices import Slice

_TOLD, _RANGES, _SHOWN = 24, 6, 8
# A move is told in words past so many standard errors, and past this share of the clearest one's.
_CLEAR, _OF_CLEAREST = 3.0, 0.4


def findings(
    before: Any,
    after: Any,
    *,
    given: Any,
    ignore: Any,
    effort: str,
    n_jobs: int | None,
    verbose: bool | str,
    **how: Any,
) -> dict[str, Any]:
    """The values of the page's template. `how` says how the tables are read."""
    table = read({"before": before, "after": after, "given": given, "ignore": ignore}, **how)
    may_be_series = how["order"] == "auto" and how["groups"] is None
    found = drift_of(
        table, Settings.of(effort, how["seed"], verbose, n_jobs), may_be_series=may_be_series
    )
    by_title = {column.title: column for column in table["table"]}
    changed = found[found.changed != ""]
    told = [
        {
            "name": title,
            "share": line["mi" if line.changed == ALONE else "unique"] / math.log(2),
            "is_alone": line.changed == ALONE,
        }
        | _how(table, by_title[title], line.changed == ALONE)
        for title, line in changed[:_TOLD].iterrows()
    ]
    notes = {
        code: [n for n in table.notes if n.code == code]
        for code in ("only_before", "only_after", "ignored")
    }
    given = [column.name for column in table["given"]]
    return {
        "table": found,
        "changed": list(changed.index),
        "told": told,
        "given": given,
        "notes": notes,
    }


def _how(table: Table, column: Column, is_alone: bool) -> dict[str, Any]:
    """The "moves" to tell, and "bars" of each slice's share before and after."""
    if column.width > 1:
        return {"moves": [], "bars": []}
    if not is_alone:
        return {"moves": _relation(table, column), "bars": []}
    weights, which = slices.weights_of(table), table["which"][0].places
    weights = weights / np.bincount(which, weights)[which]

    def shares(cut: list[Slice]) -> np.ndarray:
        return np.array(
            [np.bincount(which[each.rows], weights[each.rows], 2) for each in cut]
        ).reshape(-1, 2)

    cut, counts = slices.of(column, weights, _RANGES), np.bincount(which)
    pairs = shares(cut)
    pooled = pairs @ counts / counts.sum()
    scores = np.abs(pairs[:, 1] - pairs[:, 0]) / np.sqrt(
        pooled * (1 - pooled) * np.sum(1 / counts) + 1e-12
    )
    moves = [
        (score, {"kind": each.kind, "name": each.name, "texts": [*map(labels.percent, pair)]})
        for each, pair, score in zip(cut, pairs, scores, strict=True)
    ]
    if not column.has_few_values:
        whole = _of_number(column, weights, which)
        is_told = any(score > _CLEAR for score, _ in whole)
        moves = [*whole, *(move for move in moves if not (is_told and move[1]["kind"] == "range"))]
        cut = cut if len(cut) <= _SHOWN + 4 else slices.shortened(cut, scores, _SHOWN)
    else:
        cut = slices.shortened(cut, scores, _SHOWN)
    moves.sort(key=lambda move: -move[0])
    least = max(_CLEAR, _OF_CLEAREST * moves[0][0]) if moves else 0.0
    clear = [move for place, (score, move) in enumerate(moves) if not place or score > least]
    bars = [(each.name, *pair) for each, pair in zip(cut, shares(cut), strict=True)]
    return {"moves": clear[: 1 if len(cut) == 2 else 2], "bars": bars}


def _of_number(
    column: Column, weights: np.ndarray, which: np.ndarray
) -> list[tuple[float, dict[str, Any]]]:
    """The moves of its typical value and of its spread, each in standard errors."""
    halves = [(which == place) & ~np.isnan(column.values) for place in (0, 1)]
    (first, narrow), (second, wide) = (slices.typical(column.values[h], weights[h]) for h in halves)
    if not min(narrow, wide) > 0:
        return []
    noise = math.sqrt(sum(1 / half.sum() for half in halves))
    precision = min(narrow, 5 * abs(second - first) or narrow)
    texts = [slices.text_of(column, value, precision) for value in (first, second)]
    typical = {"kind": "rose" if second > first else "fell", "texts": texts}
    spread = {
        "kind": "wider" if wide > narrow else "narrower",
        "ratio": max(wide / narrow, narrow / wide),
    }
    # For Gaussians, in units of the middle half's width, these errors are 0.8 and 1.2 over √rows.
    return [
        (abs(second - first) / (narrow + wide) * 2 / (0.8 * noise), typical),
        (abs(math.log(wide / narrow)) / (1.2 * noise), spread),
    ]


def _relation(table: Table, column: Column) -> list[dict[str, Any]]:
    """The number with which its rank correlation has changed most, if that is clear."""
    others = [c for c in table["table"] if c is not column and c.width == 1 and c.words is None]
    if column.words is not None or not others:
        return []

    def ranks_of(each: Column) -> pd.Series:
        return table.cached(("ranks", each), lambda: pd.Series(each.values).rank())

    which, own = table["which"][0].places, ranks_of(column)
    ranks = pd.DataFrame(dict(enumerate(map(ranks_of, others))))
    with np.errstate(all="ignore"):
        pairs = np.nan_to_num(
            [ranks[which == place].corrwith(own[which == place]) for place in (0, 1)]
        )
    changes = np.abs(np.diff(np.arctanh(0.999 * pairs), axis=0)[0])
    best = int(np.argmax(changes))
    if changes[best] < _CLEAR * math.sqrt(np.sum(1 / np.bincount(which))):
        return []
    return [
        {
            "kind": "relation",
            "name": others[best].title,
            "texts": [f"{r:+.2f}" for r in pairs[:, best]],
        }
    ]
