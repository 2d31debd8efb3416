"""Error, time and memory against rows; memory over many estimates; and the cost of a step."""

from __future__ import annotations

import concurrent.futures
import functools
import multiprocessing
import resource
import sys
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
import tensorflow as tf
from absl import flags

import mienf_tf
from experiments.harness import common, textbook
from experiments.harness.ledger import Row
from experiments.tasks.mixed_table import mixed_table
from mienf_tf import datasets

_PART = flags.DEFINE_enum(
    "part", "rows", ["rows", "table", "wide", "memory", "step"], "What to measure."
)
_ESTIMATES = flags.DEFINE_integer("estimates", 50, "For --part=memory.", lower_bound=10)
_TRUTH, _BATCH_ROWS = 2.0, 10_000
#: For so many columns, the rows and the time limit.
_WIDE = {500: (2000, None), 2000: (5000, 1.0)}


def _peak_mb() -> float:
    """Linux keeps a parent's peak in `getrusage`, and the process's own in /proc."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def streamed(rows: int, seed: int) -> Row:
    def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for index in range(rows // _BATCH_ROWS):
            batch_seed = seed * 10**8 + rows + index  # no two runs share a batch
            yield datasets.student(_BATCH_ROWS, dim=8, mi=_TRUTH, seed=batch_seed)[:2]

    stream = tf.data.Dataset.from_generator(
        batches, output_signature=(tf.TensorSpec([None, 8], tf.float64),) * 2
    )
    start = time.perf_counter()
    result = mienf_tf.estimate_mi(stream, seed=seed, verbose=False)
    seconds = time.perf_counter() - start
    return {
        "error": result.mi - _TRUTH,
        "stderr": result.stderr,
        "seconds": seconds,
        "peak_mb": _peak_mb(),
    }


def of_table(rows: int, seed: int) -> Row:
    """Thirty mixed columns against a numeric target."""
    x, y, *_ = mixed_table(rows, 30, np.random.default_rng(seed), classes=False)
    return common.timed(mienf_tf.estimate_mi, x, y, seed=seed) | {"peak_mb": _peak_mb()}


def of_wide_table(columns: int, seed: int) -> Row:
    """Two columns matter. Without a time limit, the textbook rival runs too."""
    rows, time_limit = _WIDE[columns]
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, columns))
    y = x[:, 0] + x[:, 1] ** 2 + rng.normal(size=rows)
    found = common.timed(mienf_tf.estimate_mi, x, y, time_limit=time_limit, seed=seed)
    found["peak_mb"] = _peak_mb()
    if time_limit is None:
        rival = common.timed(textbook.predicted_mi, pd.DataFrame(x).add_prefix("x"), y)
        found |= {f"rival_{field}": value for field, value in rival.items()}
    return found


def in_a_new_process(measure: Callable[[int, int], Row], rows: int) -> Row:
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, rows, common.SEED.value).result()


def many_estimates() -> Row:
    """Estimates of 1 to 12 columns a side, and of 200 to 3,000 rows."""
    rng, used = np.random.default_rng(common.SEED.value), []
    samplers = (datasets.gaussian, datasets.uniform, datasets.student, datasets.arcsinh_student)
    for run in range(_ESTIMATES.value):
        rows, size_x, size_y = (int(n) for n in rng.integers([200, 1, 1], [3000, 13, 13]))
        x, y, _ = samplers[run % 4](rows, dim=(size_x, size_y), mi=2.0, seed=run)
        mienf_tf.estimate_mi(x, y, verbose=False)
        used.append(_resident_mb())
    return {"after_ten_mb": used[9], "growth_mb": used[-1] - used[9]}


def step_costs() -> Row:
    """The paper's RealNVP at 8 + 8 columns and 1024 rows, and an all-reduce of its gradient."""
    tf.config.set_logical_device_configuration(
        tf.config.list_physical_devices("CPU")[0], [tf.config.LogicalDeviceConfiguration()] * 2
    )
    x, y, _ = datasets.gaussian(1024, dim=8)
    model = mienf_tf.MIENF("realnvp", "realnvp", "tridiagonal")
    model.compile()
    model.fit(x, y, epochs=0, verbose=0)
    step, batch = tf.function(model.train_step, jit_compile=True), (tf.constant(x), tf.constant(y))
    weights = sum(int(np.prod(weight.shape)) for weight in model.trainable_weights)
    strategy, gradient = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"]), tf.ones(weights)
    exchange = tf.function(
        lambda: strategy.run(
            lambda: tf.distribute.get_replica_context().all_reduce("SUM", gradient)
        )
    )
    timings = [
        timeit.repeat(call, number=1, repeat=300) for call in (lambda: step(batch), exchange)
    ]
    step_ms, exchange_ms = (1000 * np.median(timings, axis=1)).tolist()
    return {"weights": weights, "step_ms": step_ms, "all_reduce_ms": exchange_ms}


def main() -> None:
    results, key = common.ledger(f"scale-{_PART.value}"), {"seed": common.SEED.value}
    sized = {"rows": (streamed, [10**4, 10**5, 10**6, 10**7]), "table": (of_table, [5000, 50_000])}
    if _PART.value in sized:
        measure, sizes = sized[_PART.value]
        for rows in sizes:
            results.record(key | {"rows": rows}, functools.partial(in_a_new_process, measure, rows))
    elif _PART.value == "wide":
        for columns in _WIDE:
            run = functools.partial(in_a_new_process, of_wide_table, columns)
            results.record(key | {"columns": columns}, run)
    elif _PART.value == "memory":
        results.record(key | {"estimates": _ESTIMATES.value}, many_estimates)
    else:
        results.record(key, step_costs)
    print(results.table().to_string(index=False))


if __name__ == "__main__":
    common.run(main)
