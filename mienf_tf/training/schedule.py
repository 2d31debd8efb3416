"""Brief training by Keras's `fit`, stopped early and resumable at any check."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator

import keras
import numpy as np
import tensorflow as tf

from mienf_tf.options import Stream
from mienf_tf.training import trainer
from mienf_tf.training.precision import without_tf32
from mienf_tf.training.trainer import CALL_STEPS

# After this many checks without gain the rate falls to a third, and the third time training ends.
_PATIENCE, _SLOWDOWNS = 3, 3
_WARM_CHECKS = 3
_GAIN = 5e-4
# Training that still gained this many nats over its last quarter was cut short.
_STILL_LEARNING = 0.03
# Of all the networks that train side by side.
_JUDGING_ROWS = 5120
_SECONDS_BETWEEN_SAVES = 1.0


@dataclasses.dataclass(frozen=True)
class Plan:
    """At most `steps` batches of `batch_rows`, with held-out rows read every `check_steps`."""

    name: str
    steps: int
    rate: float
    seed: int
    batch_rows: int = 256
    check_steps: int = CALL_STEPS
    #: Whether the held-out loss may stall for a sixth of the steps, as a noisy one does.
    is_patient: bool = False

    @property
    def checks(self) -> int:
        return self.steps // self.check_steps + 1


@dataclasses.dataclass(frozen=True)
class Job:
    """`training` and `judging` list row numbers, with a line for each of several networks."""

    objective: keras.Layer
    data: dict[str, np.ndarray]
    training: np.ndarray
    judging: np.ndarray
    plan: Plan

    def first_state(self) -> np.ndarray:
        return _Progress.first(trainer.flat_weights(self.objective), self.plan.checks)


@dataclasses.dataclass(frozen=True)
class Outcome:
    """Rows of (step, training loss, held-out loss), and "diverged", "not_converged" or None."""

    curve: np.ndarray
    trouble: str | None


class _Progress:
    """All that a training needs to go on, as views of one flat array: the stored format."""

    def __init__(self, flat: np.ndarray, checks: int) -> None:
        self.flat = flat
        self.losses = flat[: 2 * checks].reshape(checks, 2)
        self.counts = flat[2 * checks : 2 * checks + 3]  # checks done, checks stalled, slowdowns
        vectors = flat[2 * checks + 3 :].reshape(5, -1)
        self.best, self.state = vectors[0], vectors[1:]

    @staticmethod
    def first(weights: np.ndarray, checks: int) -> np.ndarray:
        """The best weights and their average start as the weights, and Adam's moments at 0."""
        return np.r_[np.zeros(2 * checks + 3), np.outer([1, 1, 0, 0, 1], weights).ravel()]

    @property
    def done(self) -> int:
        return int(self.counts[0])

    @property
    def is_over(self) -> bool:
        return self.done >= len(self.losses) or self.counts[2] >= _SLOWDOWNS

    def record(
        self, training_loss: float, held_out_loss: float, patience: float = _PATIENCE
    ) -> None:
        lowest = np.nan_to_num(self.losses[: self.done, 1], nan=np.inf, posinf=np.inf).min()
        self.losses[self.done] = training_loss, held_out_loss
        if held_out_loss < lowest:
            self.best[:] = self.state[-1]
        stalled = 0 if held_out_loss < lowest - _GAIN else self.counts[1] + 1
        self.counts[:2] = self.done + 1, stalled
        if stalled >= patience or not np.isfinite(held_out_loss):
            self.counts[1:] = 0, self.counts[2] + 1
            self.state[[0, -1]] = self.best


class _Checks(keras.callbacks.Callback):
    """After each epoch: keeps the best weights, slows down or stops, and saves."""

    def __init__(
        self,
        progress: _Progress,
        plan: Plan,
        show: Callable[[str], None],
        save: Callable[[np.ndarray], None],
    ) -> None:
        super().__init__()
        self._progress, self._plan, self._show, self._save = progress, plan, show, save
        self._saved = time.monotonic()

    def on_epoch_end(self, epoch: int, logs: dict[str, float]) -> None:
        progress = self._progress
        progress.state[:] = self.model.state
        patience = max(_PATIENCE, self._plan.checks // 6) if self._plan.is_patient else _PATIENCE
        progress.record(logs["loss"], logs["val_loss"], patience)
        self.model.state, self.model.stop_training = progress.state, progress.is_over
        step = epoch * self._plan.check_steps
        self._show(f"Training {self._plan.name}: step {step}, loss {logs['val_loss']:.3f}")
        if time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
            self._save(progress.flat)
            self._saved = time.monotonic()


@contextlib.contextmanager
def _unfiltered_tracebacks() -> Iterator[None]:
    """TensorFlow's filter wraps every op, which slows tracing by a tenth."""
    was_on = tf.debugging.is_traceback_filtering_enabled()
    tf.debugging.disable_traceback_filtering()
    try:
        yield
    finally:
        if was_on:
            tf.debugging.enable_traceback_filtering()


@without_tf32()
@_unfiltered_tracebacks()
def run(
    job: Job,
    state: np.ndarray,
    strategy: tf.distribute.Strategy | None,
    show: Callable[[str], None],
    save: Callable[[np.ndarray], None],
) -> Outcome:
    """Leaves the objective at the weights that did best on the held-out rows, maybe its first."""
    plan, progress = job.plan, _Progress(state.copy(), job.plan.checks)
    replicas = strategy.num_replicas_in_sync if strategy else 1
    batch_rows = -(-plan.batch_rows // replicas) * replicas

    def element(rows: np.ndarray, rates: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
        wrapped = np.take(rows, range(CALL_STEPS * batch_rows), axis=-1, mode="wrap")
        batches = np.moveaxis(wrapped.reshape(*rows.shape[:-1], CALL_STEPS, batch_rows), -2, 0)
        return batches.astype(np.int32), rates.astype(np.float32), np.array(count, np.int32)

    def epochs() -> Iterator[tuple[np.ndarray, ...]]:
        passes = -(-plan.check_steps * batch_rows // job.training.shape[-1])
        for _ in itertools.count():  # read one at a time, so each sees the latest progress
            rng = np.random.default_rng([plan.seed, Stream.BATCHES, progress.done])
            order = np.concatenate([rng.permuted(job.training, axis=-1) for _ in range(passes)], -1)
            at = progress.done - 1 + np.arange(1, CALL_STEPS + 1) / plan.check_steps
            # A slow start, since a model may begin near an optimum, and a soft landing.
            shape = np.minimum(at / _WARM_CHECKS, 1) * np.minimum(3 * (1 - at / plan.checks), 1)
            yield element(order, plan.rate * shape / 3 ** progress.counts[2], plan.check_steps)

    if not progress.is_over:
        judging = job.judging[..., :: -(-job.judging.size // _JUDGING_ROWS)]
        judged = element(judging, np.zeros(CALL_STEPS), -(-judging.shape[-1] // batch_rows))
        model = trainer.trainer_for(job.objective, strategy)
        model.take_on(job.objective, job.data, judged)
        model.state = progress.state
        try:
            if not progress.done:
                progress.losses[0], progress.counts[0] = float(model.held_out_loss()), 1
            model.fit(
                _unprefetched(epochs, judged),
                epochs=plan.checks,
                initial_epoch=progress.done,
                steps_per_epoch=1,
                shuffle=False,
                callbacks=[_Checks(progress, plan, show, save)],
                verbose=0,
            )
        finally:
            model.release()
        save(progress.flat)
    trainer.assign_flat(job.objective, progress.best)
    losses = progress.losses[: progress.done]
    curve = np.column_stack([plan.check_steps * np.arange(progress.done), losses])
    return Outcome(curve, trouble(losses[:, 1], out_of_steps=progress.done == plan.checks))


def _unprefetched(
    elements: Callable[[], Iterator[tuple[np.ndarray, ...]]], like: tuple[np.ndarray, ...]
) -> tf.data.Dataset:
    options = tf.data.Options()
    options.autotune.enabled = False
    options.experimental_optimization.apply_default_optimizations = False
    options.experimental_optimization.inject_prefetch = False
    signature = tuple(tf.TensorSpec(array.shape, array.dtype) for array in like)
    return tf.data.Dataset.from_generator(elements, output_signature=signature).with_options(
        options
    )


def trouble(held_out: np.ndarray, *, out_of_steps: bool) -> str | None:
    if not np.isfinite(held_out[-1]):
        return "diverged"
    late_gain = np.nanmin(held_out[: 1 + 3 * len(held_out) // 4]) - np.nanmin(held_out)
    return "not_converged" if out_of_steps and late_gain > _STILL_LEARNING else None
