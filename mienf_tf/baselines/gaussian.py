"""Estimators that end in the Gaussian formula."""

from __future__ import annotations

from typing import Any

import keras
import numpy as np
import tensorflow as tf
from scipy import special

from mienf_tf.baselines.arrays import pair, seeded, standardised, train_until_stale
from mienf_tf.numerics.cca import canonical
from mienf_tf.numerics.scatter import principal

_PARTS, _HIDDEN, _BATCH_ROWS, _ROUND_STEPS = 8, 64, 256, 100


def cca(x: Any, y: Any, *, seed: int = 0) -> float:
    """−½ Σ log(1 − ρ²) over the canonical correlations: MIENF with linear flows."""
    x, y = (side @ principal(side)[1] for side in map(standardised, pair(x, y)))
    return float(canonical(x, y).pair_mi.sum())


def dine_gaussian(x: Any, y: Any, *, seed: int = 0, steps: int = 3000) -> float:
    """DINE-Gaussian (Duong and Nguyen, 2023): each side is made Gaussian on its own, then `cca`."""
    rng = np.random.default_rng(seed)
    return cca(*(_gaussianised(standardised(side), steps, rng) for side in pair(x, y)))


class _Autoregressive(keras.Model):
    """Each coordinate as a mixture of Gaussians, given the coordinates before it."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        super().__init__(name="autoregressive")
        last_seen = np.arange(_HIDDEN) % max(size - 1, 1)
        self._into = tf.constant(np.arange(size)[:, None] <= last_seen, tf.float32)
        self._out = tf.constant(last_seen[:, None] < np.arange(size).repeat(3 * _PARTS), tf.float32)
        start = np.tile(
            np.r_[np.zeros(_PARTS), np.linspace(-1.5, 1.5, _PARTS), np.full(_PARTS, -0.7)], size
        )
        self.first = self.add_weight(shape=self._into.shape, initializer=seeded(rng))
        self.offset = self.add_weight(shape=(_HIDDEN,), initializer="zeros")
        self.second = self.add_weight(shape=self._out.shape, initializer="zeros")
        self.bias = self.add_weight(
            shape=start.shape, initializer=keras.initializers.Constant(start)
        )

    def call(self, rows: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Each coordinate's log-density and distribution function."""
        hidden = tf.nn.elu(rows @ (self.first * self._into) + self.offset)
        raw = tf.reshape(
            hidden @ (self.second * self._out) + self.bias, [-1, rows.shape[1], 3, _PARTS]
        )
        logits, loc, log_scale = tf.unstack(raw, axis=2)
        log_shares, z = tf.nn.log_softmax(logits), (rows[..., None] - loc) * tf.exp(-log_scale)
        below = tf.reduce_sum(tf.exp(log_shares) * tf.math.erfc(-z / 2**0.5) / 2, axis=-1)
        return tf.reduce_logsumexp(log_shares - log_scale - z**2 / 2, axis=-1), below


def _gaussianised(values: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
    rows = values.astype(np.float32)
    judged, training = np.split(rng.permutation(rows), [len(rows) // 5])
    model, optimizer = _Autoregressive(rows.shape[1], rng), keras.optimizers.Adam(5e-3)
    optimizer.build(model.trainable_weights)

    @tf.function(jit_compile=True)
    def step(batch: tf.Tensor) -> None:
        with tf.GradientTape() as tape:
            loss = -tf.reduce_mean(model(batch)[0])
        optimizer.apply(tape.gradient(loss, model.trainable_weights), model.trainable_weights)

    def train() -> None:
        for batch in training[rng.integers(len(training), size=(_ROUND_STEPS, _BATCH_ROWS))]:
            step(batch)

    train_until_stale(
        model, train, lambda: float(np.mean(model(judged)[0])), -(-steps // _ROUND_STEPS), 4
    )
    return special.ndtri(np.clip(np.asarray(model(rows)[1], float), 1e-6, 1 - 1e-6))
