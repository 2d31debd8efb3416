"""Two exports of one table: random halves, stored in different ways, with one planted change."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

#: From a column of the later table to its changed values. The size makes it neither sure nor lost.
Change = Callable[[pd.Series, float, np.random.Generator], pd.Series]


def _some(column: pd.Series, share: float, rng: np.random.Generator) -> np.ndarray:
    return rng.random(len(column)) < share


def _redrawn(column: pd.Series, weights: pd.Series, rng: np.random.Generator) -> pd.Series:
    """Only values that it has, so that no new value gives the change away."""
    weights = weights.fillna(1.0).to_numpy(float)
    return column.iloc[rng.choice(len(column), len(column), p=weights / weights.sum())].set_axis(
        column.index
    )


def _tilted(column: pd.Series, size: float, rng: np.random.Generator) -> pd.Series:
    return _redrawn(column, np.exp(7 * size * (column.rank(pct=True) - 0.5)), rng)


def _widened(column: pd.Series, size: float, rng: np.random.Generator) -> pd.Series:
    return _redrawn(column, np.exp(14 * size * ((column.rank(pct=True) - 0.5).abs() - 0.25)), rng)


OF_NUMBERS: dict[str, Change] = {
    "shift": lambda c, size, rng: c + 1.5 * size * (c.quantile(0.75) - c.quantile(0.25)),
    "tilt": _tilted,
    "spread": _widened,
    "gaps": lambda c, size, rng: c.mask(_some(c, size / 3, rng)),
    "filled": lambda c, size, rng: c.mask(_some(c, size / 2, rng), c.mean()),
    "outliers": lambda c, size, rng: c.mask(_some(c, size / 3, rng), c + 5 * c.std()),
}
OF_LABELS: dict[str, Change] = {
    "shares": lambda c, size, rng: c.mask(_some(c, 1.5 * size, rng), c.value_counts().index[1]),
    "new labels": lambda c, size, rng: c.mask(
        _some(c, size / 3, rng), c.index.map("new {}".format).to_series(index=c.index)
    ),
}
CHANGES = ["none", *OF_NUMBERS, *OF_LABELS]


def suited(table: pd.DataFrame, change: str) -> list[str]:
    """The columns that can take a change. Counters are no measurements."""
    counts = table.nunique()
    if change in OF_LABELS:
        return [n for n in table.select_dtypes(["str", "object"]) if 2 <= counts[n] <= 20]
    is_counter = {
        n: (table[n] % 1 == 0).all() and counts[n] > len(table) / 4
        for n in table.select_dtypes("number")
    }
    return [n for n, counts_rows in is_counter.items() if counts[n] >= 20 and not counts_rows]


def halves(
    table: pd.DataFrame, change: str, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame, str | None]:
    """Before, after, and the column that changed."""
    table = table.iloc[rng.permutation(len(table))].reset_index(drop=True)
    before, after = table[: len(table) // 2], table[len(table) // 2 :].copy()
    if change == "none":
        return before, after, None
    name = str(rng.choice(suited(table, change)))
    column = after[name].astype(object if change in OF_LABELS else float)
    after[name] = (OF_NUMBERS | OF_LABELS)[change](column, 2 / len(after) ** 0.5, rng)
    return before, after, name


def exported(
    before: pd.DataFrame, after: pd.DataFrame, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each gets its month's dates and a counter, and the later one other types."""

    def stamped(half: pd.DataFrame, month: str) -> pd.DataFrame:
        days = pd.to_timedelta(rng.integers(28, size=len(half)), "D")
        return half.assign(exported_on=pd.Timestamp(month) + days, order_no=half.index + 1001)

    types = {
        "float64": "float32",
        "int64": "float64",
        "bool": "int8",
        "str": "category",
        "object": "category",
    }
    after = after.astype({n: types.get(str(kind), kind) for n, kind in after.dtypes.items()})
    return stamped(before, "2024-01"), stamped(after, "2024-02")
