"""Adjusted rankings, comparisons, shares, decompositions and entropies, against their truths."""

from __future__ import annotations

import functools
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags

import mienf_tf
from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.real import tables
from experiments.tasks import explanations, suites

_FAMILIES, _SIZES = ("gaussian", "student", "uniform", "mixture", "labels"), (1, 2, 5, 10)


def adjusted(run: int, rng: np.random.Generator) -> Row:
    """100 columns follow 8 confounders, and 20 of them bear on the target: a label in odd runs."""
    z = rng.normal(size=(3000, 8))
    effects = np.c_[z, np.sin(2 * z[:, :3]), z[:, 0] * z[:, 1]]
    noise = rng.normal(size=(3000, 100))
    x = effects @ rng.normal(0, 0.4, (12, 100)) + noise
    y = (
        effects @ rng.normal(0, 0.4, 12)
        + noise[:, :20] @ np.linspace(0.05, 0.4, 20)
        + rng.normal(size=3000)
    )
    x[:, ::4] = x[:, ::4].round()
    found = mienf_tf.rank_features(x, y > 0 if run % 2 else y, given=z, test=True)
    chosen = found.index[found.q_value <= 0.1]
    return {
        "false_share": np.sum(chosen >= 20) / max(len(chosen), 1),
        "true_found": int(np.sum(chosen < 20)),
    }


def compared(run: int, rng: np.random.Generator) -> Row:
    """Two noisy readings of three columns. In even runs they share most of their noise."""
    hidden, first, other = rng.normal(size=(3, 1000, 3))
    shared, difference = 0.98 * (run % 2 == 0), rng.uniform(0, 0.1) * (run % 10 > 1)
    y = hidden.sum(axis=1) + rng.normal(size=1000)
    mi = -np.log1p(-0.75 / 1.5) / 2
    variance = 0.75 / -np.expm1(-2 * (mi + difference)) - 1
    a, b = (
        hidden + 0.5**0.5 * first,
        hidden + variance**0.5 * (shared * first + (1 - shared**2) ** 0.5 * other),
    )
    found = mienf_tf.compare({"a": a, "b": np.sinh(b / 2)}, y, seed=run)
    row, width = found.loc["b"], np.hypot(*(found.high - found.low))
    return {
        "holds": int(row.difference_low <= difference <= row.difference_high),
        "near_copy_width": (row.difference_high - row.difference_low) / width if shared else None,
    }


def explained(run: int, rng: np.random.Generator) -> Row:
    linked = (8, 16, 6)[run % 3]
    x, y, exact = (
        explanations.correlated_table(5000, linked, rng)
        if run % 3 < 2
        else explanations.interacting_table(5000, rng)
    )
    start = time.perf_counter()
    shares = mienf_tf.explain(x, y).sort_index()
    seconds, rival = time.perf_counter() - start, rival_process.ask("SAGE", x, y.astype(float))
    return {
        "error": np.abs(shares.shapley - exact).mean(),
        "linked_error": np.abs(shares.shapley - exact)[:linked].mean(),
        "sage_error": np.abs(rival["shares"] - exact).mean(),
        "holds": np.mean((shares.shapley_low <= exact) & (exact <= shares.shapley_high)),
        "largest_noise_share": shares.shapley[linked:].max(),
        "copies_differ_by": abs(shares.shapley[0] - shares.shapley[linked - 1]),
        "seconds": seconds,
        "sage_seconds": rival["seconds"],
    }


def decomposed(run: int, rng: np.random.Generator) -> Row:
    a, b, y, truth = list(explanations.decompositions(5000, rng).values())[run % 4]
    if run % 8 >= 4:
        a, b, y = np.exp(a), b**3 + b, np.tanh(y / 2)
    return {"error": np.abs(mienf_tf.decompose(a, b, y).mi - truth).max()}


def entropies(run: int, rng: np.random.Generator) -> Row:
    family, size = _FAMILIES[run // len(_SIZES)], _SIZES[run % len(_SIZES)]
    x, entropy, total = explanations.with_entropy(family, 3000, size, rng)
    rival = rival_process.ask("infomeasure-entropy", x, 0, discrete=family == "labels")
    row: Row = {"task": f"{family}-{size}"}
    for name, truth in (("entropy", entropy), ("total_correlation", total)):
        found = getattr(mienf_tf, name)(x)
        row[f"{name}_error"], row[f"rival_{name}_error"] = (
            abs(found.value - truth),
            abs(rival[name] - truth),
        )
        row[f"{name}_holds"] = int(found.interval[0] - 1e-9 <= truth <= found.interval[1] + 1e-9)
    return row


def counted(run: int, rng: np.random.Generator) -> Row:
    """More columns must not tell less, and I(a, b; y) = I(a; y) + I(b; y | a)."""
    names = ["occrecode", "gender", "educcat", "maritalcat"]
    table = tables.Source("stevedata/gss_wages").whole[[*names, "wrkstat"]].dropna()
    rows = table.sample(3000, replace=True, random_state=rng, ignore_index=True)
    names = list(rng.permutation(names))
    found = mienf_tf.compare({k: rows[names[:k]] for k in range(1, 5)}, rows.wrkstat, seed=run)
    added = mienf_tf.rank_features(rows[names[:2]], rows.wrkstat, given=names[:1], seed=run).iloc[0]
    return {
        "falls": int(np.sum(found.high.to_numpy()[1:] < found.mi.to_numpy()[:-1])),
        "chain_gap": abs(found.difference[2] - added.mi),
        "chain_holds": int(
            added.low <= found.difference_high[2] and found.difference_low[2] <= added.high
        ),
    }


def selected(run: int, rng: np.random.Generator) -> Row:
    """55 columns of the Ames house sales, whose 2,930 rows are real throughout."""
    table = tables.Source("modeldata/ames").whole.drop(columns="rownames")
    columns = rng.permutation(table.columns.drop("Sale_Price"))[:55]
    steps = mienf_tf.MISelector(missing="keep").fit(table[columns], table.Sale_Price).steps_
    return {"chosen": len(steps), "mi": steps.mi.iloc[-1]}


_MEASURES: dict[str, tuple[Callable[[int, np.random.Generator], Row], int]] = {
    "adjusted": (adjusted, 4),
    "compare": (compared, 200),
    "explain": (explained, 3),
    "decompose": (decomposed, 8),
    "entropy": (entropies, len(_FAMILIES) * len(_SIZES)),
    "counted": (counted, 5),
    "select": (selected, 2),
}
_PARTS = flags.DEFINE_list("parts", list(_MEASURES), "What to measure.")


def measure(part: str, run: int) -> Row:
    start, rng = (
        time.perf_counter(),
        np.random.default_rng(suites.task_seed(f"{part} {run}", common.SEED.value)),
    )
    with warnings.catch_warnings(action="ignore"):
        row = _MEASURES[part][0](run, rng)
    return {"seconds": time.perf_counter() - start} | row


def main() -> None:
    common.require_among(_PARTS.value, _MEASURES)
    results = common.ledger("explanations")
    for part in _PARTS.value:
        for run in range(_MEASURES[part][1]):
            key = {"part": part, "run": run, "seed": common.SEED.value}
            results.record(key, functools.partial(measure, part, run))
    for part, runs in results.table().drop(columns=["run", "seed"]).groupby("part", sort=False):
        numbers = runs.select_dtypes("number").dropna(axis=1, how="all")
        print(part, numbers.agg(["mean", "max"]).T.round(4).to_string(), sep="\n")


if __name__ == "__main__":
    common.run(main)
