"""The base of tridiag-N-MIENF."""

from __future__ import annotations

import numpy as np
import tensorflow as tf

from mienf_tf.bases.base import Base
from mienf_tf.data import limits
from mienf_tf.distributions import TridiagonalGaussian
from mienf_tf.flows.part import read, stored
from mienf_tf.numerics.cca import WAKEFUL_MI, canonical


@stored
class Tridiagonal(Base):
    """Standard Gaussians correlated in pairs, with the log of each pair's MI as its weight."""

    def create_weights(self) -> None:
        pairs = min(self.size_x, self.size_y)
        self.log_mi = self.new_weight("log_mi", np.full(pairs, np.log(0.1)))

    @property
    def has_fixed_frame(self) -> bool:
        # A wide side is an image's latents, whose covariance is too near singular for CCA.
        return max(self.size_x, self.size_y) <= limits.WIDE_COLUMNS

    def frame_of(self, xi: np.ndarray, eta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        found = canonical(xi, eta)
        return [(found.to_x, found.mean_x), (found.to_y, found.mean_y)]

    def adapt(self, latents: np.ndarray, given: np.ndarray | None = None) -> None:
        pairs = min(self.size_x, self.size_y)
        if not self.has_fixed_frame:
            # Without whitening, neighbouring pixels would each count the same MI again.
            self.log_mi.assign(np.full(pairs, np.log(WAKEFUL_MI)))
            return
        xi, eta = latents[:, :pairs], latents[:, self.size_x : self.size_x + pairs]
        spread = np.maximum(np.mean(xi**2 + eta**2, axis=0), 1e-12)
        apart = np.clip(np.mean((xi - eta) ** 2, axis=0) / spread, 1e-12, 1)  # 1 − ρ
        self.log_mi.assign(np.log(np.maximum(-np.log(apart * (2 - apart)) / 2, WAKEFUL_MI)))

    def distribution(self, given: tf.Tensor | None = None) -> TridiagonalGaussian:
        return TridiagonalGaussian(read(self.log_mi), size_x=self.size_x, size_y=self.size_y)
