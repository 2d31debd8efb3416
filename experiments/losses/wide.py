"""A wide code that must restore some useful columns, and others that give s away.

Beside the layer stand linear erasure with the same noise (LEACE: Belrose and others, 2023), and an
adversary. Fresh probes on new rows judge them.
"""

from __future__ import annotations

import warnings
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from scipy import stats
from sklearn.base import ClassifierMixin
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from experiments.harness.ledger import Row
from mienf_tf.layers import InformationBudget

NATS = 0.05
_ROWS, _BATCH, _EPOCHS, _NOISE, _TELLING = 4096, 256, 30, 0.5, 8


def draw(leak: str, classes: int, length: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """x, s and the target. The useful columns weigh most in it."""
    rows = 3 * _ROWS
    s = rng.integers(classes, size=rows).astype("int32") if classes else rng.normal(size=rows)
    useful, telling = rng.normal(size=(rows, min(length, 64))), rng.normal(size=(rows, _TELLING))
    if leak == "mean":
        shifts = rng.normal(size=(max(classes, 1), _TELLING))
        telling += shifts[s.astype(int)] if classes else np.outer(s, shifts)
    elif leak == "spread":
        telling *= (0.4 + s)[:, None]
    else:
        count = 3 if leak == "xor3" else 2
        signs = rng.choice([-1, 1], (rows, count))
        signs[:, 0] = (2 * s - 1) * signs[:, 1:].prod(axis=1)
        telling[:, :count] = 2 * signs + 0.3 * telling[:, :count]
    x = np.c_[useful, telling].astype("float32")
    return (
        x,
        s.astype("int32" if classes else "float32"),
        np.c_[useful, telling / 2].astype("float32"),
    )


def _classes_of(s: np.ndarray) -> np.ndarray:
    return s if s.dtype.kind == "i" else np.searchsorted(np.quantile(s, np.arange(1, 6) / 6), s)


def best_probe(code: np.ndarray, s: np.ndarray) -> float:
    """The most nats that a probe earns on new rows, mixed with the prior as suits it best."""
    label, half, found = _classes_of(s), len(s) // 2, [0.0]
    prior = np.bincount(label)[label[half:]] / len(label)
    probes: list[ClassifierMixin] = [
        LogisticRegression(C=0.05),
        QuadraticDiscriminantAnalysis(solver="eigen", shrinkage=0.3),
        MLPClassifier((64,), early_stopping=True, learning_rate_init=0.005, random_state=0),
    ]
    for probe in probes:
        with warnings.catch_warnings(action="ignore"):
            chances = probe.fit(code[:half], label[:half]).predict_proba(code[half:])
        ratios = chances[np.arange(len(chances)), label[half:]] / prior
        found += [float(np.log(w * ratios + 1 - w).mean()) for w in (0.2, 0.5, 0.8, 0.99)]
    return max(found)


def _by_budget(
    x: np.ndarray, s: np.ndarray, y: np.ndarray, length: int, by_fit: bool
) -> tuple[Any, Row]:
    rows, about = keras.Input(x.shape[1:]), keras.Input((), dtype=s.dtype.name)
    encoder, budget = keras.layers.Dense(length), InformationBudget(NATS, noise=_NOISE)
    model = keras.Model(
        [rows, about], keras.layers.Dense(y.shape[1])(budget(encoder(rows), about=about))
    )
    model.compile(keras.optimizers.Adam(5e-3), "mse")

    @tf.function
    def step(x: tf.Tensor, s: tf.Tensor, y: tf.Tensor) -> None:
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean((model([x, s], training=True) - y) ** 2) + sum(model.losses)
        model.optimizer.apply(tape.gradient(loss, model.trainable_weights), model.trainable_weights)

    if by_fit:
        model.fit([x[:_ROWS], s[:_ROWS]], y[:_ROWS], _BATCH, _EPOCHS, verbose=0)
    for epoch in range(0 if by_fit else _EPOCHS):
        budget.log.reset_state()
        for batch in np.random.default_rng(epoch).permutation(_ROWS).reshape(-1, _BATCH):
            step(x[batch], s[batch], y[batch])
    return np.array(budget(encoder(x))), {"logged": float(budget.log.result())}


def _by_erasure(x: np.ndarray, s: np.ndarray, y: np.ndarray, length: int) -> np.ndarray:
    """The best linear code of the columns that are left once their means no longer follow s."""
    terms = np.eye(s.max() + 1)[s] if s.dtype.kind == "i" else np.c_[s, np.ones(len(s))]
    white = (x - x[:_ROWS].mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(x[:_ROWS].T))).T
    axes, sizes, _ = np.linalg.svd(
        white[:_ROWS].T @ stats.zscore(terms[:_ROWS] + 1e-9 * x[:_ROWS, :1]) / _ROWS
    )
    kept = white @ axes[:, np.count_nonzero(sizes > 0.3) :]
    best = np.linalg.svd(kept[:_ROWS].T @ y[:_ROWS])[0]
    return np.tile(kept @ best, length)[:, :length] + _NOISE * np.random.default_rng(0).normal(
        size=(len(x), length)
    )


def _by_adversary(x: np.ndarray, s: np.ndarray, y: np.ndarray, length: int) -> np.ndarray:
    """By gradient reversal, with a weight of 1."""
    label, layers = _classes_of(s), keras.layers

    @tf.custom_gradient
    def reversed_gradient(code: tf.Tensor) -> Any:
        return tf.identity(code), lambda gradient: -gradient

    rows, encoder = (
        keras.Input(x.shape[1:]),
        keras.Sequential(
            [layers.Dense(length), layers.BatchNormalization(center=False, scale=False)]
        ),
    )
    code = layers.GaussianNoise(_NOISE)(encoder(rows))
    adversary = keras.Sequential(
        [
            layers.Lambda(reversed_gradient),
            layers.Dense(64, "relu"),
            layers.Dense(int(label.max()) + 1),
        ]
    )
    model = keras.Model(rows, [layers.Dense(y.shape[1])(code), adversary(code)])
    model.compile(
        keras.optimizers.Adam(5e-3), ["mse", keras.losses.SparseCategoricalCrossentropy(True)]
    )
    model.fit(x[:_ROWS], [y[:_ROWS], label[:_ROWS]], _BATCH, _EPOCHS, verbose=0)
    return np.array(encoder(x)) + _NOISE * np.random.default_rng(0).normal(size=(len(x), length))


def measure(method: str, leak: str, classes: int, length: int, by_fit: bool, seed: int) -> Row:
    keras.utils.set_random_seed(seed)
    x, s, y = draw(leak, classes, length, np.random.default_rng(seed))
    row: Row = {"logged": None}
    if method == "budget":
        with warnings.catch_warnings(action="ignore"):
            code, row = _by_budget(x, s, y, length, by_fit)
    else:
        code = (_by_erasure if method == "erasure" else _by_adversary)(x, s, y, length)
    terms = np.c_[code, np.ones(len(code))]
    errors = y[_ROWS:] - terms[_ROWS:] @ np.linalg.lstsq(terms[:_ROWS], y[:_ROWS])[0]
    score = 1 - errors.var(axis=0).sum() / y.var(axis=0).sum()
    return row | {"probe": best_probe(code[_ROWS:], s[_ROWS:]), "score": float(score)}
