"""The paper's Glow on 16 × 16 blobs at 7 nats: its learning curve, beside our default."""

from __future__ import annotations

import functools
import sys
import time
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np

from experiments.harness import common, presets, recipe
from experiments.tasks import suites
from mienf_tf.results import figures

_TRUTH = 7
PRESETS = {
    "smoke": (200, 4, recipe.Training(2, 16, 1e-3, 1e-4)),
    "cpu": (10_000, 16, recipe.Training(15_000, 64, 2e-3, 2e-5)),
    "paper": (10_000, 16, recipe.PAPER),
}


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
    glow = results.table().query("route == 'glow'")
    figure = figures.new_figure(10, 3.8)
    left, right = figure.subplots(1, 2)
    left.plot(glow.step, glow.loss)
    left.set(xlabel="step", ylabel="training loss (nats)", title="Glow's learning curve")
    right.plot(glow.step, glow.estimate, label="Glow: the base's MI")
    right.plot(glow.step, glow.mean_pmi, "--", color="tab:blue", label="Glow: mean PMI")
    right.axhline(float(ours["estimate"]), color="tab:orange", label=presets.OURS)
    right.axhline(_TRUTH, color="black", linestyle=":", label="truth")
    right.set(xlabel="step", ylabel="estimate (nats)", title="Estimates")
    right.legend()
    common.save(figure, results)


if __name__ == "__main__":
    common.run(main)
