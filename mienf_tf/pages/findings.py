"""What the page about a table says: the answers to several questions, side by side."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.analysis.explanation import explanation_of
from mienf_tf.analysis.profile import profile_of
from mienf_tf.analysis.tables import ranking_of
from mienf_tf.checks import leaks
from mienf_tf.data import dates
from mienf_tf.pages.rendering import embedded
from mienf_tf.prediction.conditional_independence import LEVEL
from mienf_tf.results import profile_figure
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch, Pairs
from mienf_tf.tables.sources import Source, Sources

_PROFILES, _PROFILE_INCHES = 4, (4.8, 4.2)
# A column is redundant if less than this share of what it tells is its own.
_OWN_SHARE = 0.1
# Its closest relative is looked for among so many of the leading columns.
_RELATIVES = 20
# Few honest columns settle this share of a label's entropy, or have these nats: r = 0.995.
_SUSPECT_SHARE, _SUSPECT_NATS = 0.95, 2.3


def of_table(columns: Sources, target: list[str], batch: Batch) -> dict[str, Any]:
    places, y = columns.split_several(target)
    ranking = ranking_of(columns, target, batch, given=None, test=True)
    shares = explanation_of(columns, places, y, {}, batch)
    place_of = dict(zip(columns.names, range(len(columns.names)), strict=True))
    leading = [place_of[name] for name in ranking.index[ranking.q_value <= LEVEL]]
    total = shares.attrs
    return {
        "target": target,
        "rows": columns.rows,
        "total": total,
        "is_found": bool(leading) or total["low"] > 0,
        "correlation": math.sqrt(-math.expm1(-2 * total["mi"])),
        "ranking": ranking,
        "shares": shares.dropna(subset="shapley"),
        "profiles": _profiles(columns, leading, y, batch),
        "redundant": _redundant(columns, leading, shares, batch),
        "leaks": _suspects(ranking),
        "readings": {name: reading_of(columns[k], name in target) for name, k in place_of.items()},
    }


def _profiles(columns: Sources, leading: list[int], y: Source, batch: Batch) -> dict[Any, str]:
    chosen = [place for place in leading if len(columns[place].are_labels) == 1][:_PROFILES]
    quiet = dataclasses.replace(batch, verbose=False, n_jobs=1)

    def drawn(place: int) -> str:
        table = profile_of(columns.chosen(place), y, None, quiet)
        return embedded(profile_figure.profile(table, size=_PROFILE_INCHES))

    with options.Progress(batch.verbose) as progress:
        pictures = jobs.run(drawn, chosen, 1, progress, "profiles")
    return dict(zip(columns.names[chosen], pictures, strict=True))


def _redundant(
    columns: Sources, leading: list[int], shares: pd.DataFrame, batch: Batch
) -> list[dict[str, Any]]:
    """Those that tell something, but next to nothing that the others do not."""
    is_redundant = (shares.unique_low == 0) & (shares.unique < _OWN_SHARE * shares.alone)
    leading = leading[:_RELATIVES]
    chosen = [k for k in leading if len(leading) > 1 and is_redundant[columns.names[k]]]
    ends = [(a, b) for a in chosen for b in leading if a != b]
    if not ends:
        return []
    pairs = Pairs(len(ends), lambda k: (columns.kept(ends[k][0]), columns.kept(ends[k][1])))
    found = pd.DataFrame(ends, columns=["place", "other"]).assign(mi=batch.roughly(pairs))
    closest = found.loc[found.groupby("place", sort=False).mi.idxmax()]
    return [
        {"name": columns.names[k], "like": columns.names[other], **shares.loc[columns.names[k]]}
        for k, other, _ in closest.itertuples(index=False)
    ]


def _suspects(ranking: pd.DataFrame) -> dict[Any, str]:
    found = {}
    for name, row in ranking.iterrows():
        if leaks.CODE in row.warnings:
            found[name] = "names or numbers the rows, and yet it tells about the target."
        elif row.mi > _SUSPECT_NATS or row.uncertainty_coefficient > _SUSPECT_SHARE:
            found[name] = "all but fixes the target by itself."
    return found


def reading_of(source: Source, is_chosen: bool) -> str:
    """How a column was read, in words."""
    if (width := len(source.are_labels)) > 1:
        return f"a vector of {width:,} numbers"
    (column,) = source.columns(np.arange(len(source.matrix)), keeps_gaps=False)
    gaps = f"; {np.sum(~column.known):,} missing" * column.has_gaps
    is_named = column.is_label and column.levels > len(column.values) / 2
    if not is_chosen and (source.is_identifier or is_named):
        return "an identifier, left out"
    if column.levels < 2:
        return f"constant{gaps}"
    if column.is_label:
        return f"a label with {column.levels:,} classes{gaps}"
    if dates.as_days(source.rows.as_frame().iloc[:, 0]) is not None:
        return f"dates, as days{gaps}"
    return f"a number{f' with {column.levels:,} values' * (not column.is_continuous)}{gaps}"
