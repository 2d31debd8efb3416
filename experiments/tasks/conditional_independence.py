"""Problems for tests of conditional independence. Each gives x, y and z."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from experiments.real import constructions, tables

ROWS = 1000
Problem = Callable[[np.random.Generator], tuple[Any, Any, Any]]
_Formula = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def _then(x: np.ndarray, y: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return x, y(x)


#: The problems of the GKCM paper (Bergen and others, CLeaR 2026), from noise a, b and z₁ to z₇.
_GKCM: dict[str, _Formula] = {
    "null-1": lambda a, b, z: (
        0.4 * z[1] + 0.5 * z[2] + 0.6 * z[3] - 0.7 * z[4] + z[7] + a,
        0.6 * z[1] - 0.2 * z[2] + 0.3 * z[4] + 0.9 * z[5] - 0.5 * z[6] + b,
    ),
    "null-2": lambda a, b, z: (
        np.tanh(0.5 * z[1] - 0.9 * z[2] + z[3] + a),
        np.exp(-0.8 * z[4] * z[5] + 0.6 * z[6] * z[7] + b),
    ),
    "null-3": lambda a, b, z: (
        0.5 * z[1] - 0.9 * z[2] + 0.4 * z[3] ** 2 + z[4] * z[5] * a,
        -0.8 * z[4] + z[5] ** 2 + np.exp(z[6]) + np.sin(2 * np.pi * z[7]) * b,
    ),
    "null-4": lambda a, b, z: (np.sin(2 * np.pi * z[1]) + 0.1 * a, np.sin(2 * np.pi * z[1]) + b),
    "alternative-1": lambda a, b, z: _then(
        0.7 * z[1] + z[2] + a, lambda x: 0.4 * z[3] - 0.2 * z[4] - 0.1 * x + b
    ),
    "alternative-2": lambda a, b, z: _then(
        np.sin(z[1]) + a, lambda x: np.tanh(z[2]) + 0.2 * x**2 * z[3] + b
    ),
    "alternative-3": lambda a, b, z: _then(
        0.2 * z[2] ** 3 + np.tanh(z[4]) + a,
        lambda x: np.sin(np.pi * z[1]) - 0.4 * z[2] ** 2 + np.cos(0.2 * np.pi * x) * b,
    ),
}


def _gkcm(formula: _Formula, rng: np.random.Generator) -> tuple[Any, Any, Any]:
    noise = rng.normal(size=(9, ROWS))
    return *formula(noise[0], noise[8], noise), noise[1:8].T


def _on_real_rows(half: str, kinds: str, rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """z is a real table. x and y follow one random network of it, each with noise of its own."""
    sources = [source for source in tables.HALVES[half] if len(source.whole) >= 2 * ROWS]
    source = sources[rng.integers(len(sources))]
    table = source.against(source.number or source.label)[0]
    z = table.iloc[rng.permutation(len(table))[:ROWS], rng.permutation(table.shape[1])[:8]]
    design = constructions.design_of(z)
    hidden = np.tanh(design @ rng.normal(0, 1.5 / design.shape[1] ** 0.5, (design.shape[1], 6)))
    shared, sides = rng.normal(size=6), []
    for kind in kinds.split("-"):
        mean = stats.zscore(hidden @ (shared + rng.normal(0, 0.5, 6)))
        if kind == "number":
            sides.append(mean + rng.normal(size=ROWS))
        elif kind == "count":
            sides.append(rng.poisson(np.exp(0.7 * mean + 0.5)))
        else:
            chances = special.softmax(np.outer(mean, [-1, 0, 1]), axis=1).cumsum(axis=1)
            sides.append(np.array(list("abc"))[np.sum(chances[:, :2] < rng.random((ROWS, 1)), 1)])
    return sides[0], sides[1], pd.DataFrame(z).reset_index(drop=True)


def problems(half: str) -> dict[str, Problem]:
    found: dict[str, Problem] = {
        name: functools.partial(_gkcm, formula) for name, formula in _GKCM.items()
    }
    for kinds in ("number-number", "count-label"):
        found[f"null-real-{kinds}"] = functools.partial(_on_real_rows, half, kinds)
    return found
