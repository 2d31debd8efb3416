"""`information_profile`: one estimate's pointwise MI, averaged along a column."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, read
from mienf_tf.engine import Ask, Settings, information
from mienf_tf.errors import InputError
from mienf_tf.options import Discrete
from mienf_tf.questions import doubts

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
    settings = Settings.of(effort, seed, verbose)
    table = read(
        {"x": x, "y": y, "given": given},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    )
    doubts.warn_of_cells(table)
    return profile_of(table, Ask(table["x"], table["y"], table["given"]), settings)


def profile_of(table: Table, ask: Ask, settings: Settings) -> pd.DataFrame:
    if (width := sum(column.width for column in ask.x)) != 1:
        raise InputError(f"A profile runs along one column, and x has {width}. Choose one.")
    (total,) = information(table, [ask], settings)
    doubts.warn_of(total.warnings)
    rows = np.flatnonzero(~np.isnan(total.scores))
    weights = np.ones(len(rows)) if table.weights is None else table.weights[rows]
    x, y = (side[0].parts[0].at(rows) for side in (ask.x, ask.y))
    stretches = _stretches(x, weights)
    members = [np.flatnonzero(stretches == k) for k in np.unique(stretches)]
    found = pd.DataFrame(
        [total.within(rows[m]).clipped for m in members], columns=["mi", "low", "high"]
    )
    found.insert(0, "x", _named(x, np.array([np.median(x.values[m]) for m in members])))
    weight = np.array([weights[m].sum() for m in members]) / weights.sum()
    parts = weight * found.mi if found.mi.any() else weight
    found = found.assign(share=parts / parts.sum(), weight=weight)
    found.attrs = dict(zip(("mi", "low", "high"), total.clipped, strict=True))
    found.attrs |= {
        "warnings": total.codes,
        "names": [x.name, y.name],
        "y": _spread_of(y, members, weights),
    }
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


def _named(column: Column, values: np.ndarray) -> Any:
    """As the user wrote them: words, dates or numbers."""
    if column.words is not None:
        return np.array([*column.words, np.nan], object)[np.nan_to_num(values, nan=-1).astype(int)]
    return pd.to_datetime(np.round(values * 86_400), unit="s") if column.kind == "date" else values


def _spread_of(column: Column, members: list[np.ndarray], weights: np.ndarray) -> dict[str, Any]:
    """For the plot, of y's first column in each stretch: its `shares` by class, or `quantiles`."""
    if column.is_label or len(column.counts) <= _SHOWN_CLASSES:
        shown = np.sort(np.argsort(-column.counts, kind="stable")[:_SHOWN_CLASSES])
        values = [column.values[np.argmax(column.places == place)] for place in shown]
        shares = [
            np.bincount(column.places[m], weights[m], len(column.counts))[shown] / weights[m].sum()
            for m in members
        ]
        return {
            "classes": list(_named(column, np.array(values))),
            "shares": np.array(shares).tolist(),
        }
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
