"""The paper's table: the error of weighted Kozachenko–Leonenko on correlated uniforms."""

from __future__ import annotations

import functools
import itertools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from experiments.harness import common, presets
from experiments.harness.ledger import Row
from experiments.tasks import suites
from mienf_tf import baselines, datasets
from mienf_tf.output import figures

PAPER_RMSE = {2: 2.2, 4: 1.0, 8: 127.9, 16: 227.5, 32: 522.4, 64: 336.2}
#: Rows, dimensions and truths.
PRESETS = {
    "smoke": (200, (2, 4), (5,)),
    "cpu": (4000, tuple(PAPER_RMSE), (0, 2, 4, 6, 8, 10)),
    "paper": (10_000, tuple(PAPER_RMSE), tuple(range(11))),
}


def measure(rows: int, estimator: str, dim: int, truth: int) -> Row:
    x, y, _ = datasets.uniform(
        rows, dim=dim, mi=truth, seed=suites.task_seed(f"{dim} {truth}", common.SEED.value)
    )
    return presets.ours(x, y) if estimator == presets.OURS else common.timed(baselines.wkl, x, y)


def main() -> None:
    (rows, dims, truths), results = PRESETS[presets.PRESET.value], presets.ledger("wkl_table")
    for cell in itertools.product(("WKL", presets.OURS), dims, truths):
        key = dict(zip(("estimator", "dim", "truth"), cell, strict=True))
        results.record(key | {"seed": common.SEED.value}, functools.partial(measure, rows, *cell))
    table = results.table().assign(squared=lambda t: (t.estimate - t.truth) ** 2)
    rmse = table.pivot_table("squared", "dim", "estimator") ** 0.5
    rmse["WKL in the paper"] = rmse.index.map(PAPER_RMSE)
    print(rmse.round(3).to_string())
    figure = figures.new_figure(6.5, 4)
    axes = figure.subplots()
    axes.loglog(rmse, marker="o", label=list(rmse))
    axes.set_xticks(dims, map(str, dims))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="dimension of each side", ylabel="root mean squared error (nats)")
    axes.legend()
    common.save(figure, results)


if __name__ == "__main__":
    common.run(main)
