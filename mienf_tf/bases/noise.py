"""The bases of a target and its prediction."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bases.base import Base
from mienf_tf.distributions import noise
from mienf_tf.flows.part import read, stored


@stored
class LocationScale(Base):
    """A critic for `OverRows`: noise around predicted means, as a mixture of so many `parts`."""

    options = ("parts",)

    def __init__(self, parts: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.parts = int(parts)

    def create_weights(self) -> None:
        eyes = np.tile(np.eye(self.size_y), (self.parts, 1, 1))
        self.log_shares = self.new_weight("log_shares", np.zeros(self.parts), trainable=False)
        self.loc = self.new_weight("loc", np.zeros(eyes.shape[:2]), trainable=False)
        self.whitening = self.new_weight("whitening", eyes, trainable=False)

    def distribution(self, given: tf.Tensor | None = None) -> noise.LocationScale:
        return noise.LocationScale(*map(read, (self.log_shares, self.loc, self.whitening)))


@stored
class Difference(Base):
    """The PMI of `first` less that of `second`, each of which reads half of ξ."""

    options = ("first", "second")

    def __init__(self, first: Base, second: Base, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.first, self.second = first, second

    def create_weights(self) -> None:
        for part in (self.first, self.second):
            part.build((self.size_x // 2, self.size_y))

    def distribution(self, given: tf.Tensor | None = None) -> noise.Difference:
        return noise.Difference(self.first.distribution(), self.second.distribution())


@stored
class Swapped(Base):
    """The same `base`, with its two sides exchanged."""

    options = ("base",)

    def __init__(self, base: Base, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.base = base

    def create_weights(self) -> None:
        self.base.build((self.size_y, self.size_x))

    def distribution(self, given: tf.Tensor | None = None) -> noise.Swapped:
        return noise.Swapped(self.base.distribution())
