"""The base in which `given` sets the effect of one side on the other."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bases.base import Base
from mienf_tf.distributions import moderated
from mienf_tf.flows import Flow
from mienf_tf.flows.part import read, stored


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
