"""The mixture base."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bases import packing
from mienf_tf.bases.base import Base
from mienf_tf.distributions import GaussianMixture
from mienf_tf.flows.part import read, stored
from mienf_tf.numerics import em


@stored
class Mixture(Base):
    """`parts` Gaussians with full covariances, started by EM.

    `levels_x` says that ξ ends in label codes with so many values each, and likewise for the
    other two. Where the model has `given`, the mixture covers it too and is conditioned on it.
    """

    options = ("parts", "levels_x", "levels_y", "levels_given")

    def __init__(
        self,
        *,
        parts: int = 8,
        levels_x: Sequence[int] = (),
        levels_y: Sequence[int] = (),
        levels_given: Sequence[int] = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if parts < 1:
            raise ValueError(f"A mixture needs at least one part, and got {parts}.")
        self.parts = int(parts)
        self.levels_x, self.levels_y, self.levels_given = (
            [int(count) for count in levels] for levels in (levels_x, levels_y, levels_given)
        )

    def create_weights(self) -> None:
        self._numbers_x = self.size_x - len(self.levels_x)
        self._numbers_given = self.size_given - len(self.levels_given)
        size = self._numbers_given + self._numbers_x + self.size_y - len(self.levels_y)
        spread = np.random.default_rng(0).normal(0, 0.5, (self.parts, size))
        self.logits = self.new_weight("logits", np.zeros(self.parts))
        self.loc = self.new_weight("loc", spread)
        self.triangle = self.new_weight("triangle", np.zeros((self.parts, size, size)))
        self.tables = [
            self.new_weight(f"table_{index}", np.zeros((self.parts, count)))
            for index, count in enumerate([*self.levels_given, *self.levels_x, *self.levels_y])
        ]

    @staticmethod
    def _weights_of(fitted: em.Components) -> dict[str, np.ndarray]:
        tables = {f"table_{index}": table for index, table in enumerate(fitted.log_tables)}
        triangle = packing.pack(fitted.whitening)
        return {"logits": fitted.log_shares, "loc": fitted.loc, "triangle": triangle} | tables

    def adapt(self, latents: np.ndarray, given: np.ndarray | None = None) -> None:
        sides = [
            (latents[:, :0] if given is None else given, self.levels_given),
            (latents[:, : self.size_x], self.levels_x),
            (latents[:, self.size_x :], self.levels_y),
        ]
        rows = em.Rows(sides)
        fitted = em.fit(rows, em.clustered(rows, self.parts, np.random.default_rng(0)))
        values = self._weights_of(fitted)
        for weight in self.weights:
            weight.assign(values[weight.name])

    def distribution(self, given: tf.Tensor | None = None) -> GaussianMixture:
        logits, loc = read(self.logits), read(self.loc)
        whitening = packing.unpack(read(self.triangle))
        tables = [read(table) for table in self.tables]
        known, first_x = self._numbers_given, len(self.levels_given)
        first_y = first_x + len(self.levels_x)
        if self.size_given:
            if given is None:
                raise ValueError("This mixture is conditioned on `given`: pass data with it.")
            known_loc, loc = loc[:, :known], loc[:, known:]
            gate = GaussianMixture(
                logits, known_loc, whitening[:, :known, :known], known, labels_x=tables[:first_x]
            )
            logits = gate.log_parts(given)
            cross, whitening = whitening[:, known:, :known], whitening[:, known:, known:]
            if known and loc.shape[-1]:
                slope = tf.linalg.triangular_solve(whitening, cross)
                loc -= tf.einsum("nkj,kij->nki", given[:, None, :known] - known_loc, slope)
        return GaussianMixture(
            logits,
            loc,
            whitening,
            self._numbers_x,
            labels_x=tables[first_x:first_y],
            labels_y=tables[first_y:],
        )
