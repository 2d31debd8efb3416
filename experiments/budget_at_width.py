"""`InformationBudget` on wide codes: the task's score against what fresh probes find."""

from __future__ import annotations

import functools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import pandas as pd
from absl import flags
from matplotlib.figure import Figure

from experiments.harness import common
from experiments.losses import wide

#: How s leaks, its classes (0 for a number), the code's length, and whether `fit` trains it.
_TASKS = [
    ("mean", 2, 4, True),
    ("mean", 2, 32, False),
    ("mean", 26, 16, True),
    ("mean", 5, 256, True),
    ("mean", 0, 32, True),
    ("spread", 2, 32, True),
    ("spread", 3, 128, False),
    ("xor", 2, 16, True),
    ("xor", 2, 64, True),
    ("xor3", 2, 16, True),
]
_ONLY = flags.DEFINE_list("only", None, "The numbers of the tasks to run, from 0.")
_METHODS = flags.DEFINE_list("methods", ["budget", "erasure", "adversary"], "Which to run.")


def figure_of(table: pd.DataFrame) -> Figure:
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    for (method, rows), marker in zip(table.groupby("method"), "xo+", strict=False):
        axes.scatter(rows.probe.clip(lower=1e-3), rows.score, marker=marker, label=method)
    axes.axvline(wide.NATS, color="grey", linestyle="--", label="the budget")
    axes.set(xscale="log", ylim=(0, 1), ylabel="share of the target's variance restored")
    axes.set_xlabel("nats that the best fresh probe finds (0 is drawn at 0.001)")
    axes.legend()
    return figure


def main() -> None:
    ledger, seed = common.ledger("budget_at_width"), common.SEED.value
    for task in (_TASKS[int(k)] for k in _ONLY.value or range(len(_TASKS))):
        for method in _METHODS.value:
            key = dict(zip(("leak", "classes", "length", "by_fit"), task, strict=True))
            ledger.record(
                key | {"method": method, "seed": seed},
                functools.partial(wide.measure, method, *task, seed),
            )
    common.save(figure_of(ledger.table()), ledger)


if __name__ == "__main__":
    common.run(main)
