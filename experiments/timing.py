"""Times every question beside the quickest tool for it, in Python and on the command line."""

from __future__ import annotations

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags

import mienf_tf
from experiments.harness import common, quick_tools
from experiments.harness.ledger import Row
from experiments.tasks import slow, suites

_PARTS = ("questions", "start", "slow")
#: Rows, and columns beside the target.
_SIZES = {"small": (300, 4), "large": (2000, 6), "rows": (20_000, 6), "columns": (2000, 60)}
_CHOSEN = flags.DEFINE_list("parts", list(_PARTS), "Which parts to run.")
_CHOSEN_SIZES = flags.DEFINE_list("sizes", list(_SIZES), "Which sizes to run.")
_ONLY = flags.DEFINE_string("only", "", "Run only the tasks whose names contain this.")
_LAUNCHES = 9


class Question(NamedTuple):
    """`ask` takes the inputs, whose first columns are "a" and "b", and the target."""

    rival: Callable[[pd.DataFrame], None]
    ask: Callable[[pd.DataFrame, pd.Series], Any] | None
    command: str = ""
    reads_all_columns: bool = True


QUESTIONS = {
    "estimate, one column": Question(
        quick_tools.scikit_learn_pair,
        lambda x, y: mienf_tf.estimate_mi(x.a, y),
        "estimate {file} --x=a --y=y",
        False,
    ),
    "estimate": Question(
        quick_tools.lightgbm, mienf_tf.estimate_mi, "estimate {file} --x=0:{columns} --y=y"
    ),
    "estimate, given": Question(
        quick_tools.two_lightgbms,
        lambda x, y: mienf_tf.estimate_mi(x.a, y, given=x.iloc[:, 1:]),
        "estimate {file} --x=a --y=y --given=1:{columns}",
    ),
    "test": Question(
        quick_tools.spearman, lambda x, y: mienf_tf.independence_test(x.a, y), "", False
    ),
    "test, given": Question(
        quick_tools.partial_correlation,
        lambda x, y: mienf_tf.independence_test(x.a, y, given=x.iloc[:, 1:]),
    ),
    "rank": Question(quick_tools.scikit_learn_mi, mienf_tf.rank_features, "rank {file} --target=y"),
    "pairwise": Question(
        quick_tools.scikit_learn_pairs,
        lambda x, y: mienf_tf.pairwise_mi(x.join(y)),
        "pairwise {file}",
    ),
    "select": Question(
        quick_tools.permutation_importance,
        lambda x, y: mienf_tf.MISelector().fit(x, y),
        "select {file} --target=y",
    ),
    "explain": Question(
        quick_tools.permutation_importance, mienf_tf.explain, "explain {file} --target=y"
    ),
    "compare": Question(
        quick_tools.two_lightgbms,
        lambda x, y: mienf_tf.compare({"all": x, "rest": x.iloc[:, 1:]}, y),
        "compare {file} --target=y --sets=0:{columns};1:{columns}",
    ),
    "decompose": Question(
        quick_tools.three_lightgbms, lambda x, y: mienf_tf.decompose(x.a, x.b, y), "", False
    ),
    "entropy": Question(quick_tools.scipy_entropy, lambda x, y: mienf_tf.entropy(y), "", False),
    "total correlation": Question(
        quick_tools.log_determinants,
        lambda x, y: mienf_tf.total_correlation(x.join(y).iloc[:, -3:]),
        "",
        False,
    ),
    "O-information": Question(
        quick_tools.log_determinants,
        lambda x, y: mienf_tf.o_information(x.join(y).iloc[:, -3:]),
        "",
        False,
    ),
    "network": Question(
        quick_tools.pc, lambda x, y: mienf_tf.infer_network(x.join(y)), "network {file}"
    ),
    "transfer": Question(
        quick_tools.granger,
        lambda x, y: mienf_tf.transfer_entropy(x.a, y),
        "transfer {file} --source=a --target=y",
        False,
    ),
    "lags": Question(
        quick_tools.scikit_learn_lags,
        lambda x, y: mienf_tf.lagged_mi(x.a, y, lags=5),
        "lags {file} --x=a --y=y --lags=5",
        False,
    ),
    "profile": Question(
        quick_tools.scikit_learn_pair,
        lambda x, y: mienf_tf.information_profile(x.a, y),
        "profile {file} --x=a --y=y",
        False,
    ),
    "drift": Question(
        quick_tools.classifier_test,
        lambda x, y: mienf_tf.drift(x.join(y)[::2], x.join(y)[1::2]),
        "drift {file}.0.csv {file}.1.csv",
    ),
    "report": Question(
        quick_tools.permutation_importance, None, "report {file} --target=y --output={file}.html"
    ),
}


def drawn(rows: int, columns: int, rng: np.random.Generator) -> pd.DataFrame:
    """Numbers, skewed ones and counts, each tied to the one before. Four bear on the target."""
    z = rng.normal(size=(rows, columns))
    for place in range(1, columns):
        z[:, place] = 0.4 * z[:, place - 1] + 0.9 * z[:, place]
    y = np.tanh(2 * z[:, 0]) + z[:, 1] * (z[:, 2] > 0) + np.abs(z[:, 3]) + rng.normal(size=rows)
    z[:, 2::3], z[:, 3::5] = np.exp(z[:, 2::3]), np.round(2 * z[:, 3::5])
    return pd.DataFrame(z, columns=["a", "b", *(f"x{k}" for k in range(2, columns))]).assign(y=y)


def _process(*arguments: Any) -> float:
    """With bytecode cached, as it is for an installed package."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    line = [sys.executable, *arguments]
    return common.seconds(subprocess.run, line, check=True, capture_output=True, env=environment)


def of_question(question: Question, table: pd.DataFrame, path: str) -> Row:
    """A call in Python is timed after a small one has paid for the imports. A command pays them."""
    row: Row = {}
    if question.ask:
        if len(table) == _SIZES["small"][0]:
            common.seconds(question.rival, table[:50])
            common.seconds(question.ask, table.iloc[:100, :-1], table.y[:100])
        row["seconds"] = common.seconds(question.ask, table.iloc[:, :-1], table.y)
        row["rival_seconds"] = common.seconds(question.rival, table)
    if question.command:
        words = question.command.format(file=path, columns=table.shape[1] - 1).split()
        row["command_seconds"] = _process("-m", "mienf_tf", *words)
        tool = quick_tools.__file__, question.rival.__name__
        row["rival_command_seconds"] = _process("-P", *tool, path)
    return row


def of_start(path: str) -> Row:
    """The medians of some launches, which take turns."""
    estimate = "-m", "mienf_tf", "estimate", path, "--x=a", "--y=y"
    imports = "-c", "import pandas, sklearn.feature_selection"
    both = np.median([(_process(*estimate), _process(*imports)) for _ in range(_LAUNCHES)], axis=0)
    return {"command_seconds": float(both[0]), "rival_command_seconds": float(both[1])}


def main() -> None:
    common.require_among(_CHOSEN.value, _PARTS)
    common.require_among(_CHOSEN_SIZES.value, _SIZES)
    ledger, seed = common.ledger("timing"), common.SEED.value

    def record(part: str, task: str, size: str, measure: Callable[[], Row]) -> None:
        if part in _CHOSEN.value and _ONLY.value in task:
            ledger.record({"part": part, "task": task, "size": size, "seed": seed}, measure)

    def rng(name: str) -> np.random.Generator:
        return np.random.default_rng(suites.task_seed(name, seed))

    with tempfile.TemporaryDirectory() as folder:
        for size in _CHOSEN_SIZES.value:
            table, path = drawn(*_SIZES[size], rng(size)), f"{folder}/{size}.csv"
            table.to_csv(path, index=False)
            for half in range(2):
                table[half::2].to_csv(f"{path}.{half}.csv", index=False)
            if size == "small":
                record("start", "estimate", size, functools.partial(of_start, path))
            for name, question in QUESTIONS.items():
                if question.reads_all_columns or size != "columns":
                    measure = functools.partial(of_question, question, table, path)
                    record("questions", name, size, measure)

    def of_slow(name: str) -> Row:
        return {"seconds": common.seconds(slow.TASKS[name](rng(name)))}

    for name in slow.TASKS:
        record("slow", name, "", functools.partial(of_slow, name))
    print(ledger.table().round(2).to_string(index=False))


if __name__ == "__main__":
    common.run(main)
