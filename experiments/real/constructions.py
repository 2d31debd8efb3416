"""Six ways to get a known answer from real data."""

from __future__ import annotations

import dataclasses
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from sklearn import ensemble, linear_model, model_selection, neural_network
from sklearn.exceptions import ConvergenceWarning

from experiments.real.items import Items
from experiments.real.task import Side, Task

PLANTING_ROWS, _RAREST_CLASS = 20_000, 10


def design_of(x: Side) -> np.ndarray:
    """Numbers for a stock learner: standardised columns with words one-hot, or scaled items."""
    if isinstance(x, pd.DataFrame):
        values = pd.get_dummies(x).to_numpy(float)
        return np.clip((values - values.mean(axis=0)) / (values.std(axis=0) + 1e-9), -6, 6)
    values = x.reshape(len(x), -1).astype(np.float32)
    return (values - values.mean(axis=0)) / values.std() / 2


def _fitted(model: Any, x: np.ndarray, y: np.ndarray) -> Any:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return model.fit(x, y)


def _plant(learner: str, rows: int, *, classes: bool) -> Any:
    """Regularised, since an overfitted plant is noise that nobody can learn."""
    kind, leaf = "Classifier" if classes else "Regressor", max(rows // 100, 20)
    if learner == "line":
        return linear_model.LogisticRegression(C=0.1) if classes else linear_model.Ridge(10.0)
    if learner == "boosted":
        return getattr(ensemble, f"HistGradientBoosting{kind}")(
            max_iter=60, max_depth=4, min_samples_leaf=leaf, early_stopping=False, random_state=0
        )
    if learner == "forest":
        return getattr(ensemble, f"RandomForest{kind}")(
            60, min_samples_leaf=leaf, max_features=0.5, random_state=0
        )
    return getattr(neural_network, f"MLP{kind}")(
        hidden_layer_sizes=(32,),
        alpha=1.0,
        early_stopping=True,
        learning_rate_init=3e-3,
        random_state=0,
    )


class Plant:
    """A model fitted to the real target of the rows `seen`. It draws y for any of the real rows."""

    def __init__(
        self, x: pd.DataFrame, y: pd.Series, seen: np.ndarray, *, learner: str, classes: bool
    ) -> None:
        self._x, self._noise, design = x, 0.0, design_of(x)
        model = _plant(learner, len(seen), classes=classes)
        if classes:
            chances = _fitted(model, design[seen], pd.factorize(y)[0][seen]).predict_proba(design)
            self._predicted = chances
            self.truth = stats.entropy(chances.mean(axis=0)) - stats.entropy(chances, axis=1).mean()
            return
        target = stats.norm.ppf(stats.rankdata(y) / (len(y) + 1))
        self._predicted = mean = _fitted(model, design[seen], target[seen]).predict(design)
        self._noise = noise = max(np.std(target - mean), 0.25)
        grid, step = np.linspace(mean.min() - 7 * noise, mean.max() + 7 * noise, 500, retstep=True)
        density = np.array([stats.norm.pdf(point, mean, noise).mean() for point in grid])
        self.truth = step * special.entr(density).sum() - stats.norm(0, noise).entropy()

    def draw(self, chosen: np.ndarray, rng: np.random.Generator) -> Task:
        if self._noise:
            drawn = self._predicted[chosen] + self._noise * rng.normal(size=len(chosen))
        else:
            below = self._predicted[chosen].cumsum(axis=1)[:, :-1] < rng.random((len(chosen), 1))
            drawn = np.char.add("class ", below.sum(axis=1).astype(str))
        return Task(self._x.iloc[chosen].reset_index(drop=True), drawn, float(self.truth))


class CountPlant(Plant):
    """Draws Poisson counts, whose log-rate is the fitted mean plus log(`rate`)."""

    def __init__(
        self, x: pd.DataFrame, y: pd.Series, seen: np.ndarray, *, learner: str, rate: float
    ) -> None:
        super().__init__(x, y, seen, learner=learner, classes=False)
        self._rates = rate * np.exp(self._predicted.clip(-3, 3))
        counts = np.arange(stats.poisson.isf(1e-12, self._rates.max()) + 1)
        chances = stats.poisson.pmf(counts, self._rates[:, None])
        self.truth = stats.entropy(chances.mean(axis=0)) - stats.entropy(chances, axis=1).mean()

    def draw(self, chosen: np.ndarray, rng: np.random.Generator) -> Task:
        rows = self._x.iloc[chosen].reset_index(drop=True)
        return Task(rows, rng.poisson(self._rates[chosen]), float(self.truth))


def planted(
    x: pd.DataFrame,
    y: pd.Series,
    rng: np.random.Generator,
    *,
    learner: str,
    classes: bool,
    rows: int,
) -> Task:
    """Fits a model to the real target, and draws y from it for a sample of the real rows."""
    order = rng.permutation(len(x))
    plant = Plant(x, y, order[:PLANTING_ROWS], learner=learner, classes=classes)
    return plant.draw(order[:rows], rng)


def floor(x: Side, y: Any, rng: np.random.Generator, *, rows: int) -> Task:
    """H(y) less the five-fold log-loss of the best of two stock classifiers and their average."""
    chosen = rng.permutation(len(x))[:rows]
    codes = pd.factorize(np.asarray(y)[chosen])[0]
    chosen = chosen[np.bincount(codes)[codes] >= _RAREST_CLASS]
    x = x.iloc[chosen].reset_index(drop=True) if isinstance(x, pd.DataFrame) else x[chosen]
    codes, design, start = pd.factorize(np.asarray(y)[chosen])[0], design_of(x), time.perf_counter()
    flexible = (
        ensemble.HistGradientBoostingClassifier(early_stopping=True, random_state=0)
        if isinstance(x, pd.DataFrame)
        else neural_network.MLPClassifier(early_stopping=True, random_state=0)
    )
    line = linear_model.LogisticRegression(C=1.0 if isinstance(x, pd.DataFrame) else 0.05)
    chances = np.empty((2, len(codes)))
    for seen, held in model_selection.StratifiedKFold(5).split(design, codes):
        for of_model, model in zip(chances, (flexible, line), strict=True):
            predicted = _fitted(model, design[seen], codes[seen]).predict_proba(design[held])
            of_model[held] = predicted[np.arange(len(held)), codes[held]]
    shares = np.bincount(codes)[codes] / len(codes)
    gains = np.log(np.maximum([*chances, chances.mean(axis=0)], 1e-9) / shares)
    best = gains[np.argmax(gains.mean(axis=1))]
    return Task(
        x,
        np.char.add("class ", codes.astype(str)),
        floor=float(best.mean()),
        floor_stderr=float(stats.sem(best)),
        floor_seconds=time.perf_counter() - start,
    )


def paired_by_class(
    items: Items,
    rng: np.random.Generator,
    *,
    classes: Sequence[int],
    rows: int,
    redrawn: float = 0.0,
    abreast: int = 1,
) -> Task:
    """Two items of one class, from disjoint pools; `abreast` such pairs stand side by side.

    The truth is that of the classes, which is right if an item gives its class away. `floor`
    is the share of one item's class entropy that classifiers prove.
    """
    pools = [np.array_split(rng.permutation(np.flatnonzero(items.labels == c)), 2) for c in classes]
    count = len(classes)

    def dealt(labels: np.ndarray, side: int) -> np.ndarray:
        chosen = np.empty(labels.shape, int)
        for label, pool in enumerate(pools):
            wanted = np.count_nonzero(labels == label)
            chosen[labels == label] = rng.permutation(np.resize(pool[side], wanted))
        return np.concatenate(list(items.values[chosen]), axis=-1)

    first = rng.integers(count, size=(abreast, rows))
    second = np.where(
        rng.random(first.shape) < redrawn, rng.integers(count, size=first.shape), first
    )
    truth = np.log(count) - stats.entropy((1 - redrawn) * np.eye(count)[0] + redrawn / count)
    among = np.isin(items.labels, classes)
    proven = floor(items.values[among], items.labels[among], rng, rows=4000).floor
    entropy = stats.entropy(np.unique(items.labels[among], return_counts=True)[1])
    return Task(dealt(first, 0), dealt(second, 1), abreast * float(truth), proven / entropy)


def noisy_layer(
    items: Items, rng: np.random.Generator, *, units: int, noise: float, rows: int
) -> Task:
    """A trained classifier's last hidden layer plus noise, whose density is a sum over items."""
    design = design_of(items.values)
    network = neural_network.MLPClassifier((64, units), "tanh", max_iter=15, random_state=0)
    _fitted(network, design[:PLANTING_ROWS], items.labels[:PLANTING_ROWS])
    for kernel, bias in zip(network.coefs_[:2], network.intercepts_, strict=False):
        design = np.tanh(design @ kernel + bias)
    chosen = rng.permutation(len(design))[:rows]
    noisy = design[chosen] + noise * rng.normal(size=(len(chosen), units))
    return Task(items.values[chosen], noisy, channel_mi(design, noise, rng))


def channel_mi(activations: np.ndarray, noise: float, rng: np.random.Generator) -> float:
    """I(T; T + noise) for T drawn from these rows, by Monte Carlo."""
    centres, terms = activations / noise, []
    offsets = np.sum(centres**2, axis=1) / 2
    for _ in range(150):
        drawn_centres = centres[rng.integers(len(centres), size=200)]
        y = drawn_centres + rng.normal(size=drawn_centres.shape)
        logs = y @ centres.T - offsets
        terms.append(
            np.sum(drawn_centres * (y - drawn_centres / 2), axis=1)
            - special.logsumexp(logs, axis=1)
        )
    return float(np.mean(terms) + np.log(len(centres)))


def pair(table: pd.DataFrame, rng: np.random.Generator, *, shuffled: bool, rows: int) -> Task:
    """Two columns in the file's order or in another. Both get the same evenly spaced rows."""
    kept = table.dropna().iloc[:: -(-len(table) // rows)]
    kept = kept.iloc[rng.permutation(len(kept))] if shuffled else kept
    return Task(kept.iloc[:, :1], kept.iloc[:, 1:])


def unrelated(task: Task, rng: np.random.Generator) -> Task:
    """The same sides, paired at random."""
    order = rng.permutation(len(task.y))
    y = task.y.iloc[order] if isinstance(task.y, pd.DataFrame) else task.y[order]
    return dataclasses.replace(task, y=y, truth=0.0)
