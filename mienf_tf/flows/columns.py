"""The first flow of a fitted model: raw columns to numbers followed by label codes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import stored


def with_one_hot(x: tf.Tensor, levels: Sequence[int]) -> tf.Tensor:
    """Rows with their last columns, which are codes of so many `levels`, written one-hot."""
    first = x.shape[-1] - len(levels)
    hot = [
        tf.one_hot(tf.cast(x[:, first + index], tf.int32), count, dtype=x.dtype)
        for index, count in enumerate(levels)
    ]
    return tf.concat([x[:, :first], *hot], axis=-1)


@stored
class Columns(Flow):
    """Keeps the columns `numbers`, then adds one code for each entry of `labels`.

    A label is `[column, values]`, and its code is the place of the row's value among them. Any
    other value gets the next code. `fills` lists `[column, fill]` for columns that are numbers
    and labels at once, such as a zero-inflated one: a labelled value is replaced by `fill`.
    """

    options = ("numbers", "labels", "fills")

    def __init__(
        self,
        numbers: Sequence[int],
        labels: Sequence[Sequence[Any]] = (),
        fills: Sequence[Sequence[Any]] = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.numbers = [int(column) for column in numbers]
        self.labels: list[list[Any]] = [
            [int(column), [float(v) for v in values]] for column, values in labels
        ]
        self.fills: list[list[Any]] = [[int(column), float(fill)] for column, fill in fills]

    @property
    def latent_size(self) -> int:
        return len(self.numbers) + len(self.labels)

    def count_unknown(self, x: np.ndarray) -> int:
        """How many raw rows hold a label that is not among the known values."""
        codes = self.transform(x)[0].numpy()[:, len(self.numbers) :]
        unknown = [
            -1 if c in self.numbers or not values else len(values) for c, values in self.labels
        ]
        return int(np.any(codes == unknown, axis=1).sum())

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x = tf.cast(x, tf.float64)
        numbers = tf.gather(x, tf.constant(list(self.numbers), tf.int32), axis=-1)
        codes, fills = [], {column: fill for column, fill in self.fills}
        for column, values in self.labels:
            if not values:
                codes.append(0 * x[:, column, None])
                continue
            # Compared in float32 where that tells them apart, so either precision can be fed.
            levels = tf.constant(list(values), tf.float64)
            apart = len(set(map(tf.float32.as_numpy_dtype, values))) == len(values)
            dtype = tf.float32 if apart and column not in fills else tf.float64
            matches = tf.cast(x[:, column, None], dtype) == tf.cast(levels, dtype)
            found = tf.reduce_any(matches, axis=-1, keepdims=True)
            place = tf.argmax(tf.cast(matches, tf.int32), axis=-1)[:, None]
            codes.append(tf.where(found, tf.cast(place, tf.float64), float(len(values))))
            if column in fills:
                here = tf.constant([number == column for number in self.numbers])
                numbers = tf.where(found & here, tf.constant(fills[column], tf.float64), numbers)
        return tf.concat([numbers, *codes], axis=-1), for_each_row(0.0, x)


@stored
class OneHot(Flow):
    """Writes the label codes that end a row, which have `levels` values each, one-hot."""

    options = ("levels",)

    def __init__(self, levels: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.levels = [int(count) for count in levels]

    @property
    def latent_size(self) -> int:
        return self.size - len(self.levels) + sum(self.levels)

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        x = tf.cast(x, tf.float64)
        return with_one_hot(x, self.levels), for_each_row(0.0, x)
