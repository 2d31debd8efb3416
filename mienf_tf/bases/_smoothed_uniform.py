"""The smoothed uniform as a base."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf import distributions
from mienf_tf._layer import read, stored
from mienf_tf.bases._base import Base
from mienf_tf.errors import InputError


@stored
class SmoothedUniform(Base):
    """Pairs in which η is a uniform ξ plus uniform noise, or the other way round if `swap`."""

    options = ("swap",)

    def __init__(self, *, swap: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.swap = swap

    def create_weights(self) -> None:
        if self.size_x != self.size_y:
            raise InputError(
                f"The smoothed uniform pairs each coordinate of x with one of y, and got "
                f"{self.size_x} and {self.size_y}. Use the mixture base for unequal sides."
            )
        self.log_half_width = self.new_weight("log_half_width", np.zeros(self.size_x))
        self.log_softness = self.new_weight("log_softness", np.full(self.size_x, np.log(0.3)))

    def distribution(self, given: tf.Tensor | None = None) -> distributions.SmoothedUniform:
        half_width, softness = tf.exp(read(self.log_half_width)), tf.exp(read(self.log_softness))
        return distributions.SmoothedUniform(half_width, softness, swap=self.swap)
