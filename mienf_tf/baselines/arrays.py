"""Input and stopping, shared by the baselines."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import keras
import numpy as np

from mienf_tf.data import limits
from mienf_tf.errors import InputError
from mienf_tf.training import feeding


def pair(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Checked float64 arrays, each with at least two axes."""
    batch = feeding.checked((x, y))
    if len(batch["x"]) < limits.MIN_ROWS:
        raise InputError(
            f"Too few rows: there are {len(batch['x'])}, and {limits.MIN_ROWS} are needed."
        )
    return batch["x"].numpy(), batch["y"].numpy()


def standardised(values: np.ndarray) -> np.ndarray:
    """Flat rows in which every column that varies has unit variance."""
    values = values.reshape(len(values), -1)
    varying = np.ptp(values, axis=0) > 0
    if not varying.any():
        raise InputError("A side is constant, so its MI with anything is 0.")
    values = values[:, varying]
    return (values - values.mean(axis=0)) / values.std(axis=0)


def train_until_stale(
    model: keras.Model,
    train: Callable[[], Any],
    judge: Callable[[], float],
    rounds: int,
    patience: int | None,
) -> None:
    """Trains in rounds and keeps the best-judged weights. With no `patience` it keeps the last."""
    best, weights, stale = -np.inf, model.get_weights(), 0
    for _ in range(rounds):
        train()
        if patience is None:
            continue
        score = judge()
        best, weights, stale = (
            (score, model.get_weights(), 0) if score > best else (best, weights, stale + 1)
        )
        if stale >= patience:
            break
    if patience is not None:
        model.set_weights(weights)


def seeded(rng: np.random.Generator) -> keras.initializers.Initializer:
    return keras.initializers.GlorotUniform(int(rng.integers(2**31)))


@contextlib.contextmanager
def in_float32() -> Iterator[None]:
    """For making layers that a global mixed-precision policy must not reach."""
    policy = keras.config.dtype_policy()
    keras.config.set_dtype_policy("float32")
    try:
        yield
    finally:
        keras.config.set_dtype_policy(policy)
