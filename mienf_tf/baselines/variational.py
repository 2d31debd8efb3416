"""Estimators that train a critic on a variational bound, and read it on rows it never saw."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from mienf_tf.baselines import bounds
from mienf_tf.baselines.arrays import in_float32, pair, seeded, standardised, train_until_stale

_WIDTH, _ROUND_STEPS = 128, 100
# When judging, each x meets this many wrong partners, to steady the exponential mean.
_SHIFTS = 16
_CONTRAST_ROWS = 128


class _Critic(keras.Model):
    """The paper's critic: convolutions for an image side, then dense layers on both sides."""

    def __init__(self, shapes: list[tuple[int, ...]], rng: np.random.Generator) -> None:
        super().__init__()

        def dense(units: int) -> keras.Layer:
            return keras.layers.Dense(units, kernel_initializer=seeded(rng))

        def trunk(shape: tuple[int, ...]) -> keras.Sequential:
            layers = [keras.Input(shape)]
            for _ in range(max(int(math.log2(min(shape[:2]))) - 2, 1) if len(shape) == 3 else 0):
                convolution = keras.layers.Conv2D(
                    16, 3, padding="same", kernel_initializer=seeded(rng)
                )
                layers += [
                    convolution,
                    keras.layers.MaxPool2D(2, padding="same"),
                    keras.layers.LeakyReLU(0.01),
                ]
            return keras.Sequential([*layers, keras.layers.Flatten(), dense(_WIDTH)])

        # A dense layer of a concatenation is the sum of one for each side, computed once a row.
        self.trunk_x, self.trunk_y = trunk(shapes[0]), trunk(shapes[1])
        leaky = keras.layers.LeakyReLU
        self.head = keras.Sequential(
            [keras.Input((_WIDTH,)), leaky(0.01), dense(_WIDTH), leaky(0.01), dense(1)]
        )

    def scores(self, x: tf.Tensor, y: tf.Tensor, shifts: int) -> tf.Tensor:
        """[1 + shifts, rows]: each x with its own y, and then with the ys that follow it."""
        rows = x.shape[0]
        partners = (np.arange(min(shifts, rows - 1) + 1)[:, None] + np.arange(rows)) % rows
        summed = self.trunk_x(x) + tf.gather(self.trunk_y(y), partners)
        return tf.reshape(self.head(tf.reshape(summed, [-1, _WIDTH])), partners.shape)


def _contrastive(paired: tf.Tensor, others: tf.Tensor) -> tf.Tensor:
    every = tf.concat([paired, others], axis=0)
    return tf.reduce_mean(paired - tf.reduce_logsumexp(every, axis=0)) + math.log(every.shape[0])


def _prepared(side: np.ndarray) -> np.ndarray:
    if side.ndim not in (3, 4):
        return standardised(side).astype(np.float32)
    images = (side - side.mean()) / (side.std() or 1.0)
    return images.reshape(*side.shape[:3], -1).astype(np.float32)


def _estimator(name: str, summary: str, bound: bounds.Bound) -> Callable[..., float]:
    contrastive = bound is _contrastive

    def estimate(
        x: Any,
        y: Any,
        *,
        seed: int = 0,
        steps: int = 5000,
        batch_size: int = _CONTRAST_ROWS if contrastive else 512,
        patience: int | None = 5,
    ) -> float:
        rng, (x, y) = np.random.default_rng(seed), map(_prepared, pair(x, y))
        order = rng.permutation(len(x))
        training, judged, tested = np.split(order, [len(x) * 3 // 5, len(x) * 4 // 5])
        if patience is None:
            training, tested = np.array_split(order, 2)
        with in_float32():
            critic = _Critic([x.shape[1:], y.shape[1:]], rng)
        optimizer = keras.optimizers.Adam(1e-3)
        optimizer.build(critic.trainable_weights)
        log_normaliser = tf.Variable(0.0, trainable=False)

        # XLA's convolutions are slower than TensorFlow's own on a CPU.
        @tf.function(jit_compile=x.ndim == y.ndim == 2, autograph=False)
        def step(x: tf.Tensor, y: tf.Tensor) -> None:
            with tf.GradientTape() as tape:
                scores = critic.scores(x, y, batch_size if contrastive else 2)
                if bound is bounds.donsker_varadhan:
                    # MINE divides by a running mean of exp T, to unbias its gradient.
                    now = tf.stop_gradient(
                        tf.reduce_mean(scores[0]) - bound(scores[:1], scores[1:])
                    )
                    mixed = tf.stack([log_normaliser + math.log(0.9), now + math.log(0.1)])
                    level = tf.reduce_logsumexp(mixed)
                    log_normaliser.assign(level)
                    loss = -bounds.nwj(scores[:1] - level, scores[1:] - level)
                else:
                    loss = -bound(scores[:1], scores[1:])
            gradients, _ = tf.clip_by_global_norm(
                tape.gradient(loss, critic.trainable_weights), 10.0
            )
            optimizer.apply(gradients, critic.trainable_weights)

        def train() -> None:
            for _ in range(min(_ROUND_STEPS, steps)):
                rows = rng.choice(training, min(batch_size, len(training)), replace=False)
                step(x[rows], y[rows])

        def value(rows: np.ndarray, shifts: int) -> float:
            pieces = np.array_split(rows, max(len(rows) // 500, 1))
            shifts = min(shifts, len(pieces[-1]) - 1)
            scores = tf.concat(
                [critic.scores(x[piece], y[piece], shifts) for piece in pieces], axis=1
            )
            return float(bound(scores[:1], scores[1:]))

        rounds = -(-steps // _ROUND_STEPS)
        train_until_stale(
            critic, train, lambda: value(judged, _SHIFTS * (1 + 3 * contrastive)), rounds, patience
        )
        return value(tested, 499)

    estimate.__name__ = estimate.__qualname__ = name
    estimate.__doc__ = f"""{summary}

    Trains on 60% of the rows, stops after `patience` rounds of 100 steps without gain on another
    20%, and reports the bound on the rest. With `patience=None` it takes all `steps` on half of
    the rows, as the paper does, and reports the bound on the other half.
    """
    return estimate


mine = _estimator("mine", "MINE: the Donsker–Varadhan bound.", bounds.donsker_varadhan)
nwj = _estimator("nwj", "The bound of Nguyen, Wainwright and Jordan.", bounds.nwj)
nishiyama = _estimator("nishiyama", "Nishiyama's bound from means and variances.", bounds.nishiyama)
infonce = _estimator(
    "infonce", "InfoNCE, which cannot exceed log 500 = 6.2 nats here.", _contrastive
)
