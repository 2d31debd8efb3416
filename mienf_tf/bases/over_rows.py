"""The base that takes its marginals over stored rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf.bases.base import Base
from mienf_tf.distributions import over_rows
from mienf_tf.flows.part import read, stored


@stored
class OverRows(Base):
    """Normalises a `critic` base, or else the product ξ · η, over so many stored `rows`."""

    options = ("rows", "critic", "swap")

    def __init__(
        self, rows: int, critic: Base | None = None, swap: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.rows, self.critic, self.swap = int(rows), critic, swap

    @classmethod
    def of(cls, xi: np.ndarray, eta: np.ndarray, critic: Base | None, *, swap: bool) -> OverRows:
        return cls(len(xi), critic, swap).started_at(rows_x=xi, rows_y=eta)

    def create_weights(self) -> None:
        self.rows_x = self.new_weight("rows_x", np.zeros((self.rows, self.size_x)), trainable=False)
        self.rows_y = self.new_weight("rows_y", np.zeros((self.rows, self.size_y)), trainable=False)
        if self.critic is not None:
            self.critic.build((self.size_x, self.size_y))

    def distribution(self, given: tf.Tensor | None = None) -> over_rows.OverRows:
        critic = None if self.critic is None else self.critic.distribution()
        return over_rows.OverRows(read(self.rows_x), read(self.rows_y), critic, swap=self.swap)
