"""Runs `estimate_mi` on a folder of .npz tasks (arrays x, y and mi), or on a built-in suite."""

from __future__ import annotations

import functools
import resource
import sys
from collections.abc import Callable
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags

from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.tasks import suites
from mienf_tf import InputError, options

_TASKS_DIR = flags.DEFINE_string("tasks_dir", None, "A folder of .npz tasks.")
_SUITE = flags.DEFINE_enum("suite", None, list(suites.SUITES), "A built-in suite.")
_ONLY = flags.DEFINE_string("only", "", "Run only the tasks whose names contain this.")
_ROWS = flags.DEFINE_integer("rows", None, "Read only so many first rows of each task.")
_REPEATS = flags.DEFINE_integer("repeats", 1, "How many seeds to run, from --seed on.")
_EFFORT = flags.DEFINE_enum("effort", "normal", list(options.EFFORTS), "As in estimate_mi.")
flags.mark_flags_as_mutual_exclusive([_TASKS_DIR, _SUITE], required=True)


def measure(make: Callable[[int], suites.Case], seed: int) -> Row:
    case = make(seed)
    x, y, given = (v if v is None else v[: _ROWS.value] for v in (case.x, case.y, case.given))
    row = common.ours(x, y, given=given, effort=_EFFORT.value, seed=seed)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return {"truth": case.mi, **row, "exact_stderr": case.exact_stderr, "peak_gb": round(peak, 2)}


def summary(table: pd.DataFrame) -> dict[str, str]:
    error, half = (table.estimate - table.truth).abs(), (table.high - table.low) / 2
    warned, close = table.warnings != "", error <= 0.03
    covered = (table.low <= table.truth) & (table.truth <= table.high)
    lines = {
        "runs": f"{len(table)}",
        "mean and worst error": f"{error.mean():.4f}, {error.max():.4f}",
        "within 0.05": f"{np.sum(error <= 0.05)}",
        "within 3%, 5%": ", ".join(str(np.sum(error <= s * table.truth)) for s in (0.03, 0.05)),
        "covered": f"{covered.sum()}, at a median half-width of {half.median():.4f}",
        "covered, of runs with no warning": f"{np.sum(covered & ~warned)} of {np.sum(~warned)}",
        "silent misses": f"{common.silent_misses(table).sum()}",
        "warnings, of runs within 0.03": f"{np.sum(warned & close)} of {np.sum(close)}",
        "seconds: median, worst, total": "{:.1f}, {:.1f}, {:.0f}".format(
            *table.seconds.agg(["median", "max", "sum"])
        ),
    }
    if "lower_bound" in table and table.lower_bound.notna().any():
        shares = (table.lower_bound / table.truth)[table.truth.between(0.5, 3)]
        lines["lower bound above the truth"] = f"{np.sum(table.lower_bound > table.truth + 1e-12)}"
        lines["its median share of truths from 0.5 to 3"] = f"{shares.median():.2f}"
    if (
        large := (table.exact_stderr > 0) & ~table.task.astype(str).str.contains(r"-\d{3,4}$")
    ).any():
        allowed = np.maximum(3 * table.exact_stderr[large], 0.01)
        lines["half-width over its target at 10,000 rows"] = (
            f"{(half[large] / allowed).median():.2f}"
        )
    return lines


def main() -> None:
    folder = _TASKS_DIR.value or ""
    name = _SUITE.value or Path(folder).resolve().name
    stem = name if _EFFORT.value == "normal" else f"{name}-{_EFFORT.value}"
    ledger = common.ledger(f"{stem}-{_ROWS.value}" if _ROWS.value else stem)
    tasks = suites.SUITES[name]() if _SUITE.value else suites.in_folder(folder)
    chosen = [(task, make) for task, make in tasks if _ONLY.value in task]
    if not chosen:
        raise InputError(f"No task's name contains {_ONLY.value!r}.")
    for seed in range(common.SEED.value, common.SEED.value + _REPEATS.value):
        for task, make in chosen:
            key = {"task": task, "seed": seed, "effort": _EFFORT.value}
            ledger.record(key, functools.partial(measure, make, seed))
    for title, value in summary(ledger.table()).items():
        print(f"{title}: {value}")


if __name__ == "__main__":
    common.run(main)
