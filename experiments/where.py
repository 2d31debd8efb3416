"""`information_profile`'s band, `drift`'s level and power, and what `mienf report` costs."""

from __future__ import annotations

import functools
import itertools
import os
import sys
import tempfile
import warnings
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags

import mienf_tf
from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.real import corpus
from experiments.tasks import suites, where

_PARTS = ["profile", "drift", "mixture", "report"]
_PART = flags.DEFINE_enum("part", None, _PARTS, "Which to run.", required=True)
_HALF = flags.DEFINE_enum("half", "final", corpus.HALVES, "Never tune on the final half.")
_RUNS = flags.DEFINE_integer("runs", None, "Runs of each cell, in place of the usual number.")
_MOST_COLUMNS = 20


def _rng(*names: object) -> np.random.Generator:
    return np.random.default_rng(suites.task_seed(str(names), common.SEED.value))


def profile(shape: str, rows: int, run: int) -> Row:
    x, noise = _rng(shape, rows, run).normal(size=(2, rows))
    means, spreads = where.SHAPES[shape](x)
    found = mienf_tf.information_profile(x, means + spreads * noise, verbose=False)
    truth = where.true_profile(shape, found.x.to_numpy())
    return {
        "holds": float(np.mean((found.low <= truth) & (truth <= found.high))),
        "error": float(np.mean(np.abs(found.mi - truth))),
        "half_width": float(np.median(found.high - found.low) / 2),
        # Its total is `estimate_mi`'s.
        "agrees": int(found.attrs["low"] <= found.weight @ found.mi <= found.attrs["high"]),
    }


def drift(change: str, table: str, run: int) -> Row:
    whole = corpus.table_of(table).iloc[:, :_MOST_COLUMNS]
    whole = whole.astype(dict.fromkeys(whole.select_dtypes(exclude=["number", "bool"]), "category"))
    before, after, changed = where.planted_change(whole, change, _rng(change, table, run))
    found = mienf_tf.drift(before, after, verbose=False)
    named = set(found.index[found.changed != ""])
    return {
        "rejects": int(found.attrs["p_value"] <= 0.05),
        "names_them": int(changed <= named),
        "and_no_other": int(changed == named),
        "estimate": found.attrs["mi"],
        "holds": int(found.attrs["low"] <= where.NATS * bool(changed) <= found.attrs["high"]),
    }


def mixture(rows: int, run: int) -> Row:
    """This is `drift`'s test of all columns together."""
    rng = _rng(rows, run)
    both = np.vstack([where.mixture(rows, spread, rng) for spread in (1.0, 1.3)])
    found = mienf_tf.independence_test(both, np.repeat(["a", "b"], rows), order="independent")
    return {"rejects": int(found.p_value <= 0.05)}


def report(command: str) -> Row:
    rng, rows = _rng("report"), 50_000
    numbers, classes = rng.normal(size=(rows, 18)), rng.integers(4, size=(rows, 6))
    y = numbers[:, 0] + np.abs(numbers[:, 1]) + numbers[:, 2] * classes[:, 0] / 3
    parts = numbers, np.array([*"abcd"])[classes], rng.poisson(3, (rows, 6))
    table = pd.concat(map(pd.DataFrame, parts), axis=1, ignore_index=True).add_prefix("c")
    with tempfile.TemporaryDirectory() as folder:
        table.assign(y=y + rng.normal(size=rows)).to_csv(path := f"{folder}/t.csv", index=False)
        page = f"{folder}/out.{'html' if command == 'report' else 'csv'}"
        words = [sys.executable, "-m", "mienf_tf", command, path, "--target=y", f"--output={page}"]
        usage = os.wait4(os.posix_spawn(sys.executable, words, os.environ), 0)[2]
        size = os.path.getsize(page) / 2**20
    return {
        "seconds": usage.ru_utime + usage.ru_stime,
        "peak_gb": usage.ru_maxrss / 2**20,
        "mb": size,
    }


def _cells() -> list[Row]:
    def runs(usual: int, **values: object) -> list[Row]:
        each = itertools.product(*values.values(), range(_RUNS.value or usual))  # type: ignore[call-overload]
        return [dict(zip([*values, "run"], cell, strict=True)) for cell in each]

    if _PART.value == "profile":
        return runs(10, shape=where.SHAPES, rows=(500, 3000))
    if _PART.value == "mixture":
        return runs(50, rows=(500, 1000, 2000, 3000))
    if _PART.value == "report":
        return [{"command": "explain"}, {"command": "report"}]
    tables = corpus.names(_HALF.value)
    large = [name for name in tables if len(corpus.table_of(name)) >= 6000]
    return runs(1, change=["none"], table=tables) + runs(
        1, change=where.CHANGES[1:], table=large[:8]
    )


def main() -> None:
    results, measure = common.ledger(f"where-{_PART.value}"), globals()[_PART.value]
    with warnings.catch_warnings(action="ignore"):
        for key in _cells():
            results.record(key, functools.partial(measure, **key))
    keys = [name for name in key if name not in ("run", "table")]
    table = results.table().drop(columns=["run", "table"], errors="ignore")
    print(table.groupby(keys, sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    common.run(main)
