"""Flows made of other flows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf import bijectors
from mienf_tf.bijectors.compose import InPrecision
from mienf_tf.flows.flow import Flow
from mienf_tf.flows.part import stored


class Composite(Flow):
    """Applies `self.flows` from first to last. Subclasses fill that list."""

    flows: list[Flow]

    def create_weights(self) -> None:
        shape = self.shape
        for flow in self.flows:
            flow.build((None, *shape))
            if flow.latent_size != flow.size:
                shape = (flow.latent_size,)

    @property
    def latent_size(self) -> int:
        return self.flows[-1].latent_size if self.flows else self.size

    def bijector(self, given: tf.Tensor | None = None) -> tfp.bijectors.Bijector:
        return bijectors.Sequence([_bijector(flow, given) for flow in self.flows])

    def adapt(self, x: tf.Tensor, given: tf.Tensor | None = None) -> None:
        for flow in self.flows:
            flow.adapt(x, given)
            x, _ = flow.transform(x, given)

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        total = tf.zeros(tf.shape(x)[:1], self.compute_dtype)
        for flow in self.flows:
            x, log_det = flow.transform(x, given)
            total += tf.cast(log_det, total.dtype)
        return tf.cast(x, total.dtype), total


@stored
class Chain(Composite):
    """Applies `flows` from first to last. With none it is the identity."""

    options = ("flows",)

    def __init__(self, flows: Sequence[Flow] = (), **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.flows = list(flows)


@stored
class Blocks(Flow):
    """Gives each flow its own run of `sizes` coordinates, after reordering them by `order`."""

    options = ("flows", "sizes", "order")

    def __init__(
        self,
        flows: Sequence[Flow],
        sizes: Sequence[int],
        order: Sequence[int] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.flows, self.sizes = list(flows), [int(size) for size in sizes]
        self.order = None if order is None else [int(index) for index in order]

    def create_weights(self) -> None:
        for flow, size in zip(self.flows, self.sizes, strict=True):
            flow.build((None, size))

    @property
    def latent_size(self) -> int:
        return sum(flow.latent_size for flow in self.flows)

    def bijector(self, given: tf.Tensor | None = None) -> tfp.bijectors.Bijector:
        joint = bijectors.Joint([_bijector(flow, given) for flow in self.flows], list(self.sizes))
        if self.order is None:
            return joint
        return bijectors.Sequence([tfp.bijectors.Permute(list(self.order)), joint])

    def _parts(self, x: tf.Tensor) -> list[tuple[Flow, tf.Tensor]]:
        if self.order is not None:
            x = tf.gather(x, list(self.order), axis=-1)
        return list(zip(self.flows, tf.split(x, list(self.sizes), axis=-1), strict=True))

    def adapt(self, x: tf.Tensor, given: tf.Tensor | None = None) -> None:
        for flow, part in self._parts(x):
            flow.adapt(part, given)

    def transform(
        self, x: tf.Tensor, given: tf.Tensor | None = None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        results = [flow.transform(part, given) for flow, part in self._parts(x)]
        latents = [tf.cast(latent, self.compute_dtype) for latent, _ in results]
        log_dets = [tf.cast(log_det, self.compute_dtype) for _, log_det in results]
        return tf.concat(latents, axis=-1), tf.add_n(log_dets)


def on_numbers(flow: Flow, numbers: int, labels: int) -> Flow:
    """Applies `flow` to a side's numbers, and lets the label codes after them pass."""
    return Blocks([flow, Chain()], [numbers, labels]) if labels else flow


def _bijector(flow: Flow, given: tf.Tensor | None) -> tfp.bijectors.Bijector:
    return InPrecision(flow.bijector(given), flow.compute_dtype)
