"""`information_profile`: one estimate's pointwise MI, averaged along a column."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Table, read
from mienf_tf.engine import Ask, Settings, information
from mienf_tf.errors import InputError
from mienf_tf.options import Discrete
from mienf_tf.questions import doubts, stretches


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
    last, as NaN. Along a number the curve is smoothed.
    `mi` is the mean pointwise MI there, KL(p(y | x) ‖ p(y)), in nats, with a 95%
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
    members = stretches.of(x, weights)
    is_curve = [not (x.has_few_values or stretches.stands_alone(x, m)) for m in members]
    curve = iter(total.along([rows[m] for m in itertools.compress(members, is_curve)]))
    terms = [
        next(curve) if on else total.within(rows[m])
        for m, on in zip(members, is_curve, strict=True)
    ]
    found = pd.DataFrame([term.clipped for term in terms], columns=["mi", "low", "high"])
    found.insert(0, "x", stretches.named(x, np.array([np.median(x.values[m]) for m in members])))
    weight = np.array([weights[m].sum() for m in members]) / weights.sum()
    parts = weight * found.mi if found.mi.any() else weight
    found = found.assign(share=parts / parts.sum(), weight=weight)
    found.attrs = dict(zip(("mi", "low", "high"), total.clipped, strict=True))
    found.attrs |= {
        "warnings": total.codes,
        "names": [x.name, y.name],
        "y": stretches.spread_of(y, members, weights),
    }
    return found
