"""Rankings and pairwise tables beside scikit-learn's, in one run, on the same rows."""

from __future__ import annotations

import functools
import itertools
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression

import mienf_tf
from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.tasks.mixed_table import mixed_table

_PARTS = flags.DEFINE_list(
    "parts", ["sparse", "scores", "pairwise", "jobs", "command", "discoveries"], "What to measure."
)
_COLUMNS, _LAUNCHES, _DISCOVERY_RUNS = 200, 5, 10


def _timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        return function(*args, **options), time.perf_counter() - start


def _rng() -> np.random.Generator:
    return np.random.default_rng(common.SEED.value)


def scores(rows: int, target: str) -> Row:
    """scikit-learn is told which columns are discrete. We are not."""
    table = mixed_table(rows, _COLUMNS, _rng(), classes=target == "classes")
    rival = mutual_info_classif if target == "classes" else mutual_info_regression
    ours, seconds = _timed(mienf_tf.feature_scores, table.x, table.y)
    theirs, their_seconds = _timed(rival, table.x, table.y, discrete_features=table.discrete)
    return {
        "seconds": seconds,
        "their_seconds": their_seconds,
        "error": np.abs(ours - table.truth).mean(),
        "their_error": np.abs(theirs - table.truth).mean(),
    }


def on_sparse() -> Row:
    """Word counts by Zipf's law, of which a tenth depend on which of five topics a text has."""
    rng, rows = _rng(), 3000
    label = rng.integers(5, size=rows)
    rates = (
        30
        / (10 + np.arange(20_000))
        * np.exp(rng.normal(size=(5, 20_000)) * (rng.random(20_000) < 0.1))
    )
    pieces = [sparse.csr_array(rng.poisson(rates[piece])) for piece in np.split(label, 30)]
    counts = sparse.vstack(pieces)
    seconds = _timed(mienf_tf.feature_scores, counts, label)[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    their_seconds = _timed(mutual_info_classif, counts, label)[1]
    return {"seconds": seconds, "their_seconds": their_seconds, "peak_mb": peak}


def pairwise() -> Row:
    """scikit-learn's time is reckoned from every eleventh column as the target."""
    table = mixed_table(2000, _COLUMNS, _rng(), classes=False)
    theirs = [
        _timed(
            mutual_info_classif if table.discrete[place] else mutual_info_regression,
            table.x,
            table.x[:, place],
            discrete_features=table.discrete,
        )[1]
        for place in range(0, _COLUMNS, 11)
    ]
    seconds = _timed(mienf_tf.pairwise_mi, table.x)[1]
    return {"seconds": seconds, "their_seconds": float(np.mean(theirs)) * (_COLUMNS - 1) / 2}


def jobs() -> Row:
    """`their_seconds` is our own time in one process."""
    table = mixed_table(2000, 420, _rng(), classes=False).x
    (two, seconds), (one, alone) = (_timed(mienf_tf.pairwise_mi, table, n_jobs=n) for n in (2, 1))
    return {"seconds": seconds, "their_seconds": alone, "error": float((one != two).sum().sum())}


def command() -> Row:
    def median(*arguments: str) -> float:
        run = functools.partial(subprocess.run, [sys.executable, *arguments], check=True)
        return float(np.median([_timed(run, capture_output=True)[1] for _ in range(_LAUNCHES)]))

    with tempfile.TemporaryDirectory() as folder:
        table = load_diabetes(as_frame=True, scaled=False).frame[:350]
        table.to_csv(path := f"{folder}/table.csv", index=False)
        return {
            "seconds": median("-m", "mienf_tf", "rank", path, "--target=target"),
            "their_seconds": median("-c", "import pandas, sklearn.feature_selection"),
        }


def discoveries(run: int) -> Row:
    """Of 1,000 mixed columns of 500 rows, 50 depend on the target, faintly to plainly."""
    rng = np.random.default_rng([common.SEED.value, run])
    table = mixed_table(500, 1000, rng, classes=run % 2 == 1, related=50)
    ranking, seconds = _timed(mienf_tf.rank_features, table.x, table.y, test=True)
    found = ranking.index[ranking.q_value <= 0.1]
    return {
        "seconds": seconds,
        "false_share": float(np.sum(found >= 50) / max(len(found), 1)),
        "found_share": float(np.sum(found < 50) / 50),
    }


def main() -> None:
    sizes = itertools.product((500, 5000, 100_000), ("numbers", "classes"))
    parts: dict[str, dict[str, Callable[[], Row]]] = {
        "sparse": {"": on_sparse},
        "scores": {f"{n} rows, {kind}": functools.partial(scores, n, kind) for n, kind in sizes},
        "pairwise": {"": pairwise},
        "jobs": {"": jobs},
        "command": {"": command},
        "discoveries": {
            f"run {run}": functools.partial(discoveries, run) for run in range(_DISCOVERY_RUNS)
        },
    }
    common.require_among(_PARTS.value, parts)
    results = common.ledger("many_columns")
    for part in _PARTS.value:
        for task, measure in parts[part].items():
            results.record({"part": part, "task": task, "seed": common.SEED.value}, measure)
    print(results.table().to_string())


if __name__ == "__main__":
    common.run(main)
