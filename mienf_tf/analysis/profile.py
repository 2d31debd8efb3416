"""`information_profile`: one estimate's pointwise MI, averaged along a column."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import dates
from mienf_tf.data.column import Column
from mienf_tf.data.rows import Groups
from mienf_tf.data.sample import Discrete
from mienf_tf.errors import InputError
from mienf_tf.inference import interval
from mienf_tf.inference.combinations import Ranged, ranged
from mienf_tf.inference.interval import Scores, Term
from mienf_tf.tables.batch import Batch
from mienf_tf.tables.estimates import Estimates, as_columns
from mienf_tf.tables.sources import Source

# A number gets √rows / 2 stretches, which balances their number against their rows, up to this.
_MOST_STRETCHES = 40
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
# A target with more classes shows only its commonest.
_SHOWN_CLASSES = 7


def information_profile(
    x: Any,
    y: Any,
    *,
    given: Any = None,
    effort: str = "normal",
    discrete: Discrete = "auto",
    missing: str = "keep",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """How much each value of the one column `x` tells about `y`. `plots.profile` draws it.

    Each row is a class, a common value, or a stretch of a number around its median `x`. Gaps come
    last, as NaN. `mi` is the mean pointwise MI there, KL(p(y | x) ‖ p(y)), in nats, with a 95%
    band (`low`, `high`). `weight` is its part of the rows, and `share` its part of the total, which
    is in `attrs` as "mi", "low" and "high". The options are those of `estimate_mi`.

    Examples:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> found = information_profile(x, 3 * (x > 1) + noise)
        >>> bool(found.mi[found.x > 1.2].min() > 3 * found.mi[found.x < 0.8].max())
        True
    """
    batch = Batch(effort, missing, order, groups, seed, verbose, None, weights)
    sides = as_columns({"x": x, "y": y} | ({} if given is None else {"given": given}), discrete)
    return profile_of(sides["x"], sides["y"], sides.get("given"), batch)


def profile_of(x: Source, y: Source, given: Source | None, batch: Batch) -> pd.DataFrame:
    if (width := x.matrix.shape[1]) != 1:
        raise InputError(f"A profile runs along one column, and x has {width}. Choose one.")
    sides = [x, y] if given is None else [x, y, given]
    estimates = Estimates(sides, batch)
    ((total, doubts),) = estimates.run([[[side] for side in sides]])
    for notice in doubts:
        warnings.warn(str(notice), stacklevel=3)
    rows = np.flatnonzero(~np.isnan(total.scores))
    weights, column = batch.weights_of(len(x.matrix))[rows], x.columns(rows)[0]
    stretches = _stretches(column, weights)
    # Copies of a row are one draw, and each of them is here, with its own weight.
    draws = Groups(estimates.groups.labels[rows], weights=weights)
    members = [np.flatnonzero(stretches == k) for k in np.unique(stretches)]
    found = pd.DataFrame(
        _bands(total, total.scores[rows], members, draws), columns=["mi", "low", "high"]
    )
    found.insert(0, "x", _named(x, np.array([np.median(column.values[m]) for m in members])))
    weight = np.array([weights[m].sum() for m in members]) / weights.sum()
    parts = weight * found.mi if found.mi.any() else weight
    found = found.assign(share=parts / parts.sum(), weight=weight)
    whole = ranged(total).clipped()
    found.attrs = {"mi": whole.value, "low": whole.low, "high": whole.high}
    found.attrs["warnings"] = " ".join(notice.code for notice in doubts)
    found.attrs |= {"names": [x.name, y.name], "y": _spread_of(y, rows, members, weights)}
    return found


def _stretches(column: Column, weights: np.ndarray) -> np.ndarray:
    """Each row's number, in the order of x. Tied rows stay together, and gaps come last."""
    count = int(np.clip(np.sqrt(len(weights)) / 2, 2, _MOST_STRETCHES))
    places = np.arange(len(column.counts))
    if not (column.is_label or column.has_few_values):
        sizes = np.bincount(column.places, weights * ~np.isnan(column.values))
        sizes = sizes / sizes.sum()
        # A value that fills a stretch, such as an inflated zero, stands alone.
        is_common = sizes > 1 / count
        steps = np.diff(np.floor((np.cumsum(sizes) - sizes / 2) * count), prepend=0) > 0
        places = np.cumsum(steps | is_common | np.roll(is_common, 1))
    return np.where(np.isnan(column.values), len(weights) + 1, places[column.places])


def _bands(total: Term, pmi: np.ndarray, members: list[np.ndarray], draws: Groups) -> list[Ranged]:
    """Each gets the total's bias correction, and the room that the total leaves for more bias."""
    mean = np.average(pmi, weights=draws.weights)
    correction = total.value - mean if np.isfinite(total.value) else 0.0
    room, found = abs(correction) + max(np.nan_to_num(total.above - total.below), 0.0), []
    for rows in members:
        scores = Scores(pmi[rows], pmi[rows])
        term = interval.infer(scores, draws.of_rows(rows), interval.UNCORRECTED)
        value, low, high = np.add(ranged(term), correction)
        # A few rows may all agree by chance, and 3 / rows of their like be unseen.
        low = min(low, value * (1 - 3 / len(rows)))
        band = Ranged(value, low - abs(correction), high + room)
        found.append((band if np.isfinite(total.value) else band._replace(high=np.inf)).clipped())
    return found


def _named(x: Source, values: np.ndarray) -> Any:
    """As the user wrote them: words, dates or numbers."""
    column = x.frame.iloc[:, 0]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.append(column.cat.categories.to_numpy(object), np.nan)[
            np.nan_to_num(values, nan=-1).astype(int)
        ]
    raw = x.rows.values
    if isinstance(raw, pd.DataFrame) and dates.as_days(raw.iloc[:, 0]) is not None:
        return pd.to_datetime(np.round(values * 86_400), unit="s")
    return values


def _spread_of(
    y: Source, rows: np.ndarray, members: list[np.ndarray], weights: np.ndarray
) -> dict[str, Any]:
    """For the plot, of y's first column in each stretch: its `shares` by class, or `quantiles`."""
    column = y.columns(rows)[0]
    if column.is_label or len(column.counts) <= _SHOWN_CLASSES:
        shown = np.sort(np.argsort(-column.counts, kind="stable")[:_SHOWN_CLASSES])
        values = [column.values[np.argmax(column.places == place)] for place in shown]
        shares = [
            np.bincount(column.places[m], weights[m], len(column.counts))[shown] / weights[m].sum()
            for m in members
        ]
        return {"classes": list(_named(y, np.array(values))), "shares": np.array(shares).tolist()}
    known = (m[~np.isnan(column.values[m])] for m in members)
    quantiles = [
        np.quantile(
            column.values[m], _QUANTILES, weights=weights[m], method="inverted_cdf"
        ).tolist()
        if len(m)
        else [np.nan] * len(_QUANTILES)
        for m in known
    ]
    return {"quantiles": quantiles}
