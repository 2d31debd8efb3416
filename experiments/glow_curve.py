"""The paper's Glow on 16 × 16 blobs at 7 nats: its learning curve, in our layers and normflows'."""

from __future__ import annotations

import functools
import sys
import time
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags

from experiments.harness import common, presets, recipe, rival_process
from experiments.harness.ledger import Ledger
from experiments.tasks import suites
from mienf_tf.output import figures

_TRUTH = 7
PRESETS = {
    "smoke": (200, 4, recipe.Training(2, 16, 1e-3, 1e-4)),
    "cpu": (10_000, 16, recipe.Training(15_000, 64, 2e-3, 2e-5)),
    "paper": (10_000, 16, recipe.PAPER),
}
#: The steps of each run in normflows, and whether its couplings may stretch as ours do.
_NORMFLOWS = {"normflows": (4500, 0), "normflows, free scales": (3000, 1)}
_RIVAL = flags.DEFINE_boolean("normflows", False, "Also run it, with --rivals_python.")


def _in_normflows(x: np.ndarray, y: np.ndarray, results: Ledger) -> None:
    @functools.cache
    def curve(steps: int, free_scales: int) -> list[list[float]]:
        return rival_process.ask("normflows Glow", x, y, steps=steps, free_scales=free_scales)[
            "curve"
        ]

    def point(route: str, index: int) -> dict[str, float]:
        fields = "step", "loss", "estimate", "mean_pmi"
        return dict(zip(fields, curve(*_NORMFLOWS[route])[index], strict=True))

    for route, (steps, _) in _NORMFLOWS.items():
        for index in range(steps // 300):
            key = {"route": route, "point": index, "seed": common.SEED.value}
            results.record(key, functools.partial(point, route, index))


def main() -> None:
    (rows, size, training), results = PRESETS[presets.PRESET.value], presets.ledger("glow_curve")
    seed = common.SEED.value
    x, y, _ = suites.IMAGES["blobs"](
        rows, size=size, mi=_TRUTH, seed=suites.task_seed(f"blobs-{size}-{_TRUTH}", seed)
    )

    @functools.cache
    def trained() -> tuple[np.ndarray, float]:
        start = time.perf_counter()
        return recipe.learning_curve(
            x, y, "tridiagonal", training, seed
        ), time.perf_counter() - start

    def point(index: int) -> dict[str, float]:
        curve, seconds = trained()
        step, loss, estimate, mean_pmi = curve[index].tolist()
        return {
            "step": step,
            "loss": loss,
            "estimate": estimate,
            "mean_pmi": mean_pmi,
            "seconds": seconds * step / curve[-1, 0],
        }

    for index in range(training.points):
        results.record(
            {"route": "glow", "point": index, "seed": seed}, functools.partial(point, index)
        )
    ours = results.record(
        {"route": "injective", "point": 0, "seed": seed}, lambda: presets.ours(x, y)
    )
    if _RIVAL.value:
        _in_normflows(x, y, results)
    figure = figures.new_figure(10, 3.8)
    left, right = figure.subplots(1, 2)
    for route, glow in results.table().query("route != 'injective'").groupby("route"):
        left.plot(glow.step, glow.loss)
        right.plot(glow.step, glow.mean_pmi, label="our layers" if route == "glow" else route)
    left.set(xlabel="step", ylabel="training loss (nats)", title="The paper's recipe")
    right.axhline(float(ours["estimate"]), color="tab:red", label=presets.OURS)
    right.axhline(_TRUTH, color="black", linestyle=":", label="truth")
    right.set(xlabel="step", ylabel="nats", title="Mean PMI of the training rows")
    if presets.PRESET.value != "smoke":  # one spike of a loss would flatten every curve
        left.set_ylim(1.1 * results.table().loss.min(), 0)
        right.set_ylim(-1, _TRUTH + 2)
    right.legend(loc="lower right", fontsize="small")
    common.save(figure, results)


if __name__ == "__main__":
    common.run(main)
