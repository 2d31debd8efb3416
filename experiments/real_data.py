"""Runs `estimate_mi` on the real-data benchmark. The final half is for reports only."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import pandas as pd
from absl import flags

from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.real import catalogue
from experiments.real.task import Recipe

_HALF = flags.DEFINE_enum(
    "half", "daily", ["daily", "tuning", "final"], "daily is every second task of the tuning half."
)
_KINDS = flags.DEFINE_list("kinds", list(catalogue.KINDS), "The constructions to run.")
_FETCH = flags.DEFINE_boolean("fetch", False, "Only make the tasks' files, of both halves.")


def measure(recipe: Recipe) -> Row:
    task = catalogue.fetch(recipe)
    known = {name: value for name, value in vars(task).items() if name not in "xy"}
    return {"rows": len(task.x), **known, **common.ours(task.x, task.y)}


def _daily(recipes: list[Recipe]) -> list[Recipe]:
    """Both orders of a pair stay together."""
    names = list(dict.fromkeys(_stem(recipe.kind, recipe.name) for recipe in recipes))[::2]
    return [recipe for recipe in recipes if _stem(recipe.kind, recipe.name) in names]


def _stem(kind: str, name: str) -> str:
    return f"{kind} {name.removesuffix('-saved').removesuffix('-shuffled')}"


def summary(kind: str, runs: pd.DataFrame) -> Iterator[str]:
    warned = runs.warnings != ""
    yield f"{len(runs)} runs, {warned.sum()} warned, median {runs.seconds.median():.0f} s"
    if kind == "order":
        apart = runs.groupby([_stem(kind, name) for name in runs.task]).estimate.agg(["min", "max"])
        yield f"orders at most {(apart['max'] - apart['min']).max():.3f} apart"
    elif kind in ("floor", "label"):
        lead = runs.estimate - runs.floor
        yield f"{(lead < -runs.floor_stderr).sum()} below the floor, mean lead {lead.mean():.3f}"
        yield f"{(runs.seconds / runs.floor_seconds).median():.1f} times the floor's time"
    else:
        error, half = (runs.estimate - runs.truth).abs(), (runs.high - runs.low) / 2
        silent = (error > 0.1) & (error > 0.1 * runs.truth) & (error > 2 * half) & ~warned
        yield f"mean error {error.mean():.3f}, worst {error.max():.3f}"
        yield f"{((runs.low <= runs.truth) & (runs.truth <= runs.high)).sum()} hold the truth"
        yield f"median half-width {half.median():.3f}, {silent.sum()} silent misses"


def main() -> None:
    common.require_among(_KINDS.value, catalogue.KINDS)
    recipes = [recipe for recipe in catalogue.recipes() if recipe.kind in _KINDS.value]
    if _FETCH.value:
        for recipe in recipes:
            print(recipe.kind, recipe.name, len(catalogue.fetch(recipe).x), flush=True)
        return
    recipes = [r for r in recipes if (r.half == "final") == (_HALF.value == "final")]
    ledger = common.ledger(f"real-{_HALF.value}")
    for recipe in _daily(recipes) if _HALF.value == "daily" else recipes:
        key = {"kind": recipe.kind, "task": recipe.name, "seed": common.SEED.value}
        ledger.record(key, functools.partial(measure, recipe))
    for kind, runs in ledger.table().groupby("kind", sort=False):
        print(f"{kind}: {'; '.join(summary(kind, runs))}")


if __name__ == "__main__":
    common.run(main)
