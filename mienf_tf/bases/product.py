"""Independent blocks, each with a base of its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf import distributions
from mienf_tf.bases.base import Base
from mienf_tf.errors import InputError
from mienf_tf.flows.part import stored


@stored
class Product(Base):
    """Gives the k-th base the next `sizes[k]` = (of ξ, of η) coordinates, by default one pair."""

    options = ("bases", "sizes")

    def __init__(
        self, bases: Sequence[Base], *, sizes: Sequence[Sequence[int]] | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.bases = list(bases)
        self.sizes = [[int(a), int(b)] for a, b in sizes or [(1, 1)] * len(bases)]

    def create_weights(self) -> None:
        covered = np.sum(self.sizes, axis=0).tolist()
        if covered != [self.size_x, self.size_y] or len(self.sizes) != len(self.bases):
            raise InputError(
                f"The product's {len(self.bases)} bases cover {covered[0]} + {covered[1]} "
                f"coordinates, and the flows give {self.size_x} + {self.size_y}."
            )
        for base, (size_x, size_y) in zip(self.bases, self.sizes, strict=True):
            base.build((size_x, size_y))

    def _by_block(self, latents: tf.Tensor) -> list[tuple[Base, tf.Tensor]]:
        count = len(self.bases)
        pieces = tf.split(latents, np.transpose(self.sizes).ravel().tolist(), axis=-1)
        pairs = zip(self.bases, pieces[:count], pieces[count:], strict=True)
        return [(base, tf.concat(sides, axis=-1)) for base, *sides in pairs]

    def adapt(self, latents: np.ndarray, given: np.ndarray | None = None) -> None:
        for base, block in self._by_block(latents):
            base.adapt(block.numpy())

    def distribution(self, given: tf.Tensor | None = None) -> distributions.Product:
        return distributions.Product([base.distribution() for base in self.bases])

    def batch_statistics(self, latents: tf.Tensor, weight: tf.Tensor) -> list[Any]:
        return [base.batch_statistics(block, weight) for base, block in self._by_block(latents)]

    def absorb(self, statistics: list[Any]) -> None:
        for base, statistic in zip(self.bases, statistics, strict=True):
            base.absorb(statistic)
