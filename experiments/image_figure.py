"""The paper's image figure: blobs and rectangles, estimate against truth, for every estimator."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import sys
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags
from matplotlib.figure import Figure

from experiments.harness import common, presets, recipe
from experiments.harness.ledger import Row
from experiments.tasks import suites
from mienf_tf import baselines
from mienf_tf.baselines.autoencoder import codes
from mienf_tf.output import figures

_CRITICS = {"MINE": baselines.mine, "NWJ": baselines.nwj, "Nishiyama": baselines.nishiyama}
_ON_CODES = {"AE + WKL": baselines.wkl, "AE + KSG": baselines.ksg}
_CODE_SIZES = {"blobs": 2, "rectangles": 4}
_ESTIMATORS = flags.DEFINE_list(
    "estimators", ["MIENF", *_CRITICS, *_ON_CODES, presets.OURS], "Which to run."
)

_TRUTHS = flags.DEFINE_multi_integer("truth", [], "Run only at these truths.")


@dataclasses.dataclass(frozen=True)
class Preset:
    rows: int
    #: The truths at each size of image.
    truths: dict[int, tuple[int, ...]]
    #: The paper's recipe, or None for `flow="glow"`.
    glow: recipe.Training | None
    critic: dict[str, Any]
    #: Steps, batch rows and learning rate.
    autoencoder: tuple[int, int, float]


PRESETS = {
    "smoke": Preset(
        200,
        {16: (2,)},
        recipe.Training(2, 16, 1e-3, 1e-4),
        {"steps": 2, "batch_size": 16},
        (2, 16, 1e-3),
    ),
    "cpu": Preset(
        10_000,
        dict.fromkeys((16, 32), (0, 2, 5, 10)),
        None,
        {"steps": 600, "batch_size": 128, "patience": 2},
        (600, 64, 3e-3),
    ),
    "paper": Preset(
        10_000,
        dict.fromkeys((16, 32), tuple(range(11))),
        recipe.PAPER,
        {"steps": 50_000, "patience": None},
        (2000, 5000, 1e-3),
    ),
}


@functools.lru_cache(maxsize=1)
def _images(rows: int, kind: str, size: int, truth: int) -> tuple[np.ndarray, np.ndarray]:
    seed = suites.task_seed(f"{kind}-{size}-{truth}", common.SEED.value)
    return suites.IMAGES[kind](rows, size=size, mi=truth, seed=seed)[:2]


@functools.lru_cache(maxsize=1)
def _codes(preset: str, kind: str, size: int, truth: int) -> list[np.ndarray]:
    rng, settings = np.random.default_rng(common.SEED.value), PRESETS[preset]
    sides = _images(settings.rows, kind, size, truth)
    return [codes(side, _CODE_SIZES[kind], *settings.autoencoder, rng) for side in sides]


def measure(size: int, kind: str, truth: int, estimator: str) -> Row:
    preset, seed = PRESETS[presets.PRESET.value], common.SEED.value
    x, y = _images(preset.rows, kind, size, truth)
    if estimator == presets.OURS:
        return presets.ours(x, y)
    if estimator in _CRITICS:
        return common.timed(_CRITICS[estimator], x, y, seed=seed, **preset.critic)
    if estimator in _ON_CODES:
        return common.timed(
            lambda: _ON_CODES[estimator](*_codes(presets.PRESET.value, kind, size, truth))
        )
    if (training := preset.glow) is None:
        return presets.ours(x, y, flow="glow")
    settled = np.zeros(0)

    def glow() -> float:
        nonlocal settled
        settled = recipe.settled(recipe.learning_curve(x, y, "tridiagonal", training, seed))
        return float(settled.mean())

    row = common.timed(glow)
    jitter = presets.Z * settled.std(ddof=1) / np.sqrt(len(settled))
    return row | {"low": row["estimate"] - jitter, "high": row["estimate"] + jitter}


def draw(table: pd.DataFrame) -> Figure:
    figure = figures.new_figure(3 + 4 * table["size"].nunique(), 8)
    panels = figure.subplots(2, table["size"].nunique(), sharex=True, sharey=True, squeeze=False)
    for axes, ((kind, size), panel_runs) in zip(
        panels.flat, table.groupby(["kind", "size"]), strict=True
    ):
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
        for estimator, runs in panel_runs.groupby("estimator", sort=False):
            colour = f"C{_ESTIMATORS.default.index(estimator)}"
            axes.plot(runs.truth, runs.estimate, marker="o", color=colour, label=estimator)
            if "low" in runs:
                axes.vlines(runs.truth, runs.low, runs.high, color=colour)
        axes.set(title=f"{kind}, {size:.0f} × {size:.0f}", xlim=(-0.3, 10.5))
    figure.supxlabel("truth (nats)")
    figure.supylabel("estimate (nats)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure


def main() -> None:
    preset, results = PRESETS[presets.PRESET.value], presets.ledger("image_figure")
    common.require_among(_ESTIMATORS.value, _ESTIMATORS.default)
    for size, truths in preset.truths.items():
        for cell in itertools.product(
            [size], suites.IMAGES, _TRUTHS.value or truths, _ESTIMATORS.value
        ):
            key = dict(zip(("size", "kind", "truth", "estimator"), cell, strict=True))
            results.record(key | {"seed": common.SEED.value}, functools.partial(measure, *cell))
    common.save(draw(results.table()), results)


if __name__ == "__main__":
    common.run(main)
