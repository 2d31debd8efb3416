"""Scalar pairs beside scikit-learn's estimators, on the same rows."""

from __future__ import annotations

import functools
import itertools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags
from scipy import special, stats
from sklearn import feature_selection

import mienf_tf
from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.tasks import families, suites

_REPEATS = flags.DEFINE_integer("repeats", 4, "Runs of each pair at each size.")
_CONTINUOUS = ("weak-line", "line", "skewed", "parabola", "funnel")
_KINDS = dict.fromkeys(_CONTINUOUS, "continuous") | {
    "rounded": "tied",
    "zero-inflated": "tied",
    "two-classes": "labelled",
    "five-classes": "labelled",
}


@functools.cache
def _rounded_truth() -> float:
    edges = np.arange(-7.5, 8)
    below = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf(
        np.dstack(np.meshgrid(edges, edges))
    )
    cells = np.maximum(np.diff(np.diff(below, axis=0), axis=1), 0)
    return float(2 * special.entr(cells.sum(axis=0)).sum() - special.entr(cells).sum())


def _classes_truth(means: np.ndarray) -> float:
    grid = np.linspace(-15, 15, 3001)
    density = stats.norm.pdf(grid[:, None], means).mean(axis=1)
    return float(np.trapezoid(special.entr(density), grid) - stats.norm.entropy())


def pair(name: str, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
    if name in _CONTINUOUS:
        x, y, _ = families.COVERAGE[name](rows, rng)
        return x[:, 0], y[:, 0], families.truth(families.COVERAGE[name])[0]
    first, second = rng.normal(size=(2, rows))
    if name == "rounded":
        return first.round(), (0.8 * first + 0.6 * second).round(), _rounded_truth()
    if name == "zero-inflated":
        coin = rng.random(rows) < 0.5
        return coin * np.exp(first), coin * np.exp(second), float(np.log(2))
    means = np.array([-1.0, 1.0] if name == "two-classes" else [0.0, 3.0, -1.0, 1.5, 0.5])
    label = rng.integers(len(means), size=rows)
    return means[label] + first, label, _classes_truth(means)


def measure(rows: int, name: str, seed: int) -> Row:
    x, y, truth = pair(name, rows, np.random.default_rng(suites.task_seed(f"{name} {rows}", seed)))
    # scikit-learn is told what is discrete. We are not.
    labelled = _KINDS[name] == "labelled" or name == "rounded"
    rival = (
        feature_selection.mutual_info_classif
        if labelled
        else feature_selection.mutual_info_regression
    )
    theirs = rival(x[:, None], y, discrete_features=name == "rounded", random_state=seed)[0]
    ours = mienf_tf.estimate_mi(x, y, seed=seed, verbose=False).mi
    return {"truth": truth, "mienf_tf": ours, "scikit_learn": float(theirs)}


def main() -> None:
    results = common.ledger("scalar_pairs")
    seeds = range(common.SEED.value, common.SEED.value + _REPEATS.value)
    for cell in itertools.product((200, 1000, 5000), _KINDS, seeds):
        results.record(
            dict(zip(("rows", "task", "seed"), cell, strict=True)),
            functools.partial(measure, *cell),
        )
    table = results.table()
    errors = table[["mienf_tf", "scikit_learn"]].sub(table.truth, axis=0).abs()
    print(errors.groupby([table.rows, table.task.map(_KINDS)]).mean().round(4).to_string())
    print(errors.groupby(table.rows).mean().round(4).to_string())


if __name__ == "__main__":
    common.run(main)
