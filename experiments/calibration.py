"""How often the independence test rejects at 5%: where it should not, and where it should."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags
from scipy.signal import lfilter

import mienf_tf
from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.tasks import suites

_ROWS = 500
_REPEATS = flags.DEFINE_integer("repeats", 25, "Runs of each null. Alternatives get a fifth.")


def _series(noise: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -0.9], noise)


def _tangle(z: np.ndarray) -> np.ndarray:
    """A curve in four columns at once, which a few hundred rows cannot pin down."""
    return np.tanh(z[0] + z[1] - z[2] + 1) - 2 * np.tanh(z[1] + z[2] + z[3]) + np.abs(z[0] - z[3])


#: From six columns of Gaussian noise to x, y and maybe `given`.
NULLS: dict[str, Callable[[np.ndarray], tuple[np.ndarray, ...]]] = {
    "gaussian": lambda e: (e[0], e[1]),
    "heavy-vectors": lambda e: ((e[:2] / e[2]).T, np.exp(e[3:].T)),
    "labels": lambda e: (e[0].round(), e[1] > 0),
    "series": lambda e: (_series(e[0]), _series(e[1])),
    "series-and-label": lambda e: (_series(e[0]), _series(e[1]) > 0),
    "linear-fork": lambda e: (e[0] + e[2], e[1] + e[2], e[2]),
    "curved-fork": lambda e: (e[0] + e[2] * e[3], e[1] + e[2] * e[3] + np.sin(2 * e[4]), e[2:5].T),
    "tangled-fork": lambda e: (e[0] + _tangle(e[2:]), e[1] + _tangle(e[2:]), e[2:].T),
    "labelled-chain": lambda e: (e[0], e[0] + e[1] + e[2] > 0, e[0] + e[1]),
}
ALTERNATIVES: dict[str, Callable[[np.ndarray], tuple[np.ndarray, ...]]] = {
    "cross": lambda e: (e[0], np.sign(e[1]) * e[0] + 0.3 * e[2]),
    "ring": lambda e: tuple(e[:2] / np.hypot(e[0], e[1]) + 0.15 * e[2:4]),
    "collider": lambda e: (e[0], e[1], e[0] + e[1] + e[2]),
    "linked-series": lambda e: (_series(e[0]), _series(e[0] + e[1])),
}


def measure(name: str, seed: int) -> Row:
    noise = np.random.default_rng(suites.task_seed(name, seed)).normal(size=(6, _ROWS))
    x, y, *given = (NULLS | ALTERNATIVES)[name](noise)
    found = mienf_tf.independence_test(
        x, y, given=given[0] if given else None, seed=seed, verbose=False
    )
    return {"p_value": found.p_value, "method": found.method}


def main() -> None:
    results = common.ledger("calibration")
    for name in NULLS | ALTERNATIVES:
        for run in range(_REPEATS.value if name in NULLS else -(-_REPEATS.value // 5)):
            seed = common.SEED.value + run
            results.record({"task": name, "seed": seed}, functools.partial(measure, name, seed))
    table = results.table().assign(rejected=lambda t: t.p_value <= 0.05)
    print(table.groupby("task", sort=False).rejected.agg(["sum", "size"]).to_string())
    nulls = table[table.task.isin(list(NULLS))]
    print(f"null runs rejected: {nulls.rejected.sum()} of {len(nulls)}")


if __name__ == "__main__":
    common.run(main)
