"""Brief training with early stopping, resumable at any check."""

from __future__ import annotations

import dataclasses
import time

import numpy as np
import tensorflow as tf

from mienf_tf.model import MIENF
from mienf_tf.settings import Settings
from mienf_tf.training import trainer as steps
from mienf_tf.training.checkpoints import digest
from mienf_tf.training.distribute import from_chief
from mienf_tf.training.trainer import CALL_STEPS, State

_BATCH_ROWS = 256
# After this many checks without gain the rate falls to a third, and the third time training ends.
_PATIENCE, _SLOWDOWNS = 3, 3
_GAIN = 5e-4
# Training that still gained this many nats over its last quarter was cut short.
_STILL_LEARNING = 0.03
_JUDGING_ROWS = 5120
_SECONDS_BETWEEN_SAVES = 1.0


@dataclasses.dataclass(frozen=True)
class Outcome:
    """Rows of (step, training loss, held-out loss), and "diverged", "not_converged" or None."""

    curve: np.ndarray
    trouble: str | None


class _Run:
    """All that a training needs to go on, as views of one flat array."""

    def __init__(self, flat: np.ndarray, checks: int) -> None:
        self.flat = flat
        self.losses = flat[: 2 * checks].reshape(checks, 2)
        self.counts = flat[2 * checks : 2 * checks + 3]  # checks done, checks stalled, slowdowns
        self.best, *rest = np.split(flat[2 * checks + 3 :], 5)
        self.state = State(*rest)

    @classmethod
    def fresh(cls, weights: np.ndarray, checks: int) -> _Run:
        zeros = np.zeros_like(weights)
        return cls(np.r_[np.zeros(2 * checks + 3), weights, weights, zeros, zeros, weights], checks)


def train(
    model: MIENF,
    data: dict[str, np.ndarray],
    held_out: np.ndarray,
    settings: Settings,
    *,
    key: str,
    rate: float,
) -> Outcome:
    """Leaves a built model at the weights that did best on the held-out rows, maybe its first."""
    compiled = steps.steps_for(model, settings.strategy)
    fixed = [tf.constant(weight.numpy()) for weight in model.non_trainable_weights]
    replicas = settings.strategy.num_replicas_in_sync if settings.strategy else 1
    batch_rows = -(-_BATCH_ROWS // replicas) * replicas
    training, judging = np.flatnonzero(~held_out), np.flatnonzero(held_out)
    judging = judging[:: -(-len(judging) // _JUDGING_ROWS)]

    def batches(rows: np.ndarray) -> dict[str, tf.Tensor]:
        rows = np.resize(rows, (CALL_STEPS, batch_rows))
        return {name: tf.constant(values[rows]) for name, values in data.items()}

    def call(
        state: State, rows: dict[str, tf.Tensor], rates: np.ndarray, count: int
    ) -> tuple[State, float]:
        state = State(*map(tf.constant, state))
        state, losses = compiled.run(state, fixed, rows, tf.constant(rates), tf.constant(count))
        return state, float(losses.numpy()[:count].mean())

    judged = batches(judging)

    def held_out_loss(weights: np.ndarray) -> float:
        count = -(-len(judging) // batch_rows)
        return call(run.state._replace(weights=weights), judged, np.zeros(CALL_STEPS), count)[1]

    # Blocks of a product share their names, and differ in their rows.
    file_key = key + digest(np.round(values[:4], 2) + 0.0 for values in data.values())
    checks = settings.effort.steps // CALL_STEPS + 1
    run = _Run.fresh(steps.flat_weights(model), checks)
    stored = settings.checkpoints.load(file_key, len(run.flat)) if settings.checkpoints else None
    run = _Run(from_chief(settings.strategy, run.flat if stored is None else stored).copy(), checks)
    if not run.counts[0]:
        run.losses[0], run.counts[0] = held_out_loss(run.best), 1
    saved = time.monotonic()
    while (done := int(run.counts[0])) < checks and run.counts[2] < _SLOWDOWNS:
        rng = np.random.default_rng([settings.seed, 5, done])
        epochs = -(-CALL_STEPS * batch_rows // len(training))
        order = np.concatenate([rng.permutation(training) for _ in range(epochs)])
        step = (done - 1) * CALL_STEPS + np.arange(1, CALL_STEPS + 1)
        # A slow start, since the model begins near an optimum, and a soft landing.
        shape = np.minimum(step / 300, 1) * np.minimum(3 * (1 - step / (checks * CALL_STEPS)), 1)
        state, loss = call(run.state, batches(order), rate * shape / 3 ** run.counts[2], CALL_STEPS)
        for kept, new in zip(run.state, state, strict=True):
            kept[:] = new.numpy()
        _record(run, loss, held_out_loss(run.state.average))
        settings.progress(f"Training {key}: step {step[-1]}, loss {run.losses[done, 1]:.3f}")
        if settings.checkpoints and time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
            settings.checkpoints.save(file_key, run.flat)
            saved = time.monotonic()
    if settings.checkpoints:
        settings.checkpoints.save(file_key, run.flat)
    steps.assign_flat(model, run.best)
    losses = run.losses[:done]
    curve = np.column_stack([CALL_STEPS * np.arange(done), losses])
    return Outcome(curve, _trouble(losses[:, 1], out_of_steps=done == checks))


def _record(run: _Run, training_loss: float, held_out_loss: float) -> None:
    done = int(run.counts[0])
    lowest = np.nan_to_num(run.losses[:done, 1], nan=np.inf, posinf=np.inf).min()
    run.losses[done] = training_loss, held_out_loss
    if held_out_loss < lowest:
        run.best[:] = run.state.average
    run.counts[:2] = done + 1, 0 if held_out_loss < lowest - _GAIN else run.counts[1] + 1
    if run.counts[1] >= _PATIENCE or not np.isfinite(held_out_loss):
        run.counts[1:] = 0, run.counts[2] + 1
        run.state.weights[:] = run.state.average[:] = run.best


def _trouble(held_out: np.ndarray, *, out_of_steps: bool) -> str | None:
    if not np.isfinite(held_out[-1]):
        return "diverged"
    late_gain = np.nanmin(held_out[: 1 + 3 * len(held_out) // 4]) - np.nanmin(held_out)
    return "not_converged" if out_of_steps and late_gain > _STILL_LEARNING else None
