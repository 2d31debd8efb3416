"""`SharedInformation` beside InfoNCE, and `InformationBudget` beside MMD, an adversary and CLUB."""

from __future__ import annotations

import functools
import itertools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags
from matplotlib.figure import Figure

from experiments.harness import common
from experiments.losses import budgets, known, views
from mienf_tf.output import figures

_BUDGETS, _WEIGHTS = (0.005, 0.02, 0.1), (0.3, 3.0, 30.0)
#: Each part's measure, the names of its settings, and their values.
_PARTS: dict[str, tuple] = {
    "views": (
        views.measure,
        "items code batch method",
        list(itertools.product(("digits", "garments"), (8, 64), (16, 256), views.METHODS)),
    ),
    "budget": (
        budgets.measure,
        "table method setting",
        [
            *itertools.product(budgets.TABLES, ["ours"], _BUDGETS),
            *itertools.product(budgets.TABLES, budgets.RIVALS, _WEIGHTS),
        ],
    ),
    "gaussians": (known.gaussians, "", [()]),
    "bottleneck": (known.bottleneck, "nats", [(0.5,), (1.0,), (2.0,), (4.0,)]),
}
_PART = flags.DEFINE_enum("part", None, list(_PARTS), "Which to run.", required=True)
_SEEDS = flags.DEFINE_integer("seeds", 5, "How many seeds.")
_ONLY = flags.DEFINE_string("only", "", "Run only the settings that contain this.")
_LEAST_LEAK = 1e-3


def draw(runs: pd.DataFrame) -> Figure:
    runs = runs.assign(leak=runs[["trees", "network"]].max(axis=1))
    means = runs.groupby(["table", "method", "setting"], sort=False)[["leak", "r2"]].mean()
    figure = figures.new_figure(11, 3.4)
    panels = figure.subplots(1, runs.table.nunique(), squeeze=False)[0]
    for axes, (name, table) in zip(panels, means.groupby("table", sort=False), strict=True):
        for method, line in table.groupby("method", sort=False):
            axes.plot(np.maximum(line.leak, _LEAST_LEAK), line.r2, marker="o", label=method)
        target, protected, _ = budgets.TABLES[name]
        axes.set(xscale="log", title=f"{target}, hiding {protected}")
    figure.supxlabel("leak that the better fresh probe finds (nats; 0.001 for less)", fontsize=10)
    panels[0].set_ylabel("held-out R²")
    panels[0].legend()
    return figure


def main() -> None:
    measure, names, settings = _PARTS[_PART.value]
    results = common.ledger(f"loss-{_PART.value}")
    for setting in (each for each in settings if _ONLY.value in str(each)):
        for seed in range(common.SEED.value, common.SEED.value + _SEEDS.value):
            key = dict(zip(names.split(), setting, strict=True)) | {"seed": seed}
            results.record(key, functools.partial(measure, *setting, seed))
    runs = results.table().drop(columns="seed")
    means = runs.groupby(names.split(), sort=False).mean() if names else runs
    print(means.round(3).to_string())
    if _PART.value == "budget":
        common.save(draw(runs), results)


if __name__ == "__main__":
    common.run(main)
