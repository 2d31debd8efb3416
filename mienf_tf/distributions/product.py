"""Independent blocks, each with a distribution of its own: the paper's "combination"."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.distributions.paired import PairedDistribution, VectorDistribution, tfd


class Product(PairedDistribution):
    """Independent pairs (ξ_k, η_k), laid out as (ξ_1, ξ_2, …, η_1, η_2, …). Their MI adds up."""

    def __init__(self, blocks: Sequence[PairedDistribution]) -> None:
        parameters = dict(locals())
        self.blocks = tuple(blocks)
        super().__init__(
            sum(block.size_x for block in blocks),
            sum(block.size_y for block in blocks),
            dtype=blocks[0].dtype,
            parameters=parameters,
        )

    def marginal_x(self) -> tfd.Distribution:
        return _SideBySide([block.marginal_x() for block in self.blocks])

    def marginal_y(self) -> tfd.Distribution:
        return _SideBySide([block.marginal_y() for block in self.blocks])

    def _by_block(self, z: tf.Tensor) -> list[tuple[PairedDistribution, tf.Tensor]]:
        xi, eta = self.split(z)
        xis = tf.split(xi, [block.size_x for block in self.blocks], axis=-1)
        etas = tf.split(eta, [block.size_y for block in self.blocks], axis=-1)
        parts = zip(self.blocks, xis, etas, strict=True)
        return [(block, tf.concat(sides, axis=-1)) for block, *sides in parts]

    def pmi(self, z: tf.Tensor) -> tf.Tensor:
        return tf.add_n([block.pmi(part) for block, part in self._by_block(z)])

    def cross_pmi(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        xis = tf.split(xi, [block.size_x for block in self.blocks], axis=-1)
        etas = tf.split(eta, [block.size_y for block in self.blocks], axis=-1)
        total = tf.zeros([tf.shape(xi)[0], tf.shape(eta)[0]], self.dtype)
        for block, *sides in zip(self.blocks, xis, etas, strict=True):
            if block.size_x and block.size_y:
                total += block.cross_pmi(*sides)
        return total

    def mutual_information(self) -> tf.Tensor:
        return tf.add_n([block.mutual_information() for block in self.blocks])

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return tf.add_n([block.log_prob(part) for block, part in self._by_block(z)])

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        drawn = zip(self.blocks, _sample_each(self.blocks, n, seed), strict=True)
        xis, etas = zip(*(block.split(z) for block, z in drawn), strict=True)
        return tf.concat([*xis, *etas], axis=-1)


class _SideBySide(VectorDistribution):
    """Independent vectors, one after the other."""

    def __init__(self, parts: Sequence[tfd.Distribution]) -> None:
        parameters = dict(locals())
        self._parts = tuple(parts)
        self._sizes = tuple(part.event_shape[0] for part in parts)
        super().__init__(sum(self._sizes), dtype=parts[0].dtype, parameters=parameters)

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        pieces = zip(self._parts, tf.split(z, self._sizes, axis=-1), strict=True)
        return tf.add_n([part.log_prob(piece) for part, piece in pieces])

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        return tf.concat(_sample_each(self._parts, n, seed), axis=-1)


def _sample_each(parts: Sequence[tfd.Distribution], n: tf.Tensor, seed: Any) -> list[tf.Tensor]:
    seeds = tfp.random.split_seed(seed, n=len(parts))
    return [part.sample(n, seed=part_seed) for part, part_seed in zip(parts, seeds, strict=True)]
