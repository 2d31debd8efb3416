"""Several predictors of one input, joined into one code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bijectors.vector import for_each_row
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import read, stored


@stored
class Ensemble(Flow):
    """The outputs of `flows`, side by side, times a matrix and plus a bias.

    With `softmax` the `outputs` are the log-chances of classes.
    """

    options = ("flows", "outputs", "softmax")

    def __init__(
        self, flows: Sequence[Flow], outputs: int, softmax: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.flows, self.outputs, self.softmax = list(flows), int(outputs), softmax

    def create_weights(self) -> None:
        for flow in self.flows:
            flow.build((None, self.size))
        shape = sum(flow.latent_size for flow in self.flows), self.outputs
        self.mix = self.new_weight("mix", np.eye(*shape), trainable=False)
        self.bias = self.new_weight("bias", np.zeros(self.outputs), trainable=False)

    @property
    def latent_size(self) -> int:
        return self.outputs

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        each = tf.concat([flow.transform(x)[0] for flow in self.flows], axis=-1)
        code = each @ read(self.mix) + read(self.bias)
        return tf.nn.log_softmax(code) if self.softmax else code, for_each_row(0.0, code)
