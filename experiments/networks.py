"""Precision and recall of `infer_network`, beside PCMCI, GENIE3 and pairwise MI."""

from __future__ import annotations

import functools
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags

import mienf_tf
from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.tasks import graphs, suites

#: Each task's sampler, nodes, rows, runs and rivals.
_TASKS: dict[str, tuple[Any, int, int, int, str]] = {
    "maps-20": (graphs.logistic_maps, 20, 10_000, 5, "ParCorr"),
    "maps-20-short": (graphs.logistic_maps, 20, 1000, 5, "ParCorr CMIknn GENIE3"),
    "linear": (graphs.autoregression, 10, 1000, 5, "ParCorr"),
    "table": (graphs.mixed_table, 30, 2000, 5, "pairwise GENIE3"),
    "memory": (graphs.with_memory, 6, 1000, 30, "ParCorr"),
    "seasons": (graphs.with_seasons, 6, 1460, 30, "ParCorr"),
    "real": (graphs.unrelated_real_series, 5, 1500, 30, "ParCorr"),
    **{
        f"spikes-{rate:.1%}": (functools.partial(graphs.spike_trains, rate), 10, 5000, 10, "")
        for rate in (0.005, 0.02, 0.05)
    },
    "maps-100": (graphs.logistic_maps, 100, 10_000, 1, ""),
}
_CHOSEN = flags.DEFINE_list("tasks", list(_TASKS), "Which tasks to run.")
_RIVALS = flags.DEFINE_boolean("rivals", True, "Whether to run the rivals too.")
_TIME_LIMIT = flags.DEFINE_integer("time_limit", 60, "Seconds for a rival's run.")


def _scored(found: graphs.Links, true: graphs.Links) -> Row:
    right = len(found & true)
    return {"links": len(true), "found": len(found), "right": right}


def _at_best_threshold(
    scores: dict[tuple[int, int, int], float], true: graphs.Links
) -> graphs.Links:
    """A rival that only ranks links is told where to cut."""
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    right = np.cumsum([link in true for link in ranked])
    return set(ranked[: 1 + int(np.argmax(right / (np.arange(1, len(ranked) + 1) + len(true))))])


def _links(
    method: str, table: pd.DataFrame, lags: int, true: graphs.Links, seed: int
) -> graphs.Links | None:
    """None if the method ran out of time."""
    if method == "ours":
        found = mienf_tf.infer_network(table, lags=lags or None, seed=seed, verbose=False)
        return set(zip(found.source, found.target, found.lag, strict=True))
    if method == "pairwise":
        answer: Row = {"scores": mienf_tf.pairwise_mi(table, verbose=False).to_numpy()[:, None]}
    else:
        numbers = table.apply(
            lambda c: c if pd.api.types.is_numeric_dtype(c) else pd.factorize(c)[0]
        )
        answer = rival_process.ask(
            method, numbers.to_numpy(float), 0, lags=lags, time_limit=_TIME_LIMIT.value
        )
    if "scores" not in answer:
        return (
            None
            if "ran_out" in answer
            else {(s, t, lag) for s, t, lag in answer["links"] if s != t}
        )
    scores = np.array(answer["scores"])
    scores = scores if lags else scores + scores.T
    each = {(s, t, k + bool(lags)): score for (t, k, s), score in np.ndenumerate(scores)}
    return _at_best_threshold(
        {k: v for k, v in each.items() if k[0] < k[1] or (lags and k[0] != k[1])}, true
    )


def measure(name: str, method: str, seed: int) -> Row:
    sampler, nodes, rows = _TASKS[name][:3]
    table, true = sampler(nodes, rows, np.random.default_rng(suites.task_seed(name, seed)))
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        found = _links(method, table, graphs.LAGS * (name != "table"), true, seed)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20 if method == "ours" else None
    costs = {"seconds": time.perf_counter() - start, "ran_out": int(found is None), "peak_gb": peak}
    return _scored(found or set(), true) | costs


def main() -> None:
    common.require_among(_CHOSEN.value, _TASKS)
    results = common.ledger("networks")
    for name in _CHOSEN.value:
        for method in ["ours", *_TASKS[name][4].split() * _RIVALS.value]:
            for seed in range(common.SEED.value, common.SEED.value + _TASKS[name][3]):
                key = {"task": name, "method": method, "seed": seed}
                if (
                    results.record(key, functools.partial(measure, name, method, seed))["ran_out"]
                    == "1"
                ):
                    break
    runs = results.table().assign(any_link=lambda t: t.found > 0).drop(columns="seed")
    mean = runs.groupby(["task", "method"], sort=False).mean()
    mean["precision"], mean["recall"] = mean.right / mean.found, mean.right / mean.links
    print(mean.assign(f1=2 * mean.right / (mean.found + mean.links)).round(3).to_string())


if __name__ == "__main__":
    common.run(main)
