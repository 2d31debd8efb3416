"""Layers that no family makes. Stored models hold them, so they must go on opening."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf import bijectors
from mienf_tf.bases.base import Base
from mienf_tf.bijectors import coupling
from mienf_tf.distributions import moderated
from mienf_tf.flows import Flow
from mienf_tf.flows.kernel import KernelMap
from mienf_tf.flows.part import read, stored


@stored
class Shear(Flow):
    """Subtracts `shift`, which must not read the columns that it moves: an additive coupling."""

    options = ("shift",)

    def __init__(self, shift: KernelMap, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shift = shift

    def create_weights(self) -> None:
        self.shift.build(None)

    def bijector(self, given: tf.Tensor | None = None) -> coupling.Shear:
        return coupling.Shear(self.shift.apply)


@stored
class Residual(Flow):
    """Takes out the mean and the spread that `given` predicts, which keeps I(X; Y | given)."""

    options = ("mean", "log_spread")

    def __init__(self, mean: KernelMap, log_spread: KernelMap, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.mean, self.log_spread = mean, log_spread

    def create_weights(self) -> None:
        self.mean.build(None)
        self.log_spread.build(None)

    def bijector(self, given: tf.Tensor | None = None) -> bijectors.ShiftScale:
        return bijectors.ShiftScale(self.mean.apply(given), -self.log_spread.apply(given))


@stored
class Moderated(Base):
    """`network` turns `given` into a regression of η on ξ, or of ξ on η if `swap`.

    The source's marginal is taken over so many stored `rows`. A `label` target comes one-hot.
    """

    options = ("network", "rows", "label", "swap")

    def __init__(self, network: Flow, rows: int, label: bool, swap: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.network, self.rows, self.label, self.swap = network, int(rows), label, swap

    def create_weights(self) -> None:
        code, outputs = (self.size_x, self.size_y)[:: -1 if self.swap else 1]
        self.network.build((None, self.size_given))
        self.sources = self.new_weight("sources", np.zeros((self.rows, code)), trainable=False)
        self.triangle = self.new_weight("triangle", np.zeros((outputs, outputs)))

    def distribution(self, given: tf.Tensor | None = None) -> moderated.Moderated:
        if given is None:
            raise ValueError("This base is conditioned on `given`: pass data with it.")
        flat = self.network.transform(given)[0]
        regression = moderated.Regression.of(flat, read(self.triangle), label=self.label)
        return moderated.Moderated(regression, read(self.sources), swap=self.swap)
