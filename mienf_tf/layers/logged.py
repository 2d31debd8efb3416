"""What both layers share: their state, and the log of their MI with its warning."""

from __future__ import annotations

import warnings
import weakref
from typing import Any

import keras
import tensorflow as tf


class _Log(keras.metrics.Metric):
    """The mean MI of an epoch's rows, and the means of what tells whether to trust it.

    A compiled step cannot warn, so the warning comes when Keras reads the epoch's result.
    """

    def __init__(self, layer: Logged, name: str, signs: int) -> None:
        super().__init__(name=name, dtype="float32")
        self.sums = self.add_variable((2 + signs,), "zeros", name="sums")
        self._layer, self._has_warned = weakref.ref(layer), False

    def update_state(self, values: list[tf.Tensor], weight: tf.Tensor) -> None:
        self.sums.assign_add(tf.stop_gradient(tf.stack([1.0, *values])) * weight)

    def load_own_variables(self, store: Any) -> None:
        """An epoch's sums mean nothing later, and earlier formats had fewer."""

    def result(self) -> tf.Tensor:
        means, layer = tf.math.divide_no_nan(self.sums[1:], self.sums[0]), self._layer()
        assert layer is not None
        mi = layer.reported(means, self.sums[0])
        is_due = tf.executing_eagerly() and not self._has_warned and self.sums[0] > 0
        if is_due and (doubt := layer.doubt(float(mi), *means.numpy().tolist()[1:])):
            self._has_warned = True
            warnings.warn(f"{layer.name}: {doubt}", stacklevel=2)
        return mi


class Stateful(keras.layers.Layer):
    """A layer with no trainable weights, which works in float32 under any policy."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)

    def new_state(self, name: str, shape: tuple[int, ...] = (), first: str = "zeros") -> Any:
        """All replicas work on the same rows, and so agree on it."""
        return self.add_weight(
            shape,
            first,
            "float32",
            trainable=False,
            autocast=False,
            aggregation="only_first_replica",
            name=name,
        )


class Running(Stateful):
    """Running statistics inside a layer. At their first values, they leave its output as it is."""

    seen: Any

    def blend(self, rows: tf.Tensor, decay: tf.Tensor | float, *pairs: tuple[Any, Any]) -> None:
        """Moves each state to its mean with a batch's value. What was `seen` first decays."""
        seen = decay * self.seen + rows
        self.seen.assign(seen)
        for state, new in pairs:
            state.assign_add(tf.stop_gradient(tf.math.divide_no_nan(rows, seen) * (new - state)))

    def load_own_variables(self, store: Any) -> None:
        if len(store.keys()):  # models of format 4 have none
            super().load_own_variables(store)


class Logged(Stateful):
    def __init__(self, log_as: str, signs: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.log = _Log(self, log_as, signs)

    def learns(self, training: bool | None) -> bool:
        """As in `BatchNormalization`: only if it is told to train, and is not frozen."""
        return bool(training) and self.trainable

    def reported(self, means: tf.Tensor, weight: tf.Tensor) -> tf.Tensor:
        """The MI to show, from an epoch's means of what was logged, and its rows' total weight."""
        return means[0]

    def doubt(self, mi: float, *signs: float) -> str | None:
        """A warning, from the same means."""
        raise NotImplementedError

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"log_as": self.log.name}
