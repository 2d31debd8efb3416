"""Independence, data processing, additivity and invariance, on a Student with 2 + 2 columns."""

from __future__ import annotations

import functools
import itertools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np

from experiments.harness import common, presets, recipe
from experiments.harness.ledger import Row
from experiments.tasks import suites
from mienf_tf import baselines, datasets
from mienf_tf.output import figures

_NATS = 2.0
#: Each check, and its truth as a multiple of the plain task's.
CHECKS = {
    "plain": 1,
    "independence": 0,
    "invariance": 1,
    "processing adds nothing": 1,
    "processing loses": None,
    "additivity": 2,
}
#: Rows, runs and the paper's training.
PRESETS = {
    "smoke": (200, 1, recipe.Training(2, 64, 5e-3, 1e-4)),
    "cpu": (5000, 2, recipe.Training(1500, 256, 1e-2, 1e-4)),
    "paper": (10_000, 5, recipe.PAPER),
}


def data(check: str, rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    (x, y, _), (x2, y2, _) = (
        datasets.student(rows, dim=2, mi=_NATS, seed=suites.task_seed(part, seed)) for part in "ab"
    )
    noise = np.random.default_rng(seed).normal(size=(2, rows, 2))
    return {
        "plain": (x, y),
        "independence": (x, y2),
        "invariance": (np.arcsinh(2 * x), y @ [[1.0, 2.0], [0.5, -1.0]]),
        "processing adds nothing": (np.c_[x, x + noise[0]], np.c_[y, y + noise[1]]),
        "processing loses": (x + noise[0], y),
        "additivity": (np.c_[x, x2], np.c_[y, y2]),
    }[check]


def measure(estimator: str, check: str, seed: int) -> Row:
    rows, _, training = PRESETS[presets.PRESET.value]
    x, y = data(check, rows, seed)
    if estimator == presets.OURS:
        return presets.ours(x, y, seed=seed)
    if estimator == "KSG":
        return common.timed(baselines.ksg, x, y)
    return common.timed(recipe.estimate, x, y, recipe.BASES[estimator], training, seed)


def main() -> None:
    results, runs = presets.ledger("self_consistency"), PRESETS[presets.PRESET.value][1]
    seeds = range(common.SEED.value, common.SEED.value + runs)
    for cell in itertools.product(("tridiag-N-MIENF", "KSG", presets.OURS), CHECKS, seeds):
        key = dict(zip(("estimator", "check", "seed"), cell, strict=True))
        results.record(key, functools.partial(measure, *cell))
    means = results.table().pivot_table("estimate", "check", "estimator", sort=False)
    print(means.round(3).to_string())
    figure = figures.new_figure(10, 4)
    axes, places = figure.subplots(), np.arange(len(means))
    for offset, estimator in enumerate(means):
        axes.bar(places + 0.25 * (offset - 1), means[estimator], 0.25, label=estimator)
    truths = _NATS * np.array(list(CHECKS.values()), float)
    axes.hlines(truths, places - 0.45, places + 0.45, color="black", label="truth")
    axes.set_xticks(places, [check.replace(" ", "\n", 1) for check in means.index])
    axes.set_ylabel("estimate (nats)")
    axes.legend()
    common.save(figure, results)


if __name__ == "__main__":
    common.run(main)
