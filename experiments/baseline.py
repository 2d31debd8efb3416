"""A selection of every suite, to run after each change to the engine."""

from __future__ import annotations

import functools
import sys
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from absl import flags

from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.real import catalogue
from experiments.tasks import suites

_ONLY = flags.DEFINE_string("only", "", "Run only the tasks whose suite or name contains this.")

#: Synthetic suites, and constructions from the tuning half of the real data.
SELECTION = {
    "paper": ["uniform-8", "smoothed-uniform-8", "asinh-student2-8"],
    "independent": ["cauchy-5", "student2-50"],
    "coverage": ["line-500", "parabola-1400", "funnel-10000", "clusters-2x2-500", "vees-2x2-1400"],
    "bounds": ["student4-3000", "wide1-500"],
    "conditional": ["chain-curved-z3-linked", "fork-curved-z1-linked", "collider-linear-z5-null"],
    "moderated": ["dose-1000", "turn-5000"],
    "curved": ["friedman-10x1-1000", "arm-4x2-1000", "ratio-12x1-10000"],
    "kin": ["bent-and-mixed-6", "swirl-12", "staircase-3", "mixture-12"],
    "unseen": ["knot-2x2", "branches-6x2", "scales-7x3"],
    "wide": ["embedded-4-in-128-6"],
    "images": ["blobs-16-5"],
    "planted": [
        "diamonds-price-boosted",
        "diamonds-cut-network",
        "concrete-compressive_strength-network",
    ],
    "floor": ["credit_data-Status", "hpc_data-class"],
    "order": ["concrete-shuffled", "Computers-shuffled"],
    "paired": ["digits-1x4-redrawn30%"],
    "layer": ["digits-2units"],
}


def measure(suite: str, name: str) -> Row:
    if suite in catalogue.KINDS:
        task = catalogue.fetch(
            next(r for r in catalogue.recipes() if (r.kind, r.name) == (suite, name))
        )
        return {"truth": task.truth, **common.ours(task.x, task.y)}
    case = dict(suites.SUITES[suite]())[name](common.SEED.value)
    return {"truth": case.mi, **common.ours(case.x, case.y, given=case.given)}


def main() -> None:
    ledger = common.ledger("baseline")
    for suite, names in SELECTION.items():
        for name in names:
            if _ONLY.value in f"{suite} {name}":
                key = {"suite": suite, "task": name, "seed": common.SEED.value}
                ledger.record(key, functools.partial(measure, suite, name))


if __name__ == "__main__":
    common.run(main)
