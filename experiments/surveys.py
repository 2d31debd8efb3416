"""Tables with gaps, biased samples with their weights, and public tables as they come."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags
from scipy import special, stats

import mienf_tf
from experiments.harness import common
from experiments.harness.ledger import Ledger, Row
from experiments.real import constructions, tables
from experiments.tasks import families, suites

_PARTS = flags.DEFINE_list("parts", ["gaps", "weights", "public"], "The parts to run.")
_SEEDS = flags.DEFINE_integer("seeds", 20, "For each family of biased samples.")

_BIASED_FAMILIES = ("line", "skewed", "parabola", "clusters-2x2", "lines-8x8")
_BIASED_ROWS = 2000
#: From Rdatasets, each with a target. Each has a column of row names, and most have gaps.
_PUBLIC = {
    "palmerpenguins/penguins": "species",
    "datasets/airquality": "Ozone",
    "carData/TitanicSurvival": "survived",
    "carData/Chile": "vote",
    "carData/SLID": "wages",
    "carData/UN": "infantMortality",
    "modeldata/credit_data": "Status",
    "survival/cancer": "status",
    "survival/pbc": "stage",
    "survival/colon": "status",
    "survival/flchain": "death",
    "MASS/survey": "Sex",
    "MASS/biopsy": "class",
    "ISLR/Hitters": "Salary",
    "psych/bfi": "gender",
    "openintro/ncbirths": "weight",
    "mosaicData/Gestation": "wt",
    "mosaicData/HELPrct": "substance",
    "ggplot2/msleep": "sleep_total",
    "ggplot2/txhousing": "median",
}


def gapped(source: tables.Source, share: float, tied: bool, learner: str) -> Row:
    """The plant sees the gaps and not what was in them, so its truth is the gapped table's."""
    rng = np.random.default_rng(
        suites.task_seed(f"{source.name} {share} {tied}", common.SEED.value)
    )
    x, y = source.against(source.number or source.label)
    level = stats.rankdata(y if source.number else pd.factorize(y)[0]) / len(y)
    chances = share * (2 * level if tied else np.ones(len(y)))
    is_gap = pd.DataFrame(rng.random(x.shape) < chances[:, None], columns=x.columns)
    x = x.mask(is_gap)
    shown = x.fillna(x.median(numeric_only=True)).join(is_gap.add_suffix(" gap"))
    task = constructions.planted(
        shown, y, rng, learner=learner, classes=not source.number, rows=3000
    )
    drawn = pd.DataFrame(task.x)
    rows = drawn[x.columns].mask(drawn.filter(regex=" gap$").to_numpy())
    return {"truth": task.truth, **common.ours(rows, task.y, missing="keep")}


@dataclasses.dataclass(frozen=True)
class Biased:
    """Rows are kept with a chance from 0.1 to 1, which depends on both sides."""

    family: str
    seed: int

    def draw(self, *, independent: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rng = np.random.default_rng(suites.task_seed(f"biased {self.family}", self.seed))
        x, y, _ = families.COVERAGE[self.family](5 * _BIASED_ROWS, rng)
        y = rng.permutation(y) if independent else y
        a, b = (stats.zscore(side.reshape(len(side), -1)[:, 0]) for side in (x, y))
        chances = 0.1 + 0.9 * special.expit(2 * a * b + b - 1)
        kept = np.flatnonzero(rng.random(len(x)) < chances)[:_BIASED_ROWS]
        return x[kept], y[kept], 1 / chances[kept]

    def measure(self) -> Row:
        x, y, weights = self.draw(independent=False)
        row = common.ours(x, y, weights=weights, seed=self.seed)
        x, y, weights = self.draw(independent=True)
        test = mienf_tf.independence_test(x, y, weights=weights, seed=self.seed, verbose=False)
        truth = families.truth(families.COVERAGE[self.family])[0]
        return {"truth": truth, **row, "null_p_value": test.p_value}


def public(name: str, target: str) -> Row:
    table, start = tables.Source(name).whole, time.perf_counter()
    others = ",".join(str(k) for k, column in enumerate(table) if column != target)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := f"{folder}/table.csv", index=False)
        done = {
            command: subprocess.run(
                [sys.executable, "-m", "mienf_tf", command, path, "--missing=keep", *words],
                capture_output=True,
                text=True,
            )
            for command, *words in (
                ("rank", f"--target={target}", f"--output={folder}/rank.csv"),
                ("select", f"--target={target}", f"--output={folder}/select.csv"),
                ("estimate", f"--x={others}", f"--y={target}"),
            )
        }
        failed = [command for command, process in done.items() if process.returncode]
        ranked = [] if failed else pd.read_csv(f"{folder}/rank.csv").dropna(subset="mi").column
        chosen = [] if failed else pd.read_csv(f"{folder}/select.csv").column
    return {
        "failed": " ".join(failed),
        "unranked": " ".join(sorted(set(table) - {target, *ranked})),
        "chosen": " ".join(chosen),
        "seconds": time.perf_counter() - start,
    }


def _summary(ledger: Ledger, part: str) -> str:
    runs = ledger.table().query("part == @part")
    if part == "public":
        return f"{(runs.failed.astype(object).fillna('') != '').sum()} of {len(runs)} tables failed"
    error, holds = runs.estimate - runs.truth, runs.truth.between(runs.low, runs.high)
    text = f"bias {error.mean():.4f}, mean error {error.abs().mean():.4f}, "
    text += (
        f"{holds.sum()} of {len(runs)} hold, half-width {(runs.high - runs.low).median() / 2:.3f}"
    )
    if part == "weights":
        text += f", {(runs.null_p_value <= 0.05).sum()} nulls rejected at 5%"
    return text


def main() -> None:
    common.require_among(_PARTS.value, ("gaps", "weights", "public"))
    ledger, seed = common.ledger("surveys"), common.SEED.value
    shares = itertools.cycle((0.1, 0.2, 0.3, 0.4))
    learners = itertools.cycle(("boosted", "network", "forest"))
    runs: dict[str, list[tuple[str, int, Callable[[], Row]]]] = {
        "gaps": [
            (
                f"{source.title}-{share}-{'tied' if tied else 'random'}",
                seed,
                functools.partial(gapped, source, share, tied, next(learners)),
            )
            for source, share in zip(tables.FINAL, shares, strict=False)
            for tied in (False, True)
        ],
        "weights": [
            (family, run_seed, Biased(family, run_seed).measure)
            for run_seed, family in itertools.product(
                range(seed, seed + _SEEDS.value), _BIASED_FAMILIES
            )
        ],
        "public": [(name, 0, functools.partial(public, name, y)) for name, y in _PUBLIC.items()],
    }
    for part in _PARTS.value:
        for task, run_seed, measure in runs[part]:
            ledger.record({"part": part, "task": task, "seed": run_seed}, measure)
        print(f"{part}: {_summary(ledger, part)}")


if __name__ == "__main__":
    common.run(main)
