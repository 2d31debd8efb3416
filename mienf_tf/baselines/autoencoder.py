"""The paper's convolutional autoencoder, followed by weighted Kozachenko–Leonenko."""

from __future__ import annotations

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import layers

from mienf_tf.baselines.arrays import in_float32, pair, seeded, train_until_stale
from mienf_tf.baselines.neighbours import wkl
from mienf_tf.errors import InputError

_ROUND_STEPS = 100


def autoencoder_wkl(
    x: Any,
    y: Any,
    *,
    seed: int = 0,
    code_size: int = 4,
    steps: int = 2000,
    batch_size: int = 128,
    rate: float = 3e-3,
) -> float:
    """Compresses square images whose side is a power of two, each with its own autoencoder."""
    rng = np.random.default_rng(seed)
    return wkl(*(codes(side, code_size, steps, batch_size, rate, rng) for side in pair(x, y)))


def _networks(
    size: int, channels: int, code_size: int, rng: np.random.Generator
) -> tuple[keras.Model, keras.Model]:
    def block(filters: int) -> list[keras.Layer]:
        convolution = layers.Conv2D(filters, 3, padding="same", kernel_initializer=seeded(rng))
        return [convolution, layers.BatchNormalization(momentum=0.9), layers.LeakyReLU(0.2)]

    widths = [4] + [8] * (int(math.log2(size)) - 1)
    down = [layer for width in widths for layer in (*block(width), layers.MaxPool2D(2))]
    # One upsampling for each pooling, so that the output has the input's size.
    up = [layer for width in widths[::-1] for layer in (layers.UpSampling2D(2), *block(width))]
    code = layers.Dense(code_size, "tanh", kernel_initializer=seeded(rng))
    opening = [
        layers.Dense(8, kernel_initializer=seeded(rng)),
        layers.LeakyReLU(0.2),
        layers.Reshape((1, 1, 8)),
    ]
    return (
        keras.Sequential([keras.Input((size, size, channels)), *down, layers.Flatten(), code]),
        keras.Sequential([keras.Input((code_size,)), *opening, *up, *block(channels)]),
    )


def codes(
    side: np.ndarray,
    code_size: int,
    steps: int,
    batch_size: int,
    rate: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Trains on half of the images, by mean absolute error, and encodes them all."""
    size = side.shape[1]
    if side.ndim not in (3, 4) or side.shape[2] != size or size < 4 or size & (size - 1):
        raise InputError(f"Expected square images of 4, 8, 16, … pixels, not {side.shape[1:]}.")
    images = (
        ((side - side.min()) / (np.ptp(side) or 1.0))
        .reshape(*side.shape[:3], -1)
        .astype(np.float32)
    )
    with in_float32():
        encoder, decoder = _networks(size, images.shape[-1], code_size, rng)
        model = keras.Sequential([encoder, decoder])
    optimizer = keras.optimizers.Adam(rate)
    optimizer.build(model.trainable_weights)
    training, others = np.array_split(rng.permutation(images), 2)

    @tf.function(autograph=False)
    def step(batch: tf.Tensor) -> None:
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean(tf.abs(model(batch, training=True) - batch))
        optimizer.apply(tape.gradient(loss, model.trainable_weights), model.trainable_weights)

    def train() -> None:
        for _ in range(min(_ROUND_STEPS, steps)):
            step(training[rng.choice(len(training), min(batch_size, len(training)), replace=False)])

    def fidelity() -> float:
        return -float(np.mean(np.abs(model(others[:500]) - others[:500])))

    rounds = -(-steps // _ROUND_STEPS)
    train_until_stale(model, train, fidelity, rounds, patience=rounds)
    return np.concatenate(
        [encoder(part) for part in np.array_split(images, 1 + len(images) // 1000)]
    )
