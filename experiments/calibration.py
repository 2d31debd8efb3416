"""How often the independence test rejects at 5%: where it should not, and where it should."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags
from scipy import special
from scipy.signal import lfilter

import mienf_tf
from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.tasks import suites

_ROWS = 500
_REPEATS = flags.DEFINE_integer("repeats", 200, "Runs of each null. Alternatives get a fifth.")
_ONLY = flags.DEFINE_string("only", "", "Run only the tasks whose name contains this.")
Arguments = dict[str, Any]


def _series(noise: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -0.9], noise)


def _tangle(z: np.ndarray) -> np.ndarray:
    """A curve in four columns at once, which a few hundred rows cannot pin down."""
    return np.tanh(z[0] + z[1] - z[2] + 1) - 2 * np.tanh(z[1] + z[2] + z[3]) + np.abs(z[0] - z[3])


def _sides(*sides: np.ndarray, **options: Any) -> Arguments:
    return dict(zip(("x", "y", "given"), sides, strict=False)) | options


def _clustered(noise: np.ndarray, groups: np.ndarray) -> Arguments:
    return _sides(noise[0] + noise[2][groups], noise[1] + noise[3][groups], groups=groups)


def _oversampled(noise: np.ndarray) -> Arguments:
    """Rows whose signs agree are kept four times as often, which the weights undo."""
    chances = np.where(noise[0] * noise[1] > 0, 1, 0.25)
    kept = special.ndtr(noise[2]) < chances
    return _sides(noise[0, kept], noise[1, kept], weights=1 / chances[kept])


_EVEN, _UNEVEN = np.arange(_ROWS) % 25, (30 * np.linspace(0, 1, _ROWS, False) ** 0.4).astype(int)
_SERIES: Arguments = {"order": "series"}

#: From six columns of Gaussian noise to the test's arguments.
NULLS: dict[str, Callable[[np.ndarray], Arguments]] = {
    "gaussian": lambda e: _sides(e[0], e[1]),
    "thirty-rows": lambda e: _sides(e[0, :30], np.exp(e[1, :30])),
    "heavy-vectors": lambda e: _sides((e[:2] / e[2]).T, np.exp(e[3:].T)),
    "labels": lambda e: _sides(e[0].round(), e[1] > 0),
    "ties": lambda e: _sides(np.maximum(e[0], 0).round(1), (3 * e[1]).round()),
    "rare-events": lambda e: _sides(e[0] > 1.8, e[1] > 1.8),
    "even-groups": lambda e: _clustered(e, _EVEN),
    "uneven-groups": lambda e: _clustered(e, _UNEVEN),
    "rare-events-in-groups": lambda e: _sides(
        e[0] + e[2][_UNEVEN] > 2.3, e[1] + e[3][_UNEVEN] > 2.3, groups=_UNEVEN
    ),
    "weights": _oversampled,
    "rare-weighted-events": lambda e: _sides(e[0] > 1.8, e[1] > 1.8, weights=np.exp(e[2] / 2)),
    "series": lambda e: _sides(_series(e[0]), _series(e[1])),
    "series-and-label": lambda e: _sides(_series(e[0]), _series(e[1]) > 0),
    "bursts": lambda e: _sides(_series(e[0]) > 3.5, _series(e[1]) > 3.5, **_SERIES),
    "walks": lambda e: _sides(e[0].cumsum(), e[1].cumsum()),
    "linear-fork": lambda e: _sides(e[0] + e[2], e[1] + e[2], e[2]),
    "small-fork": lambda e: _sides((e[0] + e[2] - e[3])[:30], (e[1] + e[2])[:30], e[2:5, :30].T),
    "faintly-curved-fork": lambda e: _sides(*(e[:2] + e[2] + 0.15 * e[2] * e[3]), e[2:5].T),
    "curved-fork": lambda e: _sides(
        e[0] + e[2] * e[3], e[1] + e[2] * e[3] + np.sin(2 * e[4]), e[2:5].T
    ),
    "tangled-fork": lambda e: _sides(*(e[:2] + _tangle(e[2:])), e[2:].T),
    "labelled-chain": lambda e: _sides(e[0], e[0] + e[1] + e[2] > 0, e[0] + e[1]),
    "rare-fork": lambda e: _sides(*(e[:2] + 0.7 * e[2] > 2), e[2]),
    "series-fork": lambda e: _sides(
        _series(e[0] + e[2]), _series(e[1] + e[2]), _series(e[2]), **_SERIES
    ),
}
ALTERNATIVES: dict[str, Callable[[np.ndarray], Arguments]] = {
    "cross": lambda e: _sides(e[0], np.sign(e[1]) * e[0] + 0.3 * e[2]),
    "ring": lambda e: _sides(*(e[:2] / np.hypot(e[0], e[1]) + 0.15 * e[2:4])[:, :150]),
    "collider": lambda e: _sides(e[0], e[1], e[0] + e[1] + e[2]),
    "linked-series": lambda e: _sides(_series(e[0]), _series(e[0] + e[1])),
}


def measure(name: str, runs: int) -> Row:
    p_values = []
    for seed in range(common.SEED.value, common.SEED.value + runs):
        noise = np.random.default_rng(suites.task_seed(name, seed)).normal(size=(6, _ROWS))
        arguments = (NULLS | ALTERNATIVES)[name](noise)
        found = mienf_tf.independence_test(**arguments, seed=seed, verbose=False)
        p_values.append(found.p_value)
    at_5, at_1 = (float(np.mean(np.array(p_values) <= level)) for level in (0.05, 0.01))
    return {"rejected": at_5, "rejected_at_1": at_1, "method": found.method}


def main() -> None:
    results = common.ledger("calibration")
    for name in (name for name in NULLS | ALTERNATIVES if _ONLY.value in name):
        runs = _REPEATS.value if name in NULLS else -(-_REPEATS.value // 5)
        key = {"task": name, "runs": runs, "seed": common.SEED.value}
        results.record(key, functools.partial(measure, name, runs))
    print(results.table().drop(columns="seed").to_string(index=False))


if __name__ == "__main__":
    common.run(main)
