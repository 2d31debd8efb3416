"""The paper's claim that, with the flows fixed, the estimate's variance is O(d / N)."""

from __future__ import annotations

import functools
import itertools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np

from experiments.harness import common, presets
from experiments.harness.ledger import Row
from experiments.tasks import suites
from mienf_tf import baselines, datasets
from mienf_tf.output import figures

_PAIR_NATS = 0.5
#: Dimensions, rows and runs.
PRESETS = {
    "smoke": ((1, 2), (50, 100), 2),
    "cpu": ((1, 4, 16), (1500, 6000), 20),
    "paper": ((1, 2, 4, 8, 16, 32), (1000, 3000, 10_000, 30_000), 100),
}


def measure(estimator: str, dim: int, rows: int, seed: int) -> Row:
    x, y, _ = datasets.gaussian(
        rows, dim=dim, mi=_PAIR_NATS * dim, seed=suites.task_seed(f"{dim} {rows}", seed)
    )
    # N-MIENF with its flows fixed at the identity is the Gaussian formula.
    return (
        presets.ours(x, y, seed=seed)
        if estimator == presets.OURS
        else common.timed(baselines.cca, x, y)
    )


def main() -> None:
    (dims, sizes, runs), results = PRESETS[presets.PRESET.value], presets.ledger("variance")
    seeds = range(common.SEED.value, common.SEED.value + runs)
    for cell in itertools.product(("N-MIENF, flows fixed", presets.OURS), dims, sizes, seeds):
        key = dict(zip(("estimator", "dim", "rows", "seed"), cell, strict=True))
        results.record(key, functools.partial(measure, *cell))
    figure = figures.new_figure(6.5, 4.5)
    axes = figure.subplots()
    for estimator, runs in results.table().groupby("estimator", sort=False):
        cells = runs.groupby(["dim", "rows"]).estimate.var().reset_index()
        design = np.column_stack([np.log(cells.dim), np.log(cells.rows), np.ones(len(cells))])
        in_dim, in_rows, _ = np.linalg.lstsq(design, np.log(cells.estimate))[0]
        print(f"{estimator}: variance ∝ d^{in_dim:.2f} · N^{in_rows:.2f}")
        axes.loglog(cells.dim / cells.rows, cells.estimate, "o", label=estimator, alpha=0.7)
    ends = np.array([min(dims) / max(sizes), max(dims) / min(sizes)])
    axes.loglog(
        ends, -np.expm1(-2 * _PAIR_NATS) * ends, color="black", linewidth=0.8, label="ρ² d / N"
    )
    axes.set(xlabel="d / N", ylabel="variance of the estimate")
    axes.legend()
    common.save(figure, results)


if __name__ == "__main__":
    common.run(main)
