"""Planted profiles, planted changes of a table, and the mixture of the MMD-FUSE paper."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

#: The mean and the spread of a Gaussian y, at a standard Gaussian x.
SHAPES: dict[str, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]] = {
    "threshold": lambda x: (1.5 * (x > 0.7), np.ones_like(x)),
    "U": lambda x: (0.6 * x**2, np.ones_like(x)),
    "spread": lambda x: (0 * x, np.exp(0.5 * x)),
}
CHANGES = ("none", "mean", "spread", "shares", "gaps", "relation")
NATS = 0.02
_GRID = special.ndtri((np.arange(2000) + 0.5) / 2000)


def true_profile(shape: str, x: np.ndarray) -> np.ndarray:
    """KL(p(y | x) ‖ p(y)), by quadrature."""
    (means, spreads), (nodes, weights) = SHAPES[shape](x), special.roots_hermitenorm(40)
    y = means[:, None] + spreads[:, None] * nodes
    marginal = special.logsumexp(
        stats.norm.logpdf(y[..., None], *SHAPES[shape](_GRID)), -1, 1 / 2000
    )
    return -stats.norm.entropy(scale=spreads) - marginal @ weights / weights.sum()


def _size(divergence: Callable[[float], float], most: float) -> float:
    return optimize.brentq(lambda size: divergence(size) - NATS, 1e-6, most)


def _jensen_shannon(p: np.ndarray, q: np.ndarray) -> float:
    return float(
        stats.entropy(p / p.sum() + q / q.sum()) - (stats.entropy(p) + stats.entropy(q)) / 2
    )


def planted_change(
    table: pd.DataFrame, change: str, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame, set[str]]:
    """Random halves of a real table, with three more columns, of which one or two have changed."""
    table = table.iloc[rng.permutation(len(table))[:6000]].reset_index(drop=True)
    rows, grid = len(table), np.linspace(-12, 12, 2001)
    after, (a, b), bell = (
        np.arange(rows) >= rows // 2,
        rng.normal(size=(2, rows)),
        stats.norm.pdf(grid),
    )
    chances, rho = np.tile([0.5, 0.3, 0.2], (rows, 1)), np.full(rows, 0.3)
    if change == "mean":
        a += after * _size(lambda s: _jensen_shannon(bell, stats.norm.pdf(grid, s)), 2)
    elif change == "spread":
        a *= 1 + after * _size(lambda s: _jensen_shannon(bell, stats.norm.pdf(grid, 0, 1 + s)), 2)
    elif change == "shares":
        step = np.array([-1, 0, 1])
        chances[after] += step * _size(
            lambda s: _jensen_shannon(chances[0], chances[0] + s * step), 0.4
        )
    elif change == "relation":
        points = np.stack(np.meshgrid(grid[::10], grid[::10]), -1).reshape(-1, 2)

        def density(r: float) -> np.ndarray:
            return stats.multivariate_normal([0, 0], [[1, r], [r, 1]]).pdf(points)

        rho[after] -= _size(lambda s: _jensen_shannon(density(0.3), density(0.3 - s)), 0.9)
    if change == "relation":
        b = rho * a + np.sqrt(1 - rho**2) * b
    if change == "gaps":
        more = _size(lambda s: _jensen_shannon(np.array([5.0, 95]), np.array([5 + s, 95 - s])), 50)
        a[100 * rng.random(rows) < 5 + more * after] = np.nan
    kinds = np.array(["u", "v", "w"])[
        np.sum(rng.random((rows, 1)) > chances.cumsum(axis=1), axis=1)
    ]
    table = table.assign(planted_a=np.exp(a), planted_b=b, planted_kind=kinds)
    names = {"none": "", "shares": "kind", "relation": "a b"}.get(change, "a")
    return table[~after], table[after], {f"planted_{name}" for name in names.split()}


def mixture(rows: int, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Four round Gaussians, of which one has this spread (Biggs, Schrab and Gretton, 2023)."""
    centres = rng.choice([-20.0, 20.0], (rows, 2))
    spreads = np.where(np.all(centres > 0, axis=1, keepdims=True), spread, 1.0)
    return centres + spreads * rng.normal(size=(rows, 2))
