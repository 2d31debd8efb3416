"""Transfer entropy beside the KSG estimator of `infomeasure`, and the level of its test."""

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

from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.tasks import suites
from experiments.tasks.systems import SYSTEMS, without_flow
from mienf_tf import transfer_entropy

_PARTS = flags.DEFINE_list("parts", ["flow", "rival", "none", "level"], "What to measure.")
_STEPS, _NULLS = (2000, 10_000), ("driver", "linear", "square", "binary", "counts")
_LEVEL_RUNS, _LEVEL_STEPS = 200, 1000


def _rng(name: str, number: int) -> np.random.Generator:
    return np.random.default_rng(suites.task_seed(f"{name} {number}", common.SEED.value))


def _ours(**arguments: Any) -> Row:
    start = time.perf_counter()
    result = transfer_entropy(**arguments, seed=common.SEED.value, verbose=False)
    return {
        "estimate": result.mi,
        "low": result.interval[0],
        "high": result.interval[1],
        "history": result.history,
        "p_value": result.p_value,
        "seconds": time.perf_counter() - start,
        "warnings": " ".join(warning.code for warning in result.warnings),
    }


def measure(part: str, name: str, number: int) -> Row:
    """`number` is the length of the series, or for "level" the run."""
    if part == "level":
        return _ours(
            **without_flow(name, _LEVEL_STEPS, _rng(name, number)), test=True, effort="fast"
        )
    if part == "none":
        return {"truth": 0.0} | _ours(**without_flow(name, number, _rng(name, number)))
    system = SYSTEMS[name]
    source, target = system.draw(number, _rng(name, number))
    if part == "rival":
        found = rival_process.ask("infomeasure", source, target, history=system.history)
        return {"truth": system.truth} | found
    return {"truth": system.truth} | _ours(source=source, target=target)


def main() -> None:
    reversed_systems = itertools.cycle(_NULLS[1:])
    cases = {
        "flow": list(itertools.product(SYSTEMS, (*_STEPS, 5000))),
        "rival": list(itertools.product(SYSTEMS, _STEPS)),
        "none": list(itertools.product(_NULLS, _STEPS)),
        "level": [
            (name, run) for run in range(_LEVEL_RUNS) for name in ("driver", next(reversed_systems))
        ],
    }
    common.require_among(_PARTS.value, cases)
    results = common.ledger("time_series")
    for part in _PARTS.value:
        for name, number in cases[part]:
            key = {"part": part, "task": name, "number": number, "seed": common.SEED.value}
            results.record(key, functools.partial(measure, part, name, number))
    for part, runs in results.table().groupby("part", sort=False):
        if part == "level":
            print("rejected at 5%:", (runs.p_value <= 0.05).groupby(runs.task).mean().to_dict())
        else:
            errors = (runs.estimate - runs.truth).abs().groupby(runs.number)
            print(
                part, errors.agg(["mean", "max"]), f"slowest {runs.seconds.max():.0f} s", sep="\n"
            )


if __name__ == "__main__":
    common.run(main)
