"""Much MI in many directions: wide embeddings and probes, beside the methods that a statistician
would try first.
"""

from __future__ import annotations

import functools
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

if not __package__:
    sys.path[0] = str(Path(__file__).resolve().parents[1])

import numpy as np
from absl import flags
from scipy import special, stats
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.preprocessing import scale

from experiments.harness import common, rival_process
from experiments.harness.ledger import Row
from experiments.real import items
from experiments.tasks import embeddings, suites
from experiments.tasks.embeddings import Drawn
from mienf_tf.numerics import cca

_PARTS = ("pairs", "few", "paper", "probes", "real")
_CHOSEN = flags.DEFINE_list("parts", list(_PARTS), "Which parts to run.")
_HALF = flags.DEFINE_enum(
    "half", "tuning", ["tuning", "final"], "Sets the seeds and the real items."
)
_ONLY = flags.DEFINE_string("only", "", "Run only the tasks whose names contain this.")
_LIMIT = flags.DEFINE_float("time_limit", None, "As in estimate_mi.")

Tasks = Iterator[tuple[str, Callable[[np.random.Generator], Drawn]]]
#: Rows, columns a side, and nats.
_SIZES = {
    "tuning": [(1500, 64, 10), (2000, 128, 80), (4000, 384, 20)],
    "final": [(640, 64, 2), (3000, 64, 100), (1500, 150, 6), (4000, 256, 200), (5000, 384, 40)],
}
_WIDEST = (10_240, 1024, 60)
#: Rows, columns, classes, and how far their centres lie from the middle.
_PROBES = {
    "tuning": [(2000, 128, 2, 1.5), (4000, 384, 26, 3), (4000, 256, 200, 3.5)],
    "final": [
        (1000, 96, 2, 1),
        (5000, 1024, 2, 2),
        (3000, 300, 5, 1.5),
        (5000, 768, 10, 2),
        (3000, 200, 50, 2.5),
        (10_000, 1024, 100, 3),
        (10_000, 128, 1000, 4),
        (20_000, 512, 1000, 4),
    ],
}


def _pairs(sizes: list[tuple[int, int, int]], half: str) -> Tasks:
    collection = "verbs" if half == "tuning" else "garments"
    kinds: dict[str, Callable[..., Drawn]] = {
        "plain": embeddings.plain,
        "warped": embeddings.warped,
        "heavy": embeddings.heavy,
        "clustered": functools.partial(embeddings.clustered, collection=collection),
    }
    for size, (kind, draw) in itertools.product(sizes, kinds.items()):
        yield "-".join(map(str, (kind, *size))), functools.partial(draw, *size)


def _paper(sampler: Callable[..., Drawn], rng: np.random.Generator) -> Drawn:
    return sampler(10_000, dim=128, mi=40.0, seed=int(rng.integers(2**31)))


def _real(collection: str, against: str, rng: np.random.Generator) -> Drawn:
    """Their MI is not known."""
    values, labels = items.COLLECTIONS[collection][1]()
    rows = rng.permutation(len(labels))[:4000]
    x = values[rows].reshape(len(rows), -1).astype(float)
    if against == "topic":
        return x, labels[rows], np.nan
    first, second = np.array_split(x, 2, axis=1)
    return (first, second, np.nan) if against == "half" else (first, rng.permutation(second), 0.0)


def tasks(part: str, half: str) -> Tasks:
    if part == "pairs":
        yield from _pairs(_SIZES[half], half)
        if half == "final":
            yield "plain-10240-1024-60", functools.partial(embeddings.plain, *_WIDEST)
    elif part == "few":
        yield from _pairs([(300, 384, 30)], half)
    elif part == "paper":
        yield from ((n, functools.partial(_paper, f)) for n, f in suites.PAPER_FAMILIES.items())
    elif part == "probes":
        for size in _PROBES[half]:
            yield "-".join(map(str, size)), functools.partial(embeddings.probe, *size)
    else:
        collection = "verbs" if half == "tuning" else "nouns"
        for against in ("topic", "half", "shuffled"):
            yield f"{collection}-{against}", functools.partial(_real, collection, against)


def five_fold_cca(x: np.ndarray, y: np.ndarray) -> float:
    """The mean of the held-out correlations' MI, pair by pair."""
    fold, found = np.arange(len(x)) % 5, []
    for k in range(5):
        fit = cca.canonical(x[fold != k], y[fold != k])
        count = len(fit.pair_mi)
        xi, eta = x[fold == k] @ fit.to_x[:, :count], y[fold == k] @ fit.to_y[:, :count]
        found.append(-np.log1p(-(np.mean(scale(xi) * scale(eta), axis=0) ** 2)).sum() / 2)
    return float(np.mean(found))


def debiased_copula(x: np.ndarray, y: np.ndarray) -> float:
    def log_det(values: np.ndarray) -> float:
        rows, size = values.shape
        scores = special.ndtri(stats.rankdata(values, axis=0) / (rows + 1))
        bias = special.digamma((rows - 1 - np.arange(size)) / 2) - np.log((rows - 1) / 2)
        return np.linalg.slogdet(np.cov(scores.T))[1] - bias.sum()

    return (log_det(x) + log_det(y) - log_det(np.c_[x, y])) / 2


def five_fold_logistic(x: np.ndarray, label: np.ndarray) -> float:
    """With scikit-learn's defaults, on rows of about unit length."""
    codes = np.unique(label, return_inverse=True)[1]
    scaled = 3 * (x - x.mean(axis=0)) / np.sqrt(x.var(axis=0).sum())
    with warnings.catch_warnings(action="ignore"):
        logs = cross_val_predict(LogisticRegression(), scaled, codes, method="predict_log_proba")
    return float(
        np.maximum(logs[np.arange(len(x)), codes], -20).mean() + stats.entropy(np.bincount(codes))
    )


def measure(draw: Callable[[np.random.Generator], Drawn], seed: int, *, is_real: bool) -> Row:
    x, y, truth = draw(np.random.default_rng(seed))
    row = {"truth": truth, **common.ours(x, y, time_limit=_LIMIT.value)}
    if y.ndim > 1 and len(x) <= 2 * x.shape[1]:
        return row
    rival = common.timed(five_fold_cca if y.ndim > 1 else five_fold_logistic, x, y)
    row |= {"rival": rival["estimate"], "rival_seconds": rival["seconds"]}
    if is_real and y.ndim > 1:
        latent = rival_process.ask("latentmi", x, y)
        row |= {"latentmi": latent["estimate"], "latentmi_seconds": latent["seconds"]}
    return row | ({"copula": debiased_copula(x, y)} if y.ndim > 1 else {})


def main() -> None:
    common.require_among(_CHOSEN.value, _PARTS)
    half = _HALF.value
    ledger = common.ledger(f"embeddings-{half}")
    for part in _CHOSEN.value:
        for task, draw in tasks(part, half):
            if _ONLY.value in task:
                seed = suites.task_seed(f"{half} {task}", common.SEED.value)
                key = {"part": part, "task": task, "seed": common.SEED.value}
                ledger.record(key, functools.partial(measure, draw, seed, is_real=part == "real"))
    table = ledger.table().assign(
        error=lambda t: (t.estimate - t.truth).abs() / t.truth,
        holds=lambda t: t.truth.between(t.low, t.high),
        width=lambda t: (t.high - t.low) / t.truth,
        time=lambda t: t.seconds / t.get("rival_seconds", np.nan),
    )
    figures = {"error": ["mean", "max"], "holds": ["sum", "count"], "width": "max"}
    print(table.groupby("part").agg(figures | {"time": ["median", "max"]}).round(3).to_string())


if __name__ == "__main__":
    common.run(main)
