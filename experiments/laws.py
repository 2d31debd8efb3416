"""Laws that MI obeys whatever the data, tried on tables of the corpus."""

from __future__ import annotations

import functools
import sys
import time
import warnings
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags

from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.real import corpus
from experiments.tasks.changes import CHANGES
from experiments.tasks.questions import QUESTIONS

_AS_IT_IS = "as it is"
_HALF = flags.DEFINE_enum("half", "tuning", corpus.HALVES, "Never tune on the final half.")
_LAWS = flags.DEFINE_list("laws", [*CHANGES, *QUESTIONS], "The laws to try.")
_TABLES = flags.DEFINE_integer("tables", 20, "How many tables to try them on.")
# A share of a smaller truth would be mostly sampling error.
_FEWEST_ROWS, _LEAST_TRUTH = 1000, 0.1

_planted = functools.lru_cache(1)(corpus.planted)


def measure(name: str, law: str) -> Row:
    task, start = _planted(name, common.SEED.value).task, time.perf_counter()
    if law in QUESTIONS:
        with warnings.catch_warnings(action="ignore"):  # the answer has their codes
            found = QUESTIONS[law](task.x, task.y)._asdict()
        return {"truth": task.truth, **found, "seconds": time.perf_counter() - start}
    arguments = {"x": task.x, "y": task.y}
    if law != _AS_IT_IS:
        arguments = CHANGES[law](task.x, task.y, np.random.default_rng(common.SEED.value))
    return {"truth": task.truth, **common.ours(**arguments)}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Each law against the truth, and against the estimate of the table as it is."""
    plain = table[table.law == _AS_IT_IS].set_index("task").loc[table.task].set_index(table.index)
    each = table.assign(
        share=table.estimate / table.truth,
        off=(table.estimate / table.truth - 1).abs(),
        moved=(table.estimate - plain.estimate).abs(),
        overlaps=(table.low <= plain.high) & (plain.low <= table.high),
        holds=table.truth.between(table.low, table.high),
        silent=common.silent_misses(table),
    )
    return each.groupby("law", sort=False).agg(
        mean_off=("off", "mean"),
        least_share=("share", "min"),
        mean_move=("moved", "mean"),
        largest_move=("moved", "max"),
        overlaps=("overlaps", "mean"),
        holds=("holds", "mean"),
        silent_misses=("silent", "sum"),
    )


def main() -> None:
    common.require_among(_LAWS.value, _LAWS.default)
    ledger, done = common.ledger(f"laws-{_HALF.value}"), 0
    for name in sorted(corpus.names(_HALF.value), key=corpus.checksum):
        if done == _TABLES.value or len(corpus.table_of(name)) < _FEWEST_ROWS:
            continue
        if _planted(name, common.SEED.value).task.truth >= _LEAST_TRUTH:
            done += 1
            for law in (_AS_IT_IS, *_LAWS.value):
                key = {"task": name, "seed": common.SEED.value, "law": law}
                ledger.record(key, functools.partial(measure, name, law))
    print(summary(ledger.table()).round(3).to_string())


if __name__ == "__main__":
    common.run(main)
