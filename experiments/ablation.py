"""Takes each family, learner, reading and correction out once, on the baseline and the corpus."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import pandas as pd
from absl import flags

from experiments import baseline
from experiments.harness import common
from experiments.harness.ledger import Row
from experiments.real import corpus
from experiments.tasks import suites
from mienf_tf.data import Column
from mienf_tf.engine.checks.model_free import ModelFreeEstimate
from mienf_tf.engine.families import over_rows, predictor, table
from mienf_tf.engine.inference import interval
from mienf_tf.engine.prediction import targets
from mienf_tf.engine.prediction.learners import networks, smooth, trees
from mienf_tf.engine.prediction.predictions import Prediction
from mienf_tf.engine.search.queue import Search, name_of

_TABLES = flags.DEFINE_integer("tables", 24, "How many tables of the corpus's tuning half to run.")


def _nothing(*arguments: Any) -> None:
    return None


def _screened_only(learner: smooth.Smooth, task: Any, fit: Any = smooth.Smooth.__call__) -> Any:
    return None if learner.reads_all else fit(learner, task)


def _first_scale(*arguments: Any, scales_of: Any = targets.scales_of) -> Any:
    return scales_of(*arguments)[:1]


#: Each part's owner, its name, and a stand-in that does without it. These are tried on the corpus.
_OF_PREDICTOR: dict[str, tuple[Any, str, Any]] = {
    "trees": (trees.Boosting, "__call__", _nothing),
    "random features": (smooth.Smooth, "__call__", _nothing),
    "unscreened inputs": (smooth.Smooth, "__call__", _screened_only),
    "tied numbers as classes": (Column, "may_be_classes", False),
    "other scales of a target": (targets, "scales_of", _first_scale),
    "other noise models": (Prediction, "_noise_models", lambda found: [found.plain_noise]),
    "learner's correction": (
        predictor,
        "LEARNER",
        dataclasses.replace(interval.LEARNER, optimism=0.0),
    ),
}
#: These are tried wherever they are called.
_RARE: dict[str, tuple[Any, str, Any]] = {
    "networks": (networks.Network, "__call__", _nothing),
    "stored marginals": (over_rows, "deflated", lambda winner: winner),
    "model-free estimates": (ModelFreeEstimate, "raised", lambda other, term: term),
    "encoder's correction": (interval.Encoding, "of_curve", lambda *curve: interval.Encoding()),
}

_planted = functools.cache(corpus.planted)


def _estimate(suite: str, task: str) -> Row:
    if suite != "corpus":
        return baseline.measure(suite, task)
    found = _planted(task, common.SEED.value).task
    return {"truth": found.truth, **common.ours(found.x, found.y)}


@contextlib.contextmanager
def _without(part: str) -> Iterator[None]:
    def start(search: Search, cv: Any, families: Any, init: Any = Search.__init__) -> None:
        init(search, cv, [family for family in families if name_of(family) != part] or families)

    with mock.patch.object(*(_OF_PREDICTOR | _RARE).get(part, (Search, "__init__", start))):
        yield


def _with_all(suite: str, task: str) -> Row:
    """Also lists what had a say: taking out anything else leaves this answer as it is."""
    used: set[str] = set()

    def noting_leaders(search: Search, step: Any = Search.step) -> bool:
        if not (goes_on := step(search)) and search.leader:
            used.add(name_of(search.family_of(search.leader)))
        return goes_on

    def noting(part: str, function: Any) -> Callable[..., Any]:
        def noted(*arguments: Any) -> Any:
            found = function(*arguments)
            used.update([part] * (found != _RARE[part][2](*arguments)))
            return found

        return noted

    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(Search, "step", noting_leaders))
        for part, (owner, name, _) in _RARE.items():
            patches.enter_context(
                mock.patch.object(owner, name, noting(part, getattr(owner, name)))
            )
        found = _estimate(suite, task)
    # Without the predictor, the corpus would only show how slowly other families fail.
    parts = used - {"predictor"} | {*_OF_PREDICTOR} if suite == "corpus" else used
    return found | {"used": ";".join(sorted(parts))}


def _measure(part: str, suite: str, task: str) -> Row:
    with _without(part):
        return _estimate(suite, task)


def main() -> None:
    ledger = common.ledger("ablation")
    chosen = {"corpus": sorted(corpus.names("tuning"), key=corpus.checksum)[: _TABLES.value]}
    chosen |= {name: tasks for name, tasks in baseline.SELECTION.items() if name in suites.SUITES}
    for suite, task in ((suite, task) for suite, names in chosen.items() for task in names):
        key = {"without": "nothing", "suite": suite, "task": task}
        used = ledger.record(key, functools.partial(_with_all, suite, task))["used"]
        for part in filter(None, used.split(";")):
            ledger.record(key | {"without": part}, functools.partial(_measure, part, suite, task))
    runs = ledger.table().set_index(["suite", "task"])
    scores = pd.DataFrame(
        {
            "error": (runs.estimate - runs.truth).abs(),
            "intervals": runs.truth.between(runs.low, runs.high).astype(int),
        }
    )
    changes = scores - scores[runs.without == "nothing"].loc[scores.index].to_numpy()
    totals = changes.assign(tasks=1).groupby(runs.without.to_numpy()).sum()
    parts = [*map(name_of, table.FAMILIES), *_OF_PREDICTOR, *_RARE]
    print(totals.reindex(parts, fill_value=0).round(3).to_string())


if __name__ == "__main__":
    common.run(main)
