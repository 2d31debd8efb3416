"""Our time and error beside the rivals', in one run, on the same rows and cores."""

from __future__ import annotations

import functools
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import keras
import numpy as np
import pandas as pd
from absl import flags
from matplotlib.figure import Figure
from scipy import stats

import mienf_tf
from experiments.harness import common, recipe, rival_process
from experiments.harness.ledger import Row
from experiments.tasks import suites
from mienf_tf import InputError, baselines, datasets
from mienf_tf.output import figures

_PARTS = flags.DEFINE_list(
    "parts", ["outside", "paper", "recipe", "steps", "latency"], "What to measure."
)
_TASKS_DIR = flags.DEFINE_string("tasks_dir", None, "The outside tasks, as .npz files.")
_EFFORTS = {"mienf_tf": "normal", "mienf_tf fast": "fast"}
_RIVALS = ["MINE", "InfoNCE", "KSG", "CCA"]
_COPULA = "Gaussian copula"
_ESTIMATORS = flags.DEFINE_list(
    "estimators", [*_EFFORTS, *_RIVALS, _COPULA, "normflows"], "Which to run."
)
_DIMS, _TIMED_STEPS, _EPOCH_STEPS, _LAUNCHES = (2, 8, 32), 2000, 100, 3

Record = Callable[[str, str, Callable[[], Row]], None]


def _run(estimator: str, make: Callable[[int], suites.Case], **options: int) -> Row:
    case = make(common.SEED.value)
    if estimator in _EFFORTS:
        return {"truth": case.mi} | common.ours(case.x, case.y, effort=_EFFORTS[estimator])
    if estimator == _COPULA:
        ranks = (stats.rankdata(side, axis=0) / (len(side) + 1) for side in (case.x, case.y))
        return {"truth": case.mi} | common.timed(baselines.cca, *map(stats.norm.ppf, ranks))
    return {"truth": case.mi} | rival_process.ask(estimator, case.x, case.y, **options)


def _uniform(dim: int, seed: int) -> suites.Case:
    task_seed = suites.task_seed(f"uniform-{dim}", seed)
    return suites.Case(*datasets.uniform(10_000, dim=dim, mi=10.0, seed=task_seed))


def outside(record: Record) -> None:
    if not _TASKS_DIR.value:
        raise InputError("The outside tasks need --tasks_dir: see docs/benchmarks.md.")
    # The fast effort goes first, so that it pays for whatever is compiled once.
    for estimator in [*reversed(_EFFORTS), *_RIVALS]:
        for task, make in suites.in_folder(_TASKS_DIR.value):
            record(estimator, task, functools.partial(_run, estimator, make))


def on_the_papers_families(record: Record) -> None:
    """Our own rows for these draws are those of `benchmark.py --suite=paper`."""
    for estimator in [_COPULA, *_RIVALS]:
        for task, make in suites.paper():
            record(estimator, task, functools.partial(_run, estimator, make))


def against_the_recipe(record: Record) -> None:
    for estimator, dim in itertools.product(("mienf_tf", "normflows"), _DIMS):
        make = functools.partial(_uniform, dim)
        measure = functools.partial(_run, estimator, make, steps=recipe.PAPER.steps)
        record(estimator, f"uniform-{dim}", measure)


def _fit_rate(dim: int, steps_per_execution: int) -> Row:
    """Steps a second of stock `fit`, after an epoch that compiles."""
    case, ends = _uniform(dim, common.SEED.value), []
    model = mienf_tf.MIENF("realnvp", "realnvp", "tridiagonal", standardize=False)
    optimizer = keras.optimizers.Adam(recipe.PAPER.first_rate)
    model.compile(optimizer, steps_per_execution=steps_per_execution)
    x, y = (
        np.resize(side, (_EPOCH_STEPS * recipe.PAPER.batch_rows, dim)) for side in (case.x, case.y)
    )
    clock = keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: ends.append(time.perf_counter()))
    epochs = 1 + _TIMED_STEPS // _EPOCH_STEPS
    model.fit(x, y, recipe.PAPER.batch_rows, epochs, callbacks=[clock], verbose=0)
    return {"steps_per_second": _TIMED_STEPS / (ends[-1] - ends[0])}


def steps(record: Record) -> None:
    for dim in _DIMS:
        make, task = functools.partial(_uniform, dim), f"uniform-{dim}"
        for count in (1, _EPOCH_STEPS):
            record("mienf_tf", f"{task}, {count} a call", functools.partial(_fit_rate, dim, count))
        record("normflows", task, functools.partial(_run, "normflows", make, steps=_TIMED_STEPS))


_TWO_ESTIMATES = """
import sys, time, numpy, mienf_tf
table = numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
for seed in range(2):
    start = time.perf_counter()
    mienf_tf.estimate_mi(*table.T, seed=seed)
    print(time.perf_counter() - start)
"""


def _launches(*arguments: str) -> tuple[float, list[str]]:
    """The median seconds of a new Python process, and what each printed."""
    seconds, printed = [], []
    for _ in range(_LAUNCHES):
        start = time.perf_counter()
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
        seconds.append(time.perf_counter() - start)
        printed.append(done.stdout)
    return float(np.median(seconds)), printed


def latency(record: Record) -> None:
    def process(*arguments: str) -> Row:
        return {"seconds": _launches(*arguments)[0]}

    def after_import(path: str) -> Row:
        printed = _launches("-c", _TWO_ESTIMATES, path)[1]
        first, later = np.median(np.array([text.split() for text in printed], float), axis=0)
        return {"seconds": float(first), "seconds_later": float(later)}

    x, noise = np.random.default_rng(common.SEED.value).normal(size=(2, 2000))
    pairs = {"line": x + noise, "skewed": np.exp(x + noise), "parabola": x**2 + noise / 2}
    with tempfile.TemporaryDirectory() as folder:
        commands = {"bare import": ["-c", "import tensorflow, tensorflow_probability"]}
        for name, y in pairs.items():
            pd.DataFrame({"a": x, "b": y}).to_csv(path := f"{folder}/{name}.csv", index=False)
            record("mienf_tf", f"{name}, after import", functools.partial(after_import, path))
            commands[f"{name}, command"] = ["-m", "mienf_tf", "estimate", path, "--x=a", "--y=b"]
        commands["help"] = ["-m", "mienf_tf", "--help"]
        commands["missing file"] = ["-m", "mienf_tf", "estimate", "none.csv", "--x=a", "--y=b"]
        commands["unknown column"] = ["-m", "mienf_tf", "estimate", path, "--x=a", "--y=c"]
        for task, arguments in commands.items():
            record("mienf_tf", task, functools.partial(process, *arguments))


def draw(totals: pd.DataFrame) -> Figure:
    figure = figures.new_figure(6.4, 3.4)
    axes = figure.subplots()
    for name, row in totals.iterrows():
        colour = "tab:blue" if name in _EFFORTS else "dimgray"
        axes.loglog(row.seconds, row.error, "o", color=colour, markersize=8)
        label = str(name).replace(" fast", ', effort="fast"')
        rise = 8 if row.error == totals.error.max() else -15  # No dot lies above the top one.
        place: dict[str, Any] = {"xytext": (0, rise), "textcoords": "offset points", "ha": "center"}
        axes.annotate(label, (row.seconds, row.error), color=colour, **place)
    axes.margins(0.1, 0.2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="seconds for all tasks", ylabel="mean absolute error (nats)")
    return figure


def main() -> None:
    parts = {
        "outside": outside,
        "paper": on_the_papers_families,
        "recipe": against_the_recipe,
        "steps": steps,
        "latency": latency,
    }
    common.require_among(_PARTS.value, parts)
    common.require_among(_ESTIMATORS.value, _ESTIMATORS.default)
    results = common.ledger("speed")

    def record(part: str, estimator: str, task: str, measure: Callable[[], Row]) -> None:
        if estimator in _ESTIMATORS.value:
            key = {"part": part, "estimator": estimator, "task": task, "seed": common.SEED.value}
            results.record(key, measure)

    for part in _PARTS.value:
        parts[part](functools.partial(record, part))
    for part, table in results.table().groupby("part", sort=False):
        if part == "outside":
            table["error"] = (table.estimate - table.truth).abs()
            table = table.groupby("estimator").agg({"error": "mean", "seconds": "sum"})
            common.save(draw(table), results)
        print(table.replace("", np.nan).dropna(axis=1, how="all").to_string())


if __name__ == "__main__":
    common.run(main)
