"""A table of many kinds of column, each with a known MI with one target."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

_SHAPES: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda y: y,
    lambda y: (y**2 - 1) / 2**0.5,
    lambda y: np.sin(2 * y) * 2**0.5,
    lambda y: np.where(y > 0.4, 1.3, -0.7),
]
_CLASSES = np.array([-1.2, 0.9, -0.3, 1.6])
_GRID = np.linspace(-14, 40, 1081)
# The edges at which a discrete column cuts its hidden number.
_CUTS = {
    "binary": np.array([0.3]),
    "labels": np.array([-1.5, -0.6, 0.0, 0.7, 1.6]),
    "counts": np.log(np.arange(1, 60)) / 0.8,
    "rounded": np.arange(-20, 40) / 2,
}
_KINDS = ("plain", "skewed", "heavy", "funnel", "inflated", *_CUTS)


class Table(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    truth: np.ndarray
    discrete: np.ndarray


def _law(kind: str, effect: np.ndarray) -> Any:
    """Of a column's hidden number, given the target's effect on it."""
    if kind == "funnel":
        return stats.norm(0, np.exp(np.tanh(effect / 2)))
    return stats.t(3, effect) if kind == "heavy" else stats.norm(effect)


def _truth(kind: str, effect: np.ndarray, weights: np.ndarray) -> float:
    """By quadrature: a continuous column is cut into cells too fine to lose anything."""
    edges = _CUTS.get(kind, _GRID[_GRID >= 0] if kind == "inflated" else _GRID)
    chances = np.diff(_law(kind, effect[:, None]).cdf(np.r_[-np.inf, edges, np.inf]))
    return float(
        special.entr(weights @ chances).sum() - weights @ special.entr(chances).sum(axis=1)
    )


def _shown(kind: str, hidden: np.ndarray) -> np.ndarray:
    if kind in _CUTS:
        cells = np.searchsorted(_CUTS[kind], hidden)
        return np.array([3, 0, 5, 1, 4, 2])[cells] if kind == "labels" else cells
    if kind == "inflated":
        return np.maximum(hidden, 0) ** 2
    return np.exp(hidden) if kind == "skewed" else hidden


def mixed_table(
    rows: int, columns: int, rng: np.random.Generator, *, classes: bool, related: int | None = None
) -> Table:
    """The first `related` columns, by default half, depend on the target in four shapes."""
    levels = _CLASSES if classes else np.linspace(-4.495, 4.495, 900)
    weights = np.ones(len(levels)) if classes else stats.norm.pdf(levels)
    y = rng.integers(len(levels), size=rows) if classes else rng.normal(size=rows)
    source, found = _CLASSES[y.astype(int)] if classes else y, []
    recipes = zip(range(columns), itertools.cycle(_KINDS), itertools.cycle(_SHAPES))
    for place, kind, shape in recipes:
        is_related = place < (columns // 2 if related is None else related)
        strength = np.exp(rng.uniform(np.log(0.1), np.log(2.5))) * is_related
        hidden = _law(kind, strength * shape(source)).rvs(rows, random_state=rng)
        truth = _truth(kind, strength * shape(levels), weights / weights.sum()) if strength else 0.0
        found.append((_shown(kind, hidden), truth, kind in _CUTS))
    x, truths, discrete = map(np.array, zip(*found, strict=True))
    return Table(x.T, y, truths, discrete)
