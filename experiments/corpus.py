"""`estimate_mi` on tables that no one chose, beside LightGBM and a linear model."""

from __future__ import annotations

import functools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import pandas as pd
from absl import flags

from experiments.harness import common, quick_tools, textbook
from experiments.harness.ledger import Row
from experiments.real import corpus

_HALF = flags.DEFINE_enum("half", "tuning", corpus.HALVES, "Never tune on the final half.")
_ONLY = flags.DEFINE_string("only", "", "Run only the tables whose names contain this.")
_REPEATS = flags.DEFINE_integer("repeats", 1, "How many targets to plant in each table.")


def measure(name: str, seed: int) -> Row:
    task, outcome, learner = corpus.planted(name, seed)
    rival = common.timed(textbook.predicted_mi, task.x, task.y)
    quickest = common.seconds(
        quick_tools.small_lightgbm, task.x, task.y, is_label=outcome == "label"
    )
    return {
        "lightgbm_seconds": quickest,
        "outcome": outcome,
        "learner": learner,
        "rows": len(task.x),
        "columns": task.x.shape[1],
        "truth": task.truth,
        **common.ours(task.x, task.y, seed=seed),
        **{f"rival_{field}": value for field, value in rival.items()},
    }


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Over all runs, warned or not."""

    def figures(runs: pd.DataFrame) -> dict[str, float]:
        return {
            "runs": len(runs),
            "error": (runs.estimate - runs.truth).abs().mean(),
            "bias": (runs.estimate - runs.truth).mean(),
            "holds": runs.truth.between(runs.low, runs.high).mean(),
            "half_width": ((runs.high - runs.low) / 2).median(),
            "silent_misses": common.silent_misses(runs).sum(),
            "rival_error": (runs.rival_estimate - runs.truth).abs().mean(),
            "time_ratio": runs.seconds.sum() / runs.rival_seconds.sum(),
            "lightgbm_ratio": runs.seconds.sum() / runs.lightgbm_seconds.sum(),
            "worst_ratio": (runs.seconds / runs.rival_seconds).max(),
        }

    parts = [*table.groupby("outcome"), ("all", table)]
    return pd.DataFrame({outcome: figures(runs) for outcome, runs in parts}).T


def main() -> None:
    ledger = common.ledger(f"corpus-{_HALF.value}")
    for seed in range(common.SEED.value, common.SEED.value + _REPEATS.value):
        for name in corpus.names(_HALF.value):
            if _ONLY.value in name:
                ledger.record({"task": name, "seed": seed}, functools.partial(measure, name, seed))
    print(summary(ledger.table()).round(3).to_string())


if __name__ == "__main__":
    common.run(main)
