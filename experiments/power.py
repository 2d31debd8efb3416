"""The test's power at 5%: on classical tests' home grounds, and on hyppo's twenty simulations."""

from __future__ import annotations

import functools
import itertools
import sys
import time
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags
from scipy import stats

import mienf_tf
from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.tasks import classical, suites

_PARTS = flags.DEFINE_list("parts", ["classical", "hyppo", "speed"], "What to measure.")
_RUNS = flags.DEFINE_integer("runs", 200, "Runs of each cell.")
_ONLY = flags.DEFINE_string("only", "", "Run only the classical tasks whose name contains this.")
_LEVEL, _SIMULATIONS, _SIMULATED_ROWS = 0.05, 20, 100
_RIVALS = ("Dcorr", "Hsic", "MGC")


def _seeds(name: str) -> list[int]:
    return [suites.task_seed(f"{name} {run}", common.SEED.value) for run in range(_RUNS.value)]


def _ours(draws: list[dict[str, Any]]) -> Row:
    start = time.perf_counter()
    found = [
        mienf_tf.independence_test(**each, seed=run, verbose=False).p_value
        for run, each in enumerate(draws)
    ]
    seconds = (time.perf_counter() - start) / len(draws)
    return {"ours": float(np.mean(np.array(found) <= _LEVEL)), "seconds": seconds}


def on_home_ground(name: str, rows: int) -> Row:
    ground = classical.GROUNDS[name]
    draws = [ground.draw(np.random.default_rng(seed), rows) for seed in _seeds(f"{name} {rows}")]
    return _ours(draws) | {"textbook": np.mean([ground.textbook(**d) <= _LEVEL for d in draws])}


def on_simulation(number: int, columns: int) -> Row:
    """A rival's critical value is from as many shuffled draws, as in hyppo's own benchmarks."""
    blank, rng = np.zeros(_SIMULATED_ROWS), np.random.default_rng(number)
    drawn = [
        rival_process.ask(
            "simulation", blank, blank, number=number, columns=columns, seed=s % 2**32
        )
        for s in _seeds(f"simulation {number} {columns}")
    ]
    draws = [{side: np.array(each[side], float) for side in "xy"} for each in drawn]
    found = {"name": drawn[0]["name"]} | _ours(draws)
    shuffled = [each | {"y": rng.permutation(each["y"])} for each in draws]
    for rival in _RIVALS:
        seen, null = (
            [rival_process.ask(rival, each["x"], each["y"])["statistic"] for each in some]
            for some in (draws, shuffled)
        )
        found[rival] = float(np.mean(seen > np.quantile(null, 1 - _LEVEL)))
    if columns == 1:
        p_values = [stats.chatterjeexi(each["x"][:, 0], each["y"][:, 0]).pvalue for each in draws]
        found["Chatterjee"] = float(np.mean(np.array(p_values) <= _LEVEL))
    return found


def speed() -> Row:
    """The second call of each, so that neither pays for compiling or importing."""
    x, y = np.random.default_rng(0).normal(size=(2, 1000))
    ours = [_ours([{"x": x, "y": y}])["seconds"] for _ in range(2)]
    theirs = [rival_process.ask("dcor", x, y, permutations=499)["seconds"] for _ in range(2)]
    return {"seconds": ours[1], "dcor_seconds": theirs[1]}


def main() -> None:
    grounds = {name: each for name, each in classical.GROUNDS.items() if _ONLY.value in name}
    cells: dict[str, Any] = {
        "classical": [(name, rows) for name, each in grounds.items() for rows in each.rows],
        "hyppo": itertools.product(range(_SIMULATIONS), (1, 5)),
        "speed": [("two columns", 1000)],
    }
    measures: dict[str, Any] = {
        "classical": on_home_ground,
        "hyppo": on_simulation,
        "speed": lambda *_: speed(),
    }
    common.require_among(_PARTS.value, cells)
    results = common.ledger("power")
    for part in _PARTS.value:
        for task, size in cells[part]:
            key = {"part": part, "task": task, "size": size, "runs": _RUNS.value}
            results.record(
                key | {"seed": common.SEED.value}, functools.partial(measures[part], task, size)
            )
    for part, table in results.table().groupby("part", sort=False):
        table = table.dropna(axis=1, how="all").drop(columns=["part", "runs", "seed"])
        print(table.round(3).to_string(index=False))
        if part == "hyppo":
            print(table.groupby("size")[["ours", *_RIVALS, "Chatterjee"]].mean().round(3))


if __name__ == "__main__":
    common.run(main)
