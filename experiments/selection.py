"""How often a selection is exactly the true set. Rivals are told its size, and we are not."""

from __future__ import annotations

import functools
import sys
import time
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags
from scipy import stats
from sklearn import feature_selection

from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.real import tables
from experiments.tasks import suites
from mienf_tf import MISelector

_PARTS = flags.DEFINE_list("parts", ["synthetic", "real", "noise"], "What to measure.")
_HALF = flags.DEFINE_enum("half", "final", list(tables.HALVES), "Whose tables are planted.")
_ROWS, _TRUE, _WIDTHS, _NOISE_RUNS = 3000, 5, (50, 100, 500), 40


def _planted(
    columns: np.ndarray, width: int, run: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, set[int]]:
    """The first five columns matter: a line, two curves, and two that interact.

    Each gets two noisy copies, and shuffled columns fill the table. In every second run the
    target is a class, and in two runs of three the two that interact have no effect alone.
    """
    a, b, c, d, e = scores = stats.zscore(stats.rankdata(columns[:, :_TRUE], axis=0)).T
    y = a + 0.9 * b**2 + np.sin(2 * c) + d * e + 0.5 * (d + e) * (run % 3 == 0)
    y = y + rng.normal(size=len(y))
    copies = np.tile(scores.T, 2) + 0.5 * rng.normal(size=(len(y), 2 * _TRUE))
    idle = columns[:, rng.integers(columns.shape[1], size=width)]
    table = np.hstack([columns, copies, rng.permuted(idle, axis=0)])[:, :width]
    order = rng.permutation(width)
    return table[:, order], y > np.median(y) if run % 2 else y, set(np.flatnonzero(order < _TRUE))


def _real_columns(source: tables.Source, rng: np.random.Generator) -> np.ndarray | None:
    """A table's numbers, with five that have several values first, if there are so many."""
    x, y = source.against(source.number or source.label)
    table = pd.concat([x, y], axis=1).select_dtypes("number")
    table = table.iloc[rng.permutation(len(table))[:_ROWS], rng.permutation(table.shape[1])]
    varied = table.apply(lambda column: column.value_counts(normalize=True).max() < 0.4)
    ordered = table[varied.sort_values(ascending=False, kind="stable").index]
    return ordered.to_numpy(float) if varied.sum() >= _TRUE else None


def _ours(x: np.ndarray, y: np.ndarray) -> tuple[set[int], float]:
    start = time.perf_counter()
    selector = MISelector(seed=common.SEED.value, verbose=False).fit(x, y)
    return set(selector.get_support(indices=True)), time.perf_counter() - start


def compared(columns: np.ndarray, run: int, rng: np.random.Generator) -> Row:
    width = _WIDTHS[run // 2 % len(_WIDTHS)]
    x, y, true = _planted(columns, width, run, rng)
    classes = y.dtype == bool
    score = getattr(feature_selection, f"mutual_info_{'classif' if classes else 'regression'}")
    best = feature_selection.SelectKBest(functools.partial(score, random_state=0), k=_TRUE)
    ours, seconds = _ours(x, y)
    chosen = {
        "ours": ours,
        "k_best": set(best.fit(x, y).get_support(indices=True)),
        "mrmr": set(rival_process.ask("mrmr", x, y, count=_TRUE, classes=classes)["chosen"]),
    }
    return (
        {"rows": len(x), "columns": width, "seconds": seconds, "chosen": len(ours)}
        | {f"{name}_exact": int(found == true) for name, found in chosen.items()}
        | {f"{name}_true": len(found & true) for name, found in chosen.items()}
    )


def on_noise(run: int, rng: np.random.Generator) -> Row:
    x, y = rng.normal(size=(1000, _WIDTHS[run % 3])), rng.normal(size=1000)
    x[:, ::3], x[:, 1::3] = np.exp(x[:, ::3]), x[:, 1::3].round()
    return {"chosen": len(_ours(x, y > 0 if run % 2 else y)[0])}


def main() -> None:
    common.require_among(_PARTS.value, _PARTS.default)
    results = common.ledger("selection")
    sources = tables.HALVES[_HALF.value]
    counts = {"synthetic": 12, "real": len(sources), "noise": _NOISE_RUNS}
    for part in _PARTS.value:
        for run in range(counts[part]):
            task = sources[run].title if part == "real" else f"run {run}"
            rng = np.random.default_rng(suites.task_seed(f"{part} {task}", common.SEED.value))
            key = {"part": part, "task": task, "seed": common.SEED.value}
            columns = (
                _real_columns(sources[run], rng) if part == "real" else rng.normal(size=(_ROWS, 15))
            )
            if part == "noise":
                results.record(key, functools.partial(on_noise, run, rng))
            elif columns is not None:
                results.record(key, functools.partial(compared, columns, run, rng))
    print(results.table().drop(columns="task").groupby("part").mean().round(2).to_string())


if __name__ == "__main__":
    common.run(main)
