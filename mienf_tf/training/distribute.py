"""Keras's training loop made exact under tf.distribute.

Stock Keras averages the loss on each replica, clips before the all-reduce, turns XLA off, and
fails outright with several workers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from mienf_tf.training.workers import from_chief, has_workers

_SUM = tf.distribute.ReduceOp.SUM


class DistributedModel(keras.Model):
    """A model whose steps give the same update on any number of replicas."""

    @property
    def _distributed(self) -> bool:
        return self._distribute_strategy is not None

    def _maybe_symbolic_build(self, iterator: Any = None, data_batch: Any = None) -> None:
        """The model is built from real rows before the loop starts."""

    def _make_function(self, step_function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        if not self._distributed:
            return super()._make_function(step_function)

        def one_step(data: Any) -> dict[str, tf.Tensor]:
            self.distribute_strategy.run(step_function, args=(data,))
            return self.get_metrics_result()

        step = (
            one_step
            if self.run_eagerly
            else tf.function(one_step, reduce_retracing=True, autograph=False)
        )

        def steps(iterator: Iterator[Any]) -> dict[str, tf.Tensor]:
            logs = step(next(iterator))
            for _, data in zip(range(self.steps_per_execution - 1), iterator, strict=False):
                logs = step(data)
            return logs

        return steps

    def _apply(self, gradients: list[tf.Tensor]) -> None:
        """Applies the sum of all replicas' gradients."""
        optimizer = self.optimizer
        if optimizer.global_clipnorm:  # Keras cannot take one norm over two precisions
            gradients = [tf.cast(gradient, tf.float32) for gradient in gradients]
        if self._distributed and (
            optimizer.clipnorm or optimizer.global_clipnorm or optimizer.clipvalue
        ):
            # Clip the sum, then hand each replica its share: the optimizer sums once more.
            replicas = self.distribute_strategy.num_replicas_in_sync
            gradients = [g / replicas for g in optimizer._clip_gradients(sum_replicas(gradients))]
        if gradients:
            optimizer.apply(gradients, self.trainable_weights)

    def _copy_weights_from_chief(self) -> None:
        """Makes data-dependent starts agree where workers saw different rows."""
        if has_workers(self.distribute_strategy):
            weights = self.get_weights()
            flat = from_chief(self.distribute_strategy, np.concatenate(weights, axis=None))
            pieces = np.split(flat, np.cumsum([weight.size for weight in weights])[:-1])
            self.set_weights([p.reshape(w.shape) for p, w in zip(pieces, weights, strict=True)])


def sum_replicas(values: Any) -> Any:
    """Sums a structure of tensors over the replicas. With no strategy it is the identity."""
    if not tf.distribute.has_strategy() or not tf.nest.flatten(values):
        return values
    context = tf.distribute.get_replica_context()
    flat = tf.nest.flatten(values)
    # Collectives pack their tensors into one, so each dtype travels on its own.
    for dtype in sorted({value.dtype.name for value in flat}):
        places = [index for index, value in enumerate(flat) if value.dtype.name == dtype]
        totals = context.all_reduce(_SUM, [flat[index] for index in places])
        for index, total in zip(places, totals, strict=True):
            flat[index] = total
    return tf.nest.pack_sequence_as(values, flat)
