"""How often the conditional test rejects at 5%, beside causal-learn's KCI and RCIT."""

from __future__ import annotations

import functools
import sys
import time
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags

import mienf_tf
from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.real import constructions
from experiments.tasks import conditional_independence, suites

_TESTS = flags.DEFINE_list("tests", ["ours", "RCIT", "KCI"], "Which tests to run.")
_REPEATS = flags.DEFINE_integer("repeats", 100, "Our runs of each null. Alternatives get half.")
# The rivals run on the first so many of the same draws. KCI's time is cubic in the rows.
_RIVAL_RUNS = {"RCIT": 100, "KCI": 25}


def measure(test: str, name: str, seed: int) -> Row:
    rng = np.random.default_rng(suites.task_seed(name, seed))
    x, y, z = conditional_independence.problems("final")[name](rng)
    if test != "ours":
        pair = np.transpose(
            [pd.factorize(v, sort=True)[0] if v.dtype.kind == "U" else v for v in (x, y)]
        )
        z = constructions.design_of(z) if isinstance(z, pd.DataFrame) else z
        return rival_process.ask(test, pair.astype(float), z[:, z.std(axis=0) > 0])
    start = time.perf_counter()
    found = mienf_tf.independence_test(x, y, given=z, seed=seed, verbose=False)
    codes = " ".join(warning.code for warning in found.warnings)
    return {"p_value": found.p_value, "seconds": time.perf_counter() - start, "warnings": codes}


def main() -> None:
    common.require_among(_TESTS.value, _TESTS.default)
    results = common.ledger("conditional_tests")
    for test in _TESTS.value:
        for name in conditional_independence.problems("final"):
            runs = _REPEATS.value if name.startswith("null") else -(-_REPEATS.value // 2)
            for run in range(min(runs, _RIVAL_RUNS.get(test, runs))):
                key = {"test": test, "task": name, "seed": common.SEED.value + run}
                results.record(key, functools.partial(measure, test, name, common.SEED.value + run))
    table = results.table().assign(rejected=lambda runs: runs.p_value <= 0.05)
    print(table.pivot_table("rejected", "task", "test", sort=False).round(3).to_string())
    print("mean seconds:", table.groupby("test").seconds.mean().round(2).to_dict())


if __name__ == "__main__":
    common.run(main)
