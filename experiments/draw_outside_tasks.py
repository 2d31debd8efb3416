"""Writes the 40 tasks of the `benchmark-mi` package to a folder. It needs that package alone."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np


def main(folder: Path, seed: int) -> None:
    from bmi.benchmark import BENCHMARK_TASKS

    folder.mkdir(parents=True, exist_ok=True)
    for name, task in BENCHMARK_TASKS.items():
        x, y = task.sample(10_000, seed=seed)
        np.savez(folder / f"{name}.npz", x=x, y=y, mi=task.mutual_information)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit("usage: draw_outside_tasks.py FOLDER [SEED]")
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0)
