"""The paper's own method: a Gaussian base, no closed-form start, and plain training."""

from __future__ import annotations

import dataclasses
import functools

import keras
import numpy as np
import tensorflow as tf

import mienf_tf
from experiments.harness import common
from mienf_tf import flows

#: The paper's names for its two estimators.
BASES = {"N-MIENF": "gaussian", "tridiag-N-MIENF": "tridiagonal"}
# The paper averages over the last 200 of its 2000 epochs.
_AVERAGED_SHARE = 0.1
_POINTS = 50
_WORTH_COMPILING = 10


@dataclasses.dataclass(frozen=True)
class Training:
    steps: int
    batch_rows: int
    first_rate: float
    last_rate: float

    @property
    def points(self) -> int:
        """How many points its learning curve has."""
        return min(_POINTS, self.steps)

    @property
    def stride(self) -> int:
        return self.steps // self.points


#: 2000 epochs of 10,000 rows.
PAPER = Training(steps=20_000, batch_rows=1024, first_rate=5e-4, last_rate=1e-5)


def _flow(shape: tuple[int, ...], seed: int) -> flows.Flow:
    return flows.Glow(seed=seed) if len(shape) > 1 else flows.RealNVP(seed=seed)


def _new_model(shape: tuple[int, ...], base: str, seed: int) -> mienf_tf.MIENF:
    model = mienf_tf.MIENF(
        _flow(shape, 2 * seed), _flow(shape, 2 * seed + 1), base, standardize=False
    )
    model.build({"x": (None, *shape), "y": (None, *shape)})
    return model


@functools.lru_cache(maxsize=2)
def _compiled(
    shape: tuple[int, ...], base: str, training: Training
) -> tuple[mienf_tf.MIENF, list[np.ndarray]]:
    """One model for all runs of an architecture, since compiling costs more than a short run."""
    with (common.strategy() or tf.distribute.get_strategy()).scope():
        model = _new_model(shape, base, 0)
        decay = training.last_rate / training.first_rate
        schedule = keras.optimizers.schedules.ExponentialDecay(
            training.first_rate, training.steps, decay
        )
        # Glow's gradients on thin data are so large that one norm for all would freeze the base.
        clipping = "clipnorm" if len(shape) > 1 else "global_clipnorm"
        optimizer = keras.optimizers.Adam(schedule, **{clipping: 100.0})
        model.compile(
            optimizer,
            run_eagerly=training.steps < _WORTH_COMPILING,
            steps_per_execution=training.stride,
        )
        model.optimizer.build(model.trainable_weights)
    return model, [variable.numpy() for variable in model.optimizer.variables]


def learning_curve(
    x: np.ndarray, y: np.ndarray, base: str, training: Training, seed: int
) -> np.ndarray:
    """Rows of (step, training loss, the base's closed-form MI, the training rows' mean PMI)."""
    model, fresh_optimizer = _compiled(x.shape[1:], base, training)
    model.set_weights(_new_model(x.shape[1:], base, seed).get_weights())
    model.optimizer.set_weights(fresh_optimizer)
    rng, size = np.random.default_rng(seed), training.batch_rows
    epochs = [rng.permutation(len(x)) for _ in range(-(-training.steps * size // len(x)))]
    order = np.concatenate(epochs)[: training.steps * size].reshape(-1, size)
    sides = tf.constant(x, tf.float64), tf.constant(y, tf.float64)
    batches = tf.data.Dataset.from_tensor_slices(order).map(
        lambda rows: (tf.gather(sides[0], rows), tf.gather(sides[1], rows))
    )
    points, stride, curve = training.points, training.stride, []

    def record(epoch: int, logs: dict[str, float]) -> None:
        curve.append(((epoch + 1) * stride, logs["loss"], model.mutual_information(), logs["mi"]))

    recorder = keras.callbacks.LambdaCallback(on_epoch_end=record)
    model.fit(batches, epochs=points, steps_per_epoch=stride, callbacks=[recorder], verbose=0)
    return np.array(curve)


def settled(curve: np.ndarray) -> np.ndarray:
    """The estimates that the paper averages."""
    return curve[-max(round(_AVERAGED_SHARE * len(curve)), 2) :, 2]


def estimate(x: np.ndarray, y: np.ndarray, base: str, training: Training, seed: int) -> float:
    return float(settled(learning_curve(x, y, base, training, seed)).mean())
