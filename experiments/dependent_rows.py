"""False findings, and power, of a ranking whose rows are not independent draws."""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags
from scipy.signal import lfilter
from scipy.stats import qmc

import mienf_tf
from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.tasks import suites

_REPEATS = flags.DEFINE_integer("repeats", 30, "Runs of each task.")
_ROWS, _COLUMNS = 1000, 10
Task = Callable[[np.random.Generator], dict[str, Any]]


def _noise(rng: np.random.Generator, rows: int = _ROWS) -> np.ndarray:
    return rng.normal(size=(rows, _COLUMNS))


def _seasonal(rng: np.random.Generator) -> dict[str, Any]:
    series = lfilter([1], [1, *[0] * 6, -0.95], rng.normal(size=(3000, _COLUMNS + 1)), axis=0)[
        -_ROWS:
    ]
    return {"table": series[:, 1:], "target": series[:, 0], "order": "series"}


def _oversampled(rng: np.random.Generator) -> dict[str, Any]:
    rows = rng.integers(300, size=_ROWS)
    return {"table": _noise(rng, 300)[rows].round(3), "target": rng.integers(2, size=300)[rows]}


def _uneven_groups(link: float, rng: np.random.Generator) -> dict[str, Any]:
    groups = np.repeat(np.arange(30), [1] * 10 + [100] * 20)
    both = (
        rng.normal(size=(len(groups), _COLUMNS + 1))
        + rng.normal(size=(30, _COLUMNS + 1))[groups] / 2
    )
    return {"table": both[:, 1:] + link * both[:, :1], "target": both[:, 0], "groups": groups}


def _sobol(rng: np.random.Generator) -> dict[str, Any]:
    design = qmc.Sobol(_COLUMNS + 2, seed=rng).random(1024)
    return {"table": design[:, 2:], "target": np.sin(6 * design[:, 0]) + design[:, 1]}


def _weak(is_sorted: bool, rng: np.random.Generator) -> dict[str, Any]:
    target = rng.normal(size=_ROWS)
    table, order = (
        _noise(rng) + 0.15 * target[:, None],
        np.argsort(target if is_sorted else 0 * target, kind="stable"),
    )
    return {"table": table[order], "target": target[order]}


NULLS: dict[str, Task] = {
    "walks-and-step": lambda rng: {
        "table": _noise(rng).cumsum(0),
        "target": np.arange(_ROWS) >= 600,
    },
    "walks-and-total": lambda rng: {
        "table": _noise(rng).cumsum(0),
        "target": rng.poisson(5, _ROWS).cumsum(),
    },
    "seasonal": _seasonal,
    "oversampled": _oversampled,
    "uneven-groups": functools.partial(_uneven_groups, 0.0),
    "sobol": _sobol,
}
ALTERNATIVES: dict[str, Task] = {
    "weak-shuffled": functools.partial(_weak, False),
    "weak-sorted": functools.partial(_weak, True),
    "linked-uneven-groups": functools.partial(_uneven_groups, 0.5),
}


def measure(name: str, seed: int) -> Row:
    rng = np.random.default_rng(suites.task_seed(name.split("-")[0], seed))
    with warnings.catch_warnings(action="ignore"):
        found = mienf_tf.rank_features(
            **(NULLS | ALTERNATIVES)[name](rng), test=True, seed=seed, verbose=False
        )
    return {
        "found": float(np.mean(found.q_value <= 0.1)),
        "above_zero": float(np.mean(found.low > 0)),
    }


def main() -> None:
    results = common.ledger("dependent_rows")
    for name in NULLS | ALTERNATIVES:
        for seed in range(common.SEED.value, common.SEED.value + _REPEATS.value):
            results.record({"task": name, "seed": seed}, functools.partial(measure, name, seed))
    table = results.table().assign(any_found=lambda runs: runs.found > 0).drop(columns="seed")
    print(table.groupby("task", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    common.run(main)
