"""A Keras model that trains any layer of one architecture, so that each is compiled once."""

from __future__ import annotations

import collections
import json
import math
import re
import types
from typing import Any

import keras
import numpy as np
import tensorflow as tf

#: The most batches in one call of the compiled step.
CALL_STEPS = 100
_GRADIENT_LIMIT = 10.0
_CACHED_ARCHITECTURES = 16
# Rows are padded to a power of two, so that samples of like size share their compiled code.
_FEWEST_PADDED_ROWS = 2048
# Far enough on that Adam's correction of its start is over: schedules warm up by themselves.
_LATE_STEP = 100_000


def flat_weights(layer: keras.Layer) -> np.ndarray:
    return np.concatenate([w.numpy() for w in layer.trainable_weights], axis=None, dtype=np.float64)


def assign_flat(layer: keras.Layer, flat: np.ndarray) -> None:
    cuts = np.cumsum([math.prod(weight.shape) for weight in layer.trainable_weights])
    for weight, piece in zip(layer.trainable_weights, np.split(flat, cuts[:-1]), strict=True):
        weight.assign(piece.reshape(weight.shape).astype(weight.dtype))


class Trainer(keras.Model):
    """Holds an objective's trainable weights as one vector, which `fit` trains with Adam.

    An objective is a layer whose `loss_and_penalty(batch)` gives a mean loss and a penalty. One
    element of `fit`'s data is the row numbers of `CALL_STEPS` batches, their rates, and how many
    to run.
    """

    def __init__(self, template: keras.Layer, strategy: tf.distribute.Strategy | None) -> None:
        super().__init__(name="trainer")
        # Boxed, or Keras would track the template's weights as this model's own.
        self._box = types.SimpleNamespace(template=template, strategy=strategy, job=None)
        dtype = max(weight.dtype for weight in template.trainable_weights)
        shape = flat_weights(template).shape
        self.flat = self.add_weight(shape, "zeros", dtype, name="flat", autocast=False)
        adam = keras.optimizers.Adam(beta_2=0.995, epsilon=1e-8, use_ema=True, ema_momentum=0.98)
        self.compile(adam, jit_compile=False, auto_scale_loss=False)
        self.optimizer.build([self.flat])
        self.built = True
        self._compiled_gradient = tf.function(self._gradient, jit_compile=True, autograph=False)
        # Collectives cannot be compiled, so under a strategy XLA takes the gradients alone.
        self.steps = tf.function(self._steps, jit_compile=strategy is None, autograph=False)

    @property
    def _state(self) -> list[Any]:
        slots = {variable.name.split("_")[-1]: variable for variable in self.optimizer.variables}
        return [self.flat, slots["momentum"], slots["velocity"], slots["average"]]

    @property
    def state(self) -> np.ndarray:
        """The weights, Adam's two moments and the weights' running average, one a row."""
        return np.array([variable.numpy() for variable in self._state])

    @state.setter
    def state(self, state: np.ndarray) -> None:
        self.optimizer.iterations.assign(_LATE_STEP)
        for variable, values in zip(self._state, state, strict=True):
            variable.assign(values.astype(variable.dtype))

    def take_on(self, objective: keras.Layer, data: dict[str, np.ndarray], judged: Any) -> None:
        """Sets what the next `fit` works on. `judged` is an element of held-out rows."""

        def padded(values: np.ndarray) -> tf.Tensor:
            rows = max(1 << (len(values) - 1).bit_length(), _FEWEST_PADDED_ROWS)
            return tf.pad(values, [(0, rows - len(values))] + [(0, 0)] * (values.ndim - 1))

        fixed = [tf.constant(weight.numpy()) for weight in objective.non_trainable_weights]
        tensors = {name: padded(values) for name, values in data.items()}
        self._box.job = fixed, tensors, [*map(tf.constant, judged)]

    def release(self) -> None:
        self._box.job = None

    def make_train_function(self, force: bool = False) -> None:
        """The step spreads its own gradients, so it runs outside any replica."""
        self.train_function = lambda iterator: self.train_step(next(iterator))

    def train_step(self, data: Any) -> dict[str, tf.Tensor]:
        fixed, tensors, _ = self._box.job
        loss = self.steps(fixed, tensors, *data, tf.constant(True))
        return {"loss": loss, "val_loss": self.held_out_loss()}

    def held_out_loss(self) -> tf.Tensor:
        """Of the averaged weights. It shares the step's code, which saves a compilation."""
        fixed, tensors, judged = self._box.job
        return self.steps(fixed, tensors, *judged, tf.constant(False))

    def _gradient(
        self, flat: tf.Tensor, fixed: Any, data: Any, rows: tf.Tensor, learn: Any
    ) -> tf.Tensor:
        """The mean loss, followed by its gradient with the penalty's if it is to `learn`."""
        objective = self._box.template
        trainable = objective.trainable_weights
        with tf.GradientTape() as tape:
            tape.watch(flat)
            pieces = tf.split(flat, [math.prod(weight.shape) for weight in trainable])
            values = [
                tf.cast(tf.reshape(piece, weight.shape), weight.dtype)
                for piece, weight in zip(pieces, trainable, strict=True)
            ]
            weights = [*trainable, *objective.non_trainable_weights]
            with keras.StatelessScope(list(zip(weights, [*values, *fixed], strict=True))):
                loss, penalty = objective.loss_and_penalty(
                    {k: tf.gather(v, rows) for k, v in data.items()}
                )
            total = loss + penalty
        gradient = tf.cond(learn, lambda: tape.gradient(total, flat), lambda: tf.zeros_like(flat))
        return tf.concat([tf.cast(loss[None], flat.dtype), gradient], axis=0)

    def _mean_gradient(
        self, flat: tf.Tensor, fixed: Any, data: Any, rows: tf.Tensor, learn: Any
    ) -> tf.Tensor:
        strategy = self._box.strategy
        if strategy is None:
            return self._gradient(flat, fixed, data, rows, learn)
        replicas = strategy.num_replicas_in_sync

        @tf.autograph.experimental.do_not_convert
        def replicas_share() -> tf.Tensor:
            replica = tf.distribute.get_replica_context().replica_id_in_sync_group
            shard = tf.stack(tf.split(rows, replicas, axis=-1))[replica]
            return self._compiled_gradient(flat, fixed, data, shard, learn)

        return strategy.reduce("SUM", strategy.run(replicas_share), axis=None) / replicas

    def _steps(
        self, fixed: Any, data: Any, rows: tf.Tensor, rates: tf.Tensor, count: Any, learn: Any
    ) -> tf.Tensor:
        def update(gradient: tf.Tensor, rate: tf.Tensor) -> bool:
            norm = tf.norm(gradient)
            clipped = gradient * tf.minimum(_GRADIENT_LIMIT / norm, 1.0)
            self.optimizer.learning_rate.assign(rate)
            self.optimizer.apply([tf.where(tf.math.is_finite(norm), clipped, 0.0)], [self.flat])
            return True

        def step(index: tf.Tensor, total: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            weights = tf.where(learn, self.flat.value, self._state[-1].value)
            found = self._mean_gradient(weights, fixed, data, tf.gather(rows, index), learn)
            tf.cond(learn, lambda: update(found[1:], tf.gather(rates, index)), lambda: True)
            return index + 1, total + found[0]

        start = 0, tf.zeros((), self.flat.dtype)
        total = tf.while_loop(lambda i, _: i < count, step, start, parallel_iterations=1)[1]
        return total / tf.cast(count, total.dtype)


_cache: collections.OrderedDict[tuple[str, int], Trainer] = collections.OrderedDict()


def architecture(layer: keras.layers.Layer) -> str:
    """A layer's config without what has no bearing on its arithmetic: names and seeds."""
    config = json.dumps(keras.saving.serialize_keras_object(layer), default=list)
    return re.sub(r'"(name|seed|shared_object_id)": ("[^"]*"|\d+)', "", config)


def trainer_for(objective: keras.Layer, strategy: tf.distribute.Strategy | None) -> Trainer:
    """A trainer for a built objective, from the cache if its architecture was seen lately."""
    kinds = [id(type(layer)) for layer in objective._flatten_layers()]
    shapes = [weight.shape for weight in objective.weights]
    device = (tf.zeros(1) + 1).device  # its variables stay where they were made
    key = (architecture(objective) + repr((kinds, shapes, device)), id(strategy))
    if key not in _cache:
        _cache[key] = Trainer(objective, strategy)
    _cache.move_to_end(key)
    while len(_cache) > _CACHED_ARCHITECTURES:
        _cache.popitem(last=False)
    return _cache[key]
