"""A small network that predicts one side from the other, by penalised maximum likelihood."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from scipy import optimize

from mienf_tf.families import product as blocks
from mienf_tf.flows._summary import network, weight_shapes
from mienf_tf.numerics import kernel
from mienf_tf.selection.folds import CrossValidation, Features
from mienf_tf.training.distribute import from_chief

_HIDDEN = (48, 24)
_MIN_ROWS = 300
# The widest source and target, with labels one-hot.
_MAX_INPUTS, _MAX_TARGETS = 400, 32
# Held-out rows are read after so many rounds, and so many readings in a row may fail to improve.
_STRIDE, _PATIENCE = 15, 6
_MAX_ROWS, _SCREENED_ROWS = 12_000, 3000
# Keeps the residuals' covariance invertible in float32, for targets of unit variance.
_NOISE_FLOOR = 1e-5
# The loss of weights that overflow.
_OVERFLOW = 1e10


class Stint(NamedTuple):
    """Rounds of L-BFGS under two penalties, which are divided by √rows."""

    #: On squared weights.
    decay: float
    #: On the norm of each input's weights, which drops idle columns.
    sparsity: float
    rounds: int
    has_spread: bool = False


def can_predict(cv: CrossValidation, source: Features, target: Features) -> bool:
    inputs, targets = (side.size + sum(side.levels) for side in (source, target))
    return (
        cv.rows / cv.design_effect >= _MIN_ROWS
        and inputs <= _MAX_INPUTS
        and targets <= _MAX_TARGETS
        and bool(np.ptp(target.values, axis=0).any())
    )


def _terms(outputs: tf.Tensor, numbers: tf.Tensor, hot: tf.Tensor, labels: tf.Tensor) -> Any:
    """Residuals in units of each row's spread, and the rest of each row's log-likelihood."""
    sizes = tf.stack([tf.shape(numbers)[1], tf.shape(hot)[1], 1])
    means, logits, log_spread = tf.split(outputs, sizes, axis=1, num=3)
    logits = tf.clip_by_value(logits, -30.0, 30.0)
    totals = tf.exp(logits) @ labels
    rest = tf.reduce_sum(logits * hot, axis=1) - tf.reduce_sum(tf.math.log(totals), axis=1)
    rest -= tf.cast(sizes[0], tf.float32) * log_spread[:, 0]
    return (numbers - means) * tf.exp(-log_spread), rest


@functools.cache
def _objective() -> Callable[..., Any]:
    """One graph for all shapes, so that it is traced once."""
    matrix = tf.TensorSpec([None, None])

    def objective(weights: Any, x: Any, target: Any, switches: Any, penalties: Any) -> Any:
        with tf.GradientTape() as tape:
            tape.watch(weights)
            errors, rest = _terms(network(x, weights) * switches, *target)
            rows, size = tf.cast(tf.shape(x)[0], tf.float32), tf.shape(errors)[1]
            noise = tf.matmul(errors, errors, transpose_a=True) / rows + _NOISE_FLOOR * tf.eye(size)
            loss = tf.linalg.slogdet(noise)[1] / 2 - tf.reduce_mean(rest)
            squares = [tf.reduce_sum(tf.square(w), axis=1) for w in weights[::2]]
            decay = tf.add_n([tf.reduce_sum(square) for square in squares[:-1]]) / 2
            sparsity = tf.reduce_sum(tf.sqrt(squares[0] + 1e-4))
            loss += penalties[0] * decay + penalties[1] * sparsity
        return loss, tf.concat([tf.reshape(g, [-1]) for g in tape.gradient(loss, weights)], 0)

    weights = [matrix] * (2 * len(_HIDDEN) + 3)
    return tf.function(objective, autograph=False).get_concrete_function(
        weights, matrix, [matrix] * 3, tf.TensorSpec([None]), tf.TensorSpec([2])
    )


class Regression:
    """Predicts the target's means and logits, and a log-spread that all its numbers share."""

    def __init__(self, cv: CrossValidation, source: Features, target: Features, fold: int) -> None:
        self.cv, self.held_out = cv, cv.fold == fold
        self.inputs, self.targets = kernel.one_hot(source), kernel.one_hot(target)
        self._size = target.size
        self._labels = np.repeat(np.eye(len(target.levels)), target.levels, axis=0)
        rng = cv.rng(13, fold)
        self.training = rng.permutation(np.flatnonzero(~self.held_out))[:_MAX_ROWS]
        self._shapes = weight_shapes([self.inputs.shape[1], *_HIDDEN, self.targets.shape[1] + 1])
        first = [rng.normal(size=shape) / math.sqrt(shape[0]) for shape in self._shapes]
        first[0] *= self._emphasis()[:, None]
        first[-1][:] = first[-2][:] = first[-3][:, -1] = 0
        self.flat = np.concatenate([weight.ravel() for weight in first])
        #: What was done to the first weights, so that another fold can repeat it.
        self.stints: tuple[Stint, ...] = ()
        #: The mean log-likelihood of the target on held-out rows.
        self.score = -math.inf

    @property
    def has_spread(self) -> bool:
        return any(stint.has_spread for stint in self.stints)

    def _emphasis(self) -> np.ndarray:
        """Columns that matter by themselves start large, or a ripple in one of many is missed."""
        size = self.inputs.shape[1]
        both = np.hstack([self.inputs, self.targets])[self.training[:_SCREENED_ROWS]]
        linked = blocks.links(both, self.cv.design_effect)[:size, size:].any(axis=1)
        return np.where(linked, math.sqrt(size / max(linked.sum(), 1)), 1.0)

    @property
    def weights(self) -> list[np.ndarray]:
        return self._unflattened(self.flat)

    def _unflattened(self, flat: np.ndarray) -> list[np.ndarray]:
        pieces = np.split(flat, np.cumsum([a * b for a, b in self._shapes])[:-1])
        return [piece.reshape(shape) for piece, shape in zip(pieces, self._shapes, strict=True)]

    def _target(self, rows: np.ndarray) -> list[tf.Tensor]:
        parts = [*np.split(self.targets[rows], [self._size], axis=1), self._labels]
        return [tf.cast(part, tf.float32) for part in parts]

    def after(self, stint: Stint, *, stops_early: bool = True) -> Regression:
        """A copy, trained further. L-BFGS magnifies rounding, so the chief's CPU decides."""
        path: list[np.ndarray] = []
        scores: list[float] = []

        def note(flat: np.ndarray) -> None:
            path.append(flat)
            if stops_early and len(path) % _STRIDE == 0:
                scores.append(self._held_out_score(flat))
                if len(scores) - np.argmax(scores) > _PATIENCE:
                    raise StopIteration

        limits = {"maxiter": stint.rounds, "ftol": 0.0}
        with tf.device("CPU"):
            loss = self._loss(stint)
            optimize.minimize(
                loss, self.flat, jac=True, method="L-BFGS-B", callback=note, options=limits
            )
        trained, settings = copy.copy(self), self.cv.settings
        rounds = _STRIDE * (1 + int(np.argmax(scores))) if scores else len(path)
        trained.flat = from_chief(settings.strategy, [self.flat, *path][rounds])
        trained.stints = (*self.stints, stint._replace(rounds=max(int(settings.agreed(rounds)), 1)))
        trained.score = settings.agreed(self._held_out_score(trained.flat))
        return trained

    def _loss(self, stint: Stint) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        switches = np.r_[np.ones(self.targets.shape[1]), stint.has_spread]
        penalties = np.array(stint[:2]) * math.sqrt(self.cv.design_effect / len(self.training))
        x, *options = (
            tf.cast(values, tf.float32)
            for values in (self.inputs[self.training], switches, penalties)
        )
        target = self._target(self.training)

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            weights = [tf.constant(w) for w in self._unflattened(flat.astype(np.float32))]
            with contextlib.suppress(tf.errors.InvalidArgumentError):  # a singular covariance
                value, gradient = (t.numpy() for t in _objective()(weights, x, target, *options))
                if np.isfinite(value) and np.isfinite(gradient).all():
                    return float(value), gradient.astype(float)
            return _OVERFLOW, 0 * flat

        return loss

    def _outputs(self, flat: np.ndarray, rows: np.ndarray | slice) -> tf.Tensor:
        return network(tf.constant(self.inputs[rows]), [*map(tf.constant, self._unflattened(flat))])

    def outputs(self) -> np.ndarray:
        return self._outputs(self.flat, slice(None)).numpy()

    def least_unexplained(self) -> float:
        """The share of variance left on held-out rows, in the number that is predicted best."""
        true, predicted = (v[self.held_out, : self._size] for v in (self.targets, self.outputs()))
        shares = np.var(true - predicted, axis=0) / np.maximum(np.var(true, axis=0), 1e-300)
        return float(shares.min(initial=1))

    def _terms_at(self, flat: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
        outputs = tf.cast(self._outputs(flat, rows), tf.float32)
        return [term.numpy().astype(float) for term in _terms(outputs, *self._target(rows))]

    def _noise(self, errors: np.ndarray) -> np.ndarray:
        return errors.T @ errors / len(errors) + _NOISE_FLOOR * np.eye(self._size)

    def held_out_log_prob(self) -> np.ndarray:
        """Row by row. Unlike `score`, it takes the noise's covariance from the training rows."""
        noise = self._noise(self._terms_at(self.flat, self.training)[0])
        errors, rest = self._terms_at(self.flat, self.held_out)
        distances = np.sum(errors * np.linalg.solve(noise, errors.T).T, axis=1)
        return rest - (distances + np.linalg.slogdet(2 * np.pi * noise)[1]) / 2

    def _held_out_score(self, flat: np.ndarray) -> float:
        errors, rest = self._terms_at(flat, self.held_out)
        if not np.isfinite(errors).all() or not np.isfinite(rest).all():
            return -_OVERFLOW
        return float(rest.mean() - np.linalg.slogdet(2 * np.pi * np.e * self._noise(errors))[1] / 2)
