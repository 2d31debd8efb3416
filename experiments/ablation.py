"""Takes each family, correction and check out once, over the tasks of the baseline."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import pandas as pd

from experiments import baseline
from experiments.harness import common
from experiments.harness.ledger import Row
from mienf_tf.checks.divergence import Measured
from mienf_tf.families import over_rows, table
from mienf_tf.inference.interval import Estimate
from mienf_tf.search.queue import Family, Search

#: Corrections, each as its owner, its name, and a stand-in that changes nothing.
_CORRECTIONS: dict[str, tuple[Any, str, Any]] = {
    "deflation": (over_rows, "deflated", lambda winner: winner),
    "encoder's loss": (Estimate, "restored", lambda estimate, lost: estimate),
    "smoothing allowance": (Estimate, "widened_above", lambda estimate, nats: estimate),
    "misfit allowance": (Measured, "allowance", lambda measured, bias: 0.0),
}


def _name(family: Family) -> str:
    function = getattr(family, "func", family)
    return f"{function.__module__.rpartition('.')[2]}.{function.__name__}".removesuffix(".offers")


@contextlib.contextmanager
def _without(part: str) -> Iterator[None]:
    invite = Search.invite

    def invite_the_others(search: Search, family: Family, cv: Any) -> None:
        if _name(family) != part:
            invite(search, family, cv)

    with mock.patch.object(*_CORRECTIONS.get(part, (Search, "invite", invite_the_others))):
        yield


def _with_all(suite: str, task: str) -> Row:
    """Also lists what had a say: taking out anything else leaves this answer as it is."""
    used: set[str] = set()
    step = Search.step

    def noting_leaders(search: Search) -> bool:
        goes_on = step(search)
        if search.leader and not goes_on:
            used.add(_name(search.family_of(search.leader)))
        return goes_on

    def noting(name: str, function: Any, before: Any, *arguments: Any) -> Any:
        after = function(before, *arguments)
        if after != _CORRECTIONS[name][2](before, *arguments):
            used.add(name)
        return after

    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(Search, "step", noting_leaders))
        for name, (owner, method, _) in _CORRECTIONS.items():
            noted = functools.partial(noting, name, getattr(owner, method))
            patches.enter_context(mock.patch.object(owner, method, lambda *a, f=noted: f(*a)))
        return baseline.measure(suite, task) | {"used": ";".join(sorted(used))}


def _measure(part: str, suite: str, task: str) -> Row:
    with _without(part):
        return baseline.measure(suite, task)


def main() -> None:
    ledger = common.ledger("ablation")
    tasks = [(suite, task) for suite, names in baseline.SELECTION.items() for task in names]
    for suite, task in tasks:
        key = {"without": "nothing", "suite": suite, "task": task}
        ledger.record(key, functools.partial(_with_all, suite, task))
    whole = ledger.table().query("without == 'nothing'").set_index("task")
    for suite, task in tasks:
        for part in whole.used[task].split(";"):
            key = {"without": part, "suite": suite, "task": task}
            ledger.record(key, functools.partial(_measure, part, suite, task))
    runs = ledger.table().query("without != 'nothing'").join(whole, on="task", rsuffix="_whole")
    changes = pd.DataFrame({"without": runs.without, "tasks": 1})
    for sign, end in ((1, ""), (-1, "_whole")):
        holds = runs.truth.between(runs[f"low{end}"], runs[f"high{end}"])
        changes["error"] = (
            changes.get("error", 0) + sign * (runs[f"estimate{end}"] - runs.truth).abs()
        )
        changes["intervals"] = changes.get("intervals", 0) + sign * holds
    parts = [*map(_name, table.FAMILIES), *_CORRECTIONS]
    print(changes.groupby("without").sum().reindex(parts, fill_value=0).round(3).to_string())


if __name__ == "__main__":
    common.run(main)
