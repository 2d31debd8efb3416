"""Gradient steps as one XLA loop over a flat vector of weights, shared by equal architectures."""

from __future__ import annotations

import collections
import json
import re
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from mienf_tf.model import MIENF

# Batches in one call of the compiled loop.
CALL_STEPS = 100
_MOMENTUM, _MEMORY, _AVERAGING = 0.9, 0.995, 0.98
_GRADIENT_LIMIT = 10.0
_CACHED_ARCHITECTURES = 16


class State(NamedTuple):
    """Adam's state, with a running average of the weights."""

    weights: Any
    momentum: Any
    power: Any
    average: Any


def flat_weights(model: MIENF) -> np.ndarray:
    return np.concatenate([w.numpy() for w in model.trainable_weights], axis=None, dtype=np.float64)


def assign_flat(model: MIENF, flat: np.ndarray) -> None:
    cuts = np.cumsum([np.prod(weight.shape, dtype=int) for weight in model.trainable_weights])
    for weight, piece in zip(model.trainable_weights, np.split(flat, cuts[:-1]), strict=True):
        weight.assign(piece.reshape(weight.shape).astype(weight.dtype))


class Steps:
    """Takes all weights as arguments, so it serves any model of its template's architecture.

    A call takes `CALL_STEPS` batches and a rate for each, and runs the first `count`. It returns
    the new state and each step's loss. With zero rates it evaluates, which saves a second
    compilation.
    """

    def __init__(self, template: MIENF, strategy: tf.distribute.Strategy | None) -> None:
        self._template, self._strategy = template, strategy
        self._compiled_gradient = tf.function(self._gradient, jit_compile=True, autograph=False)
        # Collectives cannot be compiled, so under a strategy XLA takes the gradients alone.
        self.run = tf.function(self._loop, jit_compile=strategy is None, autograph=False)

    def _gradient(self, flat: tf.Tensor, fixed: list[tf.Tensor], batch: Any) -> tf.Tensor:
        """The mean loss followed by its gradient."""
        model = self._template
        sizes = [int(np.prod(weight.shape)) for weight in model.trainable_weights]
        values = [
            tf.cast(tf.reshape(piece, weight.shape), weight.dtype)
            for piece, weight in zip(tf.split(flat, sizes), model.trainable_weights, strict=True)
        ]
        weights = [*model.trainable_weights, *model.non_trainable_weights]
        with keras.StatelessScope(list(zip(weights, [*values, *fixed], strict=True))):
            loss = -tf.reduce_mean(model.log_prob(batch))
        return tf.concat([loss[None], tf.gradients(loss, flat)[0]], axis=0)

    def _mean_gradient(self, flat: tf.Tensor, fixed: list[tf.Tensor], batch: Any) -> tf.Tensor:
        if self._strategy is None:
            return self._gradient(flat, fixed, batch)
        replicas = self._strategy.num_replicas_in_sync

        @tf.autograph.experimental.do_not_convert
        def own_share() -> tf.Tensor:
            replica = tf.distribute.get_replica_context().replica_id_in_sync_group
            shard = {k: tf.stack(tf.split(v, replicas))[replica] for k, v in batch.items()}
            return self._compiled_gradient(flat, fixed, shard)

        return self._strategy.reduce("SUM", self._strategy.run(own_share), axis=None) / replicas

    def _loop(
        self, state: State, fixed: list[tf.Tensor], batches: Any, rates: tf.Tensor, count: tf.Tensor
    ) -> tuple[State, tf.Tensor]:
        def step(index: tf.Tensor, state: State, losses: tf.Tensor) -> tuple[Any, ...]:
            batch = {name: tf.gather(values, index) for name, values in batches.items()}
            loss, gradient = tf.split(self._mean_gradient(state.weights, fixed, batch), [1, -1])
            norm = tf.norm(gradient)
            clipped = gradient * tf.minimum(_GRADIENT_LIMIT / norm, 1.0)
            gradient = tf.where(tf.math.is_finite(norm), clipped, 0.0)
            momentum = _MOMENTUM * state.momentum + (1 - _MOMENTUM) * gradient
            power = _MEMORY * state.power + (1 - _MEMORY) * tf.square(gradient)
            weights = state.weights - tf.gather(rates, index) * momentum / (tf.sqrt(power) + 1e-8)
            average = _AVERAGING * state.average + (1 - _AVERAGING) * weights
            losses = tf.where(tf.range(CALL_STEPS) == index, loss, losses)
            return index + 1, State(weights, momentum, power, average), losses

        start = (0, state, tf.zeros(CALL_STEPS, tf.float64))
        _, state, losses = tf.while_loop(
            lambda i, *_: i < count, step, start, parallel_iterations=1
        )
        return state, losses


_cache: collections.OrderedDict[tuple[str, int], Steps] = collections.OrderedDict()


def architecture(layer: keras.layers.Layer) -> str:
    """A layer's config without what has no bearing on its arithmetic: names and seeds."""
    config = json.dumps(keras.saving.serialize_keras_object(layer), default=list)
    return re.sub(r'"(name|seed|shared_object_id)": ("[^"]*"|\d+)', "", config)


def steps_for(model: MIENF, strategy: tf.distribute.Strategy | None) -> Steps:
    """Compiled steps for a built model, from the cache if its architecture was seen lately."""
    kinds = [id(type(layer)) for layer in model._flatten_layers()]
    key = (architecture(model) + repr((kinds, [w.shape for w in model.weights])), id(strategy))
    if key not in _cache:
        _cache[key] = Steps(model, strategy)
    _cache.move_to_end(key)
    while len(_cache) > _CACHED_ARCHITECTURES:
        _cache.popitem(last=False)
    return _cache[key]
