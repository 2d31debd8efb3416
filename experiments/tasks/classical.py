"""The home grounds of classical tests. Effects shrink with the rows, to keep power middling."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

Arguments = dict[str, Any]


class Ground(NamedTuple):
    """`draw` takes a generator and the rows. `textbook` gives the classical test's p-value."""

    draw: Callable[[np.random.Generator, int], Arguments]
    textbook: Callable[..., float]
    rows: tuple[int, ...] = (30, 100, 500, 5000)


def _fisher(x: np.ndarray, y: np.ndarray) -> float:
    return stats.fisher_exact(np.bincount(2 * x + y, minlength=4).reshape(2, 2)).pvalue


def _chi_squared(x: np.ndarray, y: np.ndarray) -> float:
    return stats.chi2_contingency(stats.contingency.crosstab(x, y).count).pvalue


def _anova(x: np.ndarray, y: np.ndarray) -> float:
    return stats.f_oneway(*(y[x == group] for group in np.unique(x))).pvalue


def partial_correlation(x: np.ndarray, y: np.ndarray, given: np.ndarray) -> float:
    design = np.c_[np.ones(len(x)), given]
    a, b = (side - design @ np.linalg.lstsq(design, side)[0] for side in (x, y))
    correlation, degrees = np.corrcoef(a, b)[0, 1], len(x) - design.shape[1] - 1
    return 2 * stats.t.sf(abs(correlation) * (degrees / (1 - correlation**2)) ** 0.5, degrees)


def _two_by_two(rng: np.random.Generator, rows: int) -> Arguments:
    x = rng.random(rows) < 0.5
    return {"x": x, "y": rng.random(rows) < 0.4 + (x - 0.5) * 2.7 / rows**0.5}


def _rare_cause(rng: np.random.Generator, rows: int) -> Arguments:
    x = rng.random(rows) < 50 / rows
    return {"x": x, "y": rng.random(rows) < np.where(x, 0.27, 0.1)}


def _rare_outcome(rng: np.random.Generator, rows: int) -> Arguments:
    x = rng.random(rows) < 0.2
    return {"x": x, "y": rng.random(rows) < np.where(x, 50, 12) / rows}


def _names(codes: np.ndarray, as_words: bool) -> np.ndarray:
    return np.array(list("abcdef"))[codes] if as_words else codes


def _table(as_words: bool, rng: np.random.Generator, rows: int) -> Arguments:
    pattern = rng.normal(size=(3, 4))
    pattern -= pattern.mean(axis=0)
    pattern -= pattern.mean(axis=1, keepdims=True)
    chances = np.maximum(1 + pattern / pattern.std() * 3.6 / rows**0.5, 0).ravel()
    x, y = np.divmod(rng.choice(12, rows, p=chances / chances.sum()), 4)
    return {"x": _names(x, as_words), "y": _names(y, as_words)}


def _groups(count: int, as_words: bool, rng: np.random.Generator, rows: int) -> Arguments:
    x, means = rng.permutation(rows) % count, stats.zscore(rng.normal(size=count))
    return {"x": _names(x, as_words), "y": means[x] * 3.2 / rows**0.5 + rng.normal(size=rows)}


def _line(of_x: str, noise: str, slope: float, rng: np.random.Generator, rows: int) -> Arguments:
    x = getattr(rng, of_x)(size=rows)
    return {"x": x, "y": slope / rows**0.5 * x + getattr(rng, noise)(size=rows)}


def _grades(rng: np.random.Generator, rows: int) -> Arguments:
    sides = _line("normal", "normal", 3.1, rng, rows)
    return {name: np.digitize(values, [-1.2, -0.4, 0.4, 1.2]) for name, values in sides.items()}


def _confounded(columns: int, rng: np.random.Generator, rows: int) -> Arguments:
    given = rng.normal(size=(rows, columns))
    x, y = _line("normal", "normal", 2.9, rng, rows).values()
    first, second = (given @ rng.normal(0, 0.7, (columns, 2))).T
    return {"x": x + first, "y": y + second, "given": given}


def _pearson(x: np.ndarray, y: np.ndarray) -> float:
    return stats.pearsonr(x, y).pvalue


def _spearman(x: np.ndarray, y: np.ndarray) -> float:
    return stats.spearmanr(x, y).pvalue


_partial = functools.partial
GROUNDS = {
    "fisher": Ground(_two_by_two, _fisher),
    "fisher-rare-cause": Ground(_rare_cause, _fisher, (500, 5000)),
    "fisher-rare-outcome": Ground(_rare_outcome, _fisher, (100, 500, 5000)),
    "chi-squared-words": Ground(_partial(_table, True), _chi_squared),
    "chi-squared-codes": Ground(_partial(_table, False), _chi_squared),
    "pearson": Ground(_partial(_line, "normal", "normal", 2.8), _pearson),
    "pearson-skewed": Ground(_partial(_line, "exponential", "normal", 2.9), _pearson),
    "spearman-cauchy": Ground(_partial(_line, "normal", "standard_cauchy", 5.5), _spearman),
    "spearman-grades": Ground(_grades, _spearman),
    "anova-words": Ground(_partial(_groups, 3, True), _anova),
    "anova-codes": Ground(_partial(_groups, 5, False), _anova),
    "partial-1": Ground(_partial(_confounded, 1), partial_correlation),
    "partial-4": Ground(_partial(_confounded, 4), partial_correlation),
}
