"""Conditional nulls that are hard to learn: x and y are each f(z) plus noise of their own.

With a real link added, the power is set beside that of a test that is told f.
"""

from __future__ import annotations

import functools
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags
from scipy import stats

import mienf_tf
from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.tasks import suites

#: From a number of rows: z, and f(z).
Kind = Callable[[int, np.random.Generator], tuple[Any, np.ndarray]]


def _of_normals(columns: int, effect: Callable[[np.ndarray], np.ndarray]) -> Kind:
    return lambda rows, rng: ((z := rng.normal(size=(rows, columns))), effect(z))


def _decades(rows: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    return (age := rng.uniform(18, 80, rows)), 2 * np.floor(age / 10)


def _patients(rows: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    return (who := rng.integers(100, size=rows)), 2 * rng.normal(size=100)[who]


def _of_times(effect: Callable[[pd.DatetimeIndex], Any]) -> Kind:
    def draw(rows: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
        times = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(10**8, size=rows), "s")
        return pd.Series(times), np.asarray(effect(times), float)

    return draw


TUNING: dict[str, Kind] = {
    "decades": _decades,
    "largest of five": _of_normals(5, lambda z: 4 * z.max(axis=1)),
    "four thresholds": _of_normals(4, lambda z: 2.0 * (z > 0).sum(axis=1)),
    "weekday": _of_times(lambda times: 3 * (times.day_of_week > 4)),
    "numbered patients": _patients,
    "oblique step": _of_normals(3, lambda z: 3.0 * (z.sum(axis=1) > 0.5)),
    "quadrants": _of_normals(3, lambda z: 3.0 * (z[:, 0] * z[:, 1] > 0)),
    "inside a ball": _of_normals(3, lambda z: 3.0 * (np.sum(z**2, axis=1) < 2.4)),
    "which is largest": _of_normals(4, lambda z: np.array([0, 3, 1, -2.0])[z.argmax(axis=1)]),
}
#: Nothing was tuned on these.
UNSEEN: dict[str, Kind] = {
    "sawtooth": _of_normals(2, lambda z: 4 * (z[:, 0] * 1.5 % 1)),
    "above a wave": _of_normals(3, lambda z: 3.0 * (z[:, 1] > np.sin(2 * z[:, 0]))),
    "two of three rules": _of_normals(3, lambda z: 3.0 * ((z > [0.3, 0, -0.5]).sum(axis=1) > 1)),
}
KINDS = TUNING | UNSEEN
_CHOSEN = flags.DEFINE_list("kinds", list(KINDS), "Which kinds to run.")
_RUNS = flags.DEFINE_list(
    "runs", ["200", "40", "15"], "Of each kind: tests, linked tests, estimates."
)
_PARTS = ("null", "linked", "estimate")
# Of every twenty runs.
_ROWS = [300] * 7 + [1000] * 2 + [300] * 7 + [1000, 1000, 3000, 300]
# The link's correlation is this over √rows, at which the test that is told f has a power of 94%.
_LINK = 3.5


def measure(kind: str, part: str, runs: int, seed: int) -> Row:
    start, found, told = time.perf_counter(), [], []
    for run in range(runs):
        rng = np.random.default_rng(suites.task_seed(f"{kind} {part} {run}", seed))
        z, effect = KINDS[kind](rows := _ROWS[run % len(_ROWS)], rng)
        a, b = rng.normal(size=(2, rows))
        b += a * _LINK / rows**0.5 if part == "linked" else 0
        options: dict[str, Any] = {"given": z, "verbose": False}
        if part == "estimate":
            found.append(mienf_tf.estimate_mi(effect + a, effect + b, **options).interval[0] > 0)
        else:
            found.append(
                mienf_tf.independence_test(effect + a, effect + b, **options).p_value <= 0.05
            )
        told.append(stats.pearsonr(a, b).pvalue <= 0.05)
    seconds = (time.perf_counter() - start) / runs
    return {"findings": float(np.mean(found)), "if_told": float(np.mean(told)), "seconds": seconds}


def main() -> None:
    common.require_among(_CHOSEN.value, KINDS)
    ledger, seed = common.ledger("hard_nulls"), common.SEED.value
    for kind in _CHOSEN.value:
        for part, runs in zip(_PARTS, map(int, _RUNS.value), strict=True):
            if runs:
                key = {"kind": kind, "part": part, "runs": runs, "seed": seed}
                ledger.record(key, functools.partial(measure, kind, part, runs, seed))
    print(ledger.table().pivot(index="kind", columns="part").findings.round(3).to_string())


if __name__ == "__main__":
    common.run(main)
