"""`infer_network` on tables with a known graph, beside partial correlation and causal-learn's PC.

The folder holds each table as NAME.csv.gz, and its `cause` and `effect` in NAME.links.csv.
"""

from __future__ import annotations

import functools
import itertools
import resource
import sys
import time
import warnings
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
import pandas as pd
from absl import flags

import mienf_tf
from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.harness.textbook import partial_correlation

_FOLDER = flags.DEFINE_string("graphs_dir", None, "The folder of tables.", required=True)
_METHODS = flags.DEFINE_list("methods", ["ours", "partial correlation", "PC"], "Which to run.")
_ONLY = flags.DEFINE_string("only", "", "Run only the tables whose name starts with this.")
Edges = set[frozenset[str]]


def _found(method: str, table: pd.DataFrame) -> tuple[Edges, Row]:
    if method == "PC":
        is_discrete = bool(table.nunique().max() < 10)
        answer = rival_process.ask("PC", table.to_numpy(float), 0, discrete=is_discrete)
        edges = {frozenset(table.columns[pair]) for pair in answer["links"]}
        return edges, {"seconds": answer["seconds"]}
    start = time.process_time()
    if method != "ours":
        return partial_correlation(table), {"seconds": time.process_time() - start}
    with warnings.catch_warnings(action="ignore"):
        links = mienf_tf.infer_network(table, seed=common.SEED.value, verbose=False)
    return set(map(frozenset, zip(links.source, links.target, strict=True))), {
        "seconds": time.process_time() - start,
        "warned": int(np.sum(links.warnings != "")),
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def measure(path: Path, method: str) -> Row:
    true = pd.read_csv(str(path).replace(".csv.gz", ".links.csv"))
    skeleton = set(map(frozenset, zip(true.cause, true.effect, strict=True)))
    parents = true.groupby("effect").cause.agg(list)
    moral = skeleton | {frozenset(p) for each in parents for p in itertools.combinations(each, 2)}
    found, costs = _found(method, pd.read_csv(path))
    scores = {
        f"f1_{name}": 2 * len(found & edges) / (len(found) + len(edges))
        for name, edges in (("moral", moral), ("skeleton", skeleton))
    }
    return {"found": len(found)} | scores | costs


def main() -> None:
    common.require_among(_METHODS.value, _METHODS.default)
    results = common.ledger("known_graphs")
    for path in sorted(Path(_FOLDER.value).glob(f"{_ONLY.value}*.csv.gz")):
        for method in _METHODS.value:
            key = {"table": path.name.removesuffix(".csv.gz"), "method": method}
            results.record(key, functools.partial(measure, path, method))
    print(results.table().round(2).to_string(index=False))


if __name__ == "__main__":
    common.run(main)
