"""The paper's multidimensional figure: five families at 10 nats, against dimension."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import pandas as pd
from absl import flags
from matplotlib.figure import Figure

from experiments.harness import common, presets, recipe
from experiments.harness.ledger import Row
from experiments.tasks import suites
from mienf_tf.output import figures

_TRUTH = 10.0
_FAMILIES = flags.DEFINE_list("families", None, "The families to run, instead of the preset's.")
_DIMS = flags.DEFINE_list("dims", None, "The dimensions to run, instead of the preset's.")
_ESTIMATORS = flags.DEFINE_list(
    "estimators", [*recipe.BASES, presets.OURS], "The estimators to run."
)


@dataclasses.dataclass(frozen=True)
class Preset:
    rows: int
    dims: tuple[int, ...]
    runs: int
    training: recipe.Training
    families: tuple[str, ...] = tuple(suites.PAPER_FAMILIES)


PRESETS = {
    "smoke": Preset(300, (2,), 2, recipe.Training(2, 64, 5e-3, 1e-4), ("uniform",)),
    "cpu": Preset(10_000, (2, 8, 32), 3, recipe.Training(1500, 256, 1e-2, 1e-4)),
    "paper": Preset(10_000, (2, 4, 8, 16, 32, 64), 5, recipe.PAPER),
}


def measure(preset: Preset, estimator: str, dim: int, family: str, seed: int) -> Row:
    sampler = suites.PAPER_FAMILIES[family]
    x, y, _ = sampler(
        preset.rows, dim=dim, mi=_TRUTH, seed=suites.task_seed(f"{family}-{dim}", seed)
    )
    if estimator == presets.OURS:
        return presets.ours(x, y, seed=seed)
    return common.timed(recipe.estimate, x, y, recipe.BASES[estimator], preset.training, seed)


def draw(table: pd.DataFrame) -> Figure:
    figure = figures.new_figure(4.2 * table.estimator.nunique() + 1.5, 4)
    panels = figure.subplots(1, table.estimator.nunique(), sharey=True, squeeze=False)[0]
    for axes, (estimator, panel_runs) in zip(
        panels, table.groupby("estimator", sort=False), strict=True
    ):
        axes.axhline(_TRUTH, color="black", linewidth=0.8)
        for family, runs in panel_runs.groupby("family", sort=False):
            cells = runs.groupby("dim").estimate.agg(["mean", "sem"])
            axes.errorbar(
                cells.index,
                cells["mean"],
                presets.Z * cells["sem"],
                marker="o",
                capsize=3,
                label=family,
            )
        axes.set_xscale("log", base=2)
        axes.set_xticks(panel_runs.dim.unique(), panel_runs.dim.unique().astype(int))
        axes.set(title=estimator, xlabel="dimension of each side")
    panels[0].set_ylabel("estimate (nats), with 99.9% interval")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def main() -> None:
    preset, results = PRESETS[presets.PRESET.value], presets.ledger("multidimensional")
    families = _FAMILIES.value or preset.families
    common.require_among(families, suites.PAPER_FAMILIES)
    common.require_among(_ESTIMATORS.value, _ESTIMATORS.default)
    seeds = range(common.SEED.value, common.SEED.value + preset.runs)
    dims = [int(dim) for dim in _DIMS.value or preset.dims]
    for cell in itertools.product(_ESTIMATORS.value, dims, families, seeds):
        key = dict(zip(("estimator", "dim", "family", "seed"), cell, strict=True))
        results.record(key, functools.partial(measure, preset, *cell))
    common.save(draw(results.table()), results)


if __name__ == "__main__":
    common.run(main)
