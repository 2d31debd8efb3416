"""Keras's `compile`, `fit`, `evaluate` and `predict`, for a model that scores its own rows."""

from __future__ import annotations

import abc
import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from mienf_tf.errors import InputError
from mienf_tf.training import feeding, overfitting
from mienf_tf.training.distribute import DistributedModel, sum_replicas
from mienf_tf.training.feeding import Batch
from mienf_tf.training.precision import without_tf32

# Enough rows for any data-dependent start, and few enough to hold images.
START_ROWS = 10_000


class LikelihoodModel(DistributedModel):
    """Maximises a likelihood, and logs `loss` and `mi`."""

    #: Not zero once `start_from` has run.
    started: keras.Variable

    @abc.abstractmethod
    def _build_from(self, dataset: tf.data.Dataset) -> None:
        """Builds the model for these rows."""

    @abc.abstractmethod
    def _settle_on(self, dataset: tf.data.Dataset) -> None:
        """Brings what is kept outside the gradient up to date with the last weights."""

    @abc.abstractmethod
    def _check_on(self, dataset: tf.data.Dataset, *, held_out: bool = False) -> None:
        """Warns if the trained model is seen to be wrong."""

    @abc.abstractmethod
    def start_from(self, data: Any) -> None:
        """Takes starting values from the data."""

    @abc.abstractmethod
    def _sums(self, batch: Batch) -> tuple[tf.Tensor, list[Any]]:
        """The batch's summed loss, summed PMI and rows; and statistics for `absorb`."""

    @abc.abstractmethod
    def absorb(self, statistics: list[Any]) -> None:
        """Updates what is kept outside the gradient, from all replicas' statistics."""

    def compile(self, optimizer: Any = "adam", **kwargs: Any) -> None:
        """As in Keras, with no loss to name. Steps are XLA-compiled unless `jit_compile=False`."""
        if kwargs.get("loss") is not None or kwargs.get("metrics"):
            raise InputError("MIENF minimises its own likelihood and logs `mi`: pass no loss.")
        compiled = kwargs.pop("jit_compile", "auto") is not False and not kwargs.get("run_eagerly")
        with self.distribute_strategy.scope():
            super().compile(optimizer, jit_compile=False, **kwargs)
            # Keras would refuse XLA under op determinism, which XLA itself honours.
            self._jit_compile = compiled and not self._distributed
            self._tracker.unlock()  # a built model takes no new state otherwise
            self._loss_tracker = keras.metrics.Mean(name="loss", dtype="float64")
            self._mi_tracker = keras.metrics.Mean(name="mi", dtype="float64")
            if self.built:
                self._tracker.lock()
        self._compile_config.config["jit_compile"] = compiled
        # Collectives cannot be compiled, so under a strategy XLA takes the gradients alone.
        self._gradients = (
            tf.function(self._gradient_sums, jit_compile=True, autograph=False)
            if compiled and self._distributed
            else self._gradient_sums
        )

    def compile_from_config(self, config: dict[str, Any]) -> None:
        config = keras.saving.deserialize_keras_object(config)
        self.compile(**config)
        if self.built and self.trainable_weights:
            self.optimizer.build(self.trainable_weights)

    @property
    def metrics(self) -> list[keras.metrics.Metric]:
        return [self._loss_tracker, self._mi_tracker] if self.compiled else []

    def _gradient_sums(
        self, batch: Batch, scale: tf.Tensor
    ) -> tuple[tf.Tensor, list[Any], list[tf.Tensor]]:
        with tf.GradientTape() as tape:
            sums, statistics = self._sums(batch)
            loss = sums[0] * scale
        weights = [weight.value for weight in self.trainable_weights]
        return sums, statistics, tape.gradient(loss, weights)

    def _log(self, sums: tf.Tensor) -> dict[str, tf.Tensor]:
        for index, tracker in enumerate(self.metrics):
            tracker.update_state(tf.math.divide_no_nan(sums[index], sums[2]), sums[2])
        return {} if self._distributed else self.get_metrics_result()

    @tf.autograph.experimental.do_not_convert
    def train_step(self, data: Any) -> dict[str, tf.Tensor]:
        # An optimizer that scales the loss divides the gradients by as much.
        scale = tf.cast(self.optimizer.scale_loss(tf.ones(())), tf.float64)
        sums, statistics, gradients = self._gradients(feeding.as_batch(data), scale)
        rows, statistics = sum_replicas((sums[2], statistics))
        share = tf.math.divide_no_nan(tf.ones_like(rows), rows)
        self._apply([tf.convert_to_tensor(g) * tf.cast(share, g.dtype) for g in gradients])
        self.absorb(statistics)
        return self._log(sums)

    @tf.autograph.experimental.do_not_convert
    def test_step(self, data: Any) -> dict[str, tf.Tensor]:
        return self._log(self._sums(feeding.as_batch(data))[0])

    @tf.autograph.experimental.do_not_convert
    def predict_step(self, data: Any) -> tf.Tensor:
        return self.call(data)

    def _prepare(self, dataset: tf.data.Dataset, *, start: bool = False) -> tf.data.Dataset:
        """Builds the model in its strategy's scope and, before training, starts it."""
        if not self.built:
            with self.distribute_strategy.scope():
                self._build_from(dataset)
        if start and not self.started.numpy():
            self.start_from(feeding.resampled(feeding.first_rows(dataset, START_ROWS)))
            self._copy_weights_from_chief()
        if start and self.compiled and not self.optimizer.built and self.trainable_weights:
            with self.distribute_strategy.scope():
                self.optimizer.build(self.trainable_weights)
        return dataset

    def fit(
        self,
        x: Any = None,
        y: Any = None,
        batch_size: int | None = None,
        epochs: int = 1,
        *,
        validation_split: float = 0.0,
        validation_data: Any = None,
        validation_batch_size: int | None = None,
        shuffle: bool = True,
        sample_weight: Any = None,
        **kwargs: Any,
    ) -> keras.callbacks.History:
        """As in Keras, with batches of 256 rows by default. Logs `loss` and `mi`."""
        if validation_split and validation_data is None:
            x, validation_data = feeding.split_off(x, y, sample_weight, validation_split)
            y = sample_weight = None
        if validation_data is not None:
            rows = validation_batch_size or batch_size
            validation_data = feeding.as_dataset(validation_data, batch_size=rows)
        dataset = feeding.as_dataset(x, y, sample_weight, batch_size, shuffle)
        dataset = self._prepare(dataset, start=True)
        with without_tf32():
            history = super().fit(
                dataset, epochs=epochs, validation_data=validation_data, shuffle=False, **kwargs
            )
            if history.epoch:
                self._settle_on(dataset)
                if validation_data is not None:
                    self._check_on(validation_data, held_out=True)
                else:
                    self._check_on(dataset)
                    weights = sum(math.prod(each.shape) for each in self.trainable_weights)
                    rows = feeding.count_rows(dataset, math.ceil(weights / overfitting.NOTABLE))
                    overfitting.warn_if_unchecked(history.history, weights, rows)
        return history

    def evaluate(
        self,
        x: Any = None,
        y: Any = None,
        batch_size: int | None = None,
        *,
        sample_weight: Any = None,
        **kwargs: Any,
    ) -> Any:
        """As in Keras: [loss, mi], or a dict of them with `return_dict`."""
        if not self.compiled:
            self.compile()
        dataset = feeding.as_dataset(x, y, sample_weight, batch_size)
        with without_tf32():
            return super().evaluate(self._prepare(dataset), **kwargs)

    def predict(self, x: Any, batch_size: int | None = None, **kwargs: Any) -> np.ndarray:
        """As in Keras: the PMI of each row."""
        dataset = feeding.as_dataset(x, batch_size=batch_size or 1024)
        with without_tf32():
            return super().predict(self._prepare(dataset), **kwargs)

    def train_on_batch(
        self,
        x: Any,
        y: Any = None,
        sample_weight: Any = None,
        class_weight: Any = None,
        return_dict: bool = False,
    ) -> Any:
        """As in Keras. The first call takes starting values from its batch."""
        if class_weight is not None:
            raise InputError("MIENF has no classes to weigh: pass sample_weight.")
        batch = feeding.checked(x, y, sample_weight)
        self._prepare(tf.data.Dataset.from_tensors(batch), start=True)
        with without_tf32():
            return super().train_on_batch(batch, return_dict=return_dict)

    def test_on_batch(
        self, x: Any, y: Any = None, sample_weight: Any = None, return_dict: bool = False
    ) -> Any:
        batch = feeding.checked(x, y, sample_weight)
        self._prepare(tf.data.Dataset.from_tensors(batch))
        with without_tf32():
            return super().test_on_batch(batch, return_dict=return_dict)

    def predict_on_batch(self, x: Any) -> np.ndarray:
        with without_tf32():
            return self.call(feeding.checked(x)).numpy()
