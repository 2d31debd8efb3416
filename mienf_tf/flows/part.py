"""What flows and bases share as Keras layers: weights from arrays, and plain configs."""

from __future__ import annotations

from typing import Any, ClassVar, Self, TypeVar

import keras
import numpy as np
import numpy.typing as npt
import tensorflow as tf

from mienf_tf.training import memory

_Class = TypeVar("_Class", bound=type)


def stored(cls: _Class) -> _Class:
    """Registers a class as `mienf_tf>Name`. Saved models hold that name, so it never changes."""
    return keras.saving.register_keras_serializable(package="mienf_tf")(cls)


class Part(keras.layers.Layer):
    """A flow or a base. It sets its own dtype, so a global mixed-precision policy leaves it be."""

    #: The constructor's arguments, each kept in an attribute of the same name.
    options: ClassVar[tuple[str, ...]] = ()
    default_dtype: ClassVar[str] = "float64"

    def __init__(
        self, *, dtype: Any = None, name: str | None = None, trainable: bool = True
    ) -> None:
        memory.grow_as_needed()
        super().__init__(
            dtype=dtype or self.default_dtype, name=name, trainable=trainable, autocast=False
        )
        self._start = np.array({})  # boxed, or Keras would track the dict as state

    def started_at(self, **values: npt.ArrayLike) -> Self:
        """Replaces the first values of the named weights. Call it before the layer is built."""
        self._start.item().update(values)
        return self

    def new_weight(self, name: str, value: npt.ArrayLike, *, trainable: bool = True) -> Any:
        """Adds a weight that starts at `value`."""
        first = np.asarray(self._start.item().pop(name, value), self.variable_dtype)
        return add_weight(self, name, first, trainable=trainable)

    def get_config(self) -> dict[str, Any]:
        config = {"name": self.name, "dtype": self.variable_dtype, "trainable": self.trainable}
        chosen = {option: getattr(self, option) for option in self.options}
        return config | keras.saving.serialize_keras_object(chosen)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**keras.saving.deserialize_keras_object(config))


def read(weight: Any) -> tf.Tensor:
    """A weight's value as a tensor. TFP silently freezes a Keras variable that it is handed."""
    return tf.convert_to_tensor(weight.value)


def add_weight(layer: keras.Layer, name: str, first: np.ndarray, *, trainable: bool) -> Any:
    # TensorFlow builds and keeps a kernel for each distinct scope name, which is slow and leaks.
    with tf.name_scope("mienf_tf/"):
        return layer.add_weight(
            name=name,
            shape=first.shape,
            initializer=lambda shape, dtype: tf.constant(first),
            trainable=trainable,
            autocast=False,
        )
