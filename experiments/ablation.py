"""Takes each family out of the search once, on tasks that it was not written for."""

from __future__ import annotations

import functools
import sys
from pathlib import Path
from unittest import mock

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

from experiments import common, suites
from experiments.ledger import Row
from experiments.real import catalogue
from mienf_tf.selection.search import Family, Search

#: For each family: a suite or a construction of the real-data benchmark, a task, and its rows.
PROBES = {
    "gaussian": ("coverage", "lines-8x8-1400", 1400),
    "student": ("kin", "student-20", 3000),
    "splines": ("coverage", "bent-line-10000", 3000),
    "smoothed_uniform": ("paper", "smoothed-uniform-8", 1400),
    "smoothed_table": ("unseen", "checkerboard-1x1", 1400),
    "cells": ("kin", "staircase-1", 5000),
    "unmixed": ("kin", "bent-and-mixed-6", 1600),
    "product": ("unseen", "vees-and-lines-10x10", 1400),
    "mixture": ("coverage", "cross-1400", 1400),
    "straightened": ("kin", "wavy-grid-2", 1400),
    "rotations": ("kin", "swirl-12", 10_000),
    "couplings": ("unseen", "bent-clusters-3x3", 4000),
    "kernel_codes": ("images", "blobs-16-7", 1400),
    "predictor": ("planted", "concrete-compressive_strength-network", 600),
    "contrast": ("paired", "digits-1x4-redrawn30%", 950),
    "moderated": ("moderated", "turn-1000", 1000),
    "over_rows": ("order", "concrete-shuffled", 1030),
}


def measure(family: str, *, without: bool) -> Row:
    source, name, rows = PROBES[family]
    if source in catalogue.KINDS:
        task = catalogue.fetch(
            next(r for r in catalogue.recipes() if (r.kind, r.name) == (source, name))
        )
        sides, truth = {"x": task.x, "y": task.y}, task.truth
    else:
        case = dict(suites.SUITES[source]())[name](common.SEED.value)
        sides, truth = {"x": case.x, "y": case.y, "given": case.given}, case.mi
    run = Search.run

    def run_the_others(search: Search, own: Family) -> None:
        if not (without and own.name == family):
            run(search, own)

    with mock.patch.object(Search, "run", run_the_others):
        found = common.ours(**{side: v[:rows] for side, v in sides.items() if v is not None})
    return {"task": name, "truth": truth, **found}


def main() -> None:
    ledger = common.ledger("ablation")
    for family in PROBES:
        for without in (False, True):
            key = {"family": family, "search": "without" if without else "with"}
            ledger.record(key, functools.partial(measure, family, without=without))
    table = ledger.table().pivot(
        index=["family", "task", "truth"], columns="search", values="estimate"
    )
    print(table.round(3).to_string())


if __name__ == "__main__":
    common.run(main)
