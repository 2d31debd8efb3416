"""Rivals on the final half of the real-data benchmark, on the rows that `real_data.py` reads."""

from __future__ import annotations

import functools
import itertools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags
from sklearn import preprocessing

from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.real import catalogue
from experiments.real.task import Recipe, Side
from mienf_tf import baselines

_KINDS = {"KSG": "planted", "CCA": "planted", "latentmi": "paired"}
_ESTIMATORS = flags.DEFINE_list("estimators", list(_KINDS), "Which to run.")
_MOST_VALUES = flags.DEFINE_integer("most_values", 5_000_000, "Skips a task with a larger x.")


def _numbers(side: Side) -> np.ndarray:
    """Words are written one-hot, and ties are broken by a little noise."""
    values = pd.get_dummies(pd.DataFrame(side), drop_first=True).to_numpy(float)
    values = preprocessing.scale(values[:, values.std(axis=0) > 0])
    return values + 1e-6 * np.random.default_rng(values.shape).normal(size=values.shape)


def measure(estimator: str, recipe: Recipe) -> Row:
    task = catalogue.fetch(recipe)
    if estimator == "latentmi":
        return {"truth": task.truth} | rival_process.ask(estimator, task.x, task.y)
    rival = baselines.ksg if estimator == "KSG" else baselines.cca
    return {"truth": task.truth} | common.timed(rival, _numbers(task.x), _numbers(task.y))


def main() -> None:
    common.require_among(_ESTIMATORS.value, _KINDS)
    results = common.ledger("real_rivals")
    for estimator, recipe in itertools.product(_ESTIMATORS.value, catalogue.recipes()):
        is_its_task = recipe.half == "final" and recipe.kind == _KINDS[estimator]
        if is_its_task and catalogue.fetch(recipe).x.size <= _MOST_VALUES.value:
            key = {"estimator": estimator, "task": recipe.name}
            results.record(key, functools.partial(measure, estimator, recipe))
    table = results.table()
    table["error"] = (table.estimate - table.truth).abs()
    print(table.groupby("estimator").agg({"error": ["mean", "max"], "seconds": "sum"}))


if __name__ == "__main__":
    common.run(main)
