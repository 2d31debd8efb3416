"""How often the 95% interval holds the truth, with its width and the bias, by class of task."""

from __future__ import annotations

import functools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags
from matplotlib.figure import Figure
from scipy import stats

from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.tasks import calibration
from mienf_tf.output import figures

_HALF = flags.DEFINE_enum("half", "tuning", calibration.HALVES, "Never tune on the final half.")
_CLASSES = flags.DEFINE_list("classes", list(calibration.CLASSES), "Which classes to run.")


def measure(run: calibration.Run, half: str) -> Row:
    arguments, truth = run.draw(half)
    return {"truth": truth, **common.ours(**arguments, seed=run.seed)}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Over all runs, warned or not."""
    each = pd.DataFrame(
        {
            "holds": table.truth.between(table.low, table.high),
            "half_width": (table.high - table.low) / 2,
            "error": table.estimate - table.truth,
            "bound_above": table.lower_bound > table.truth,
            "warned": table.warnings != "",
        }
    )
    both = pd.concat([each.assign(kind=table.kind), each.assign(kind="all")])
    return both.groupby("kind", sort=False).agg(
        runs=("holds", "size"),
        coverage=("holds", "mean"),
        half_width=("half_width", "median"),
        bias=("error", "mean"),
        error=("error", lambda errors: errors.abs().mean()),
        bound_above=("bound_above", "mean"),
        warned=("warned", "mean"),
    )


def figure_of(table: pd.DataFrame) -> Figure:
    found, figure = summary(table), figures.new_figure(11, 3.6)
    coverage, width, bias = figure.subplots(1, 3, sharey=True)
    places, held = np.arange(len(found)), (found.coverage * found.runs).round().astype(int)
    ends = np.transpose(
        [stats.binomtest(k, n).proportion_ci() for k, n in zip(held, found.runs, strict=True)]
    )
    coverage.errorbar(found.coverage, places, xerr=abs(ends - found.coverage.to_numpy()), fmt="o")
    coverage.axvline(0.95, color="grey", linestyle="--")
    coverage.set_yticks(places, [f"{kind} ({runs})" for kind, runs in found.runs.items()])
    coverage.set(xlabel="share of 95% intervals that hold", ylim=(len(found) - 0.5, -0.5))
    by_class = [table if kind == "all" else table[table.kind == kind] for kind in found.index]
    boxes = {"positions": places, "orientation": "horizontal", "manage_ticks": False, "sym": ""}
    width.boxplot([(runs.high - runs.low) / 2 for runs in by_class], **boxes)
    bias.boxplot([runs.estimate - runs.truth for runs in by_class], **boxes)
    bias.axvline(0, color="grey", linestyle="--")
    width.set(xlabel="half-width (nats)", xlim=(0, None))
    bias.set(xlabel="estimate less truth (nats)")
    return figure


def main() -> None:
    common.require_among(_CLASSES.value, calibration.CLASSES)
    results = common.ledger(f"intervals-{_HALF.value}")
    for run in calibration.runs(_HALF.value):
        if run.kind in _CLASSES.value:
            run = run._replace(seed=run.seed + 1000 * common.SEED.value)
            results.record(run._asdict(), functools.partial(measure, run, _HALF.value))
    print(summary(results.table()).round(3).to_string())
    common.save(figure_of(results.table()), results)


if __name__ == "__main__":
    common.run(main)
