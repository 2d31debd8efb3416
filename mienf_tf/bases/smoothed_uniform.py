"""The smoothed uniform as a base."""

from __future__ import annotations

from typing import Any

import numpy as np
import tensorflow as tf

from mienf_tf import distributions
from mienf_tf.bases.base import Base
from mienf_tf.errors import InputError
from mienf_tf.flows.part import read, stored


@stored
class SmoothedUniform(Base):
    """Pairs in which η is a uniform ξ plus uniform noise, or the other way round if `swap`."""

    options = ("swap",)

    def __init__(self, *, swap: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.swap = swap

    def create_weights(self) -> None:
        if self.size_x != self.size_y:
            raise InputError(
                f"The smoothed uniform pairs each coordinate of x with one of y, and got "
                f"{self.size_x} and {self.size_y}. Use the mixture base for unequal sides."
            )
        self.log_half_width = self.new_weight("log_half_width", np.zeros(self.size_x))
        self.log_softness = self.new_weight("log_softness", np.full(self.size_x, np.log(0.15)))

    @property
    def has_fixed_frame(self) -> bool:
        return True

    def frame_of(self, xi: np.ndarray, eta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        source, total = (eta, xi) if self.swap else (xi, eta)
        width = np.sqrt(12 * source.var(axis=0))
        slope = np.mean((source - source.mean(axis=0)) * total, axis=0) * 12 / width
        frames = [
            (np.diag(1 / s), side.mean(axis=0)) for s, side in ((width, source), (slope, total))
        ]
        return frames[::-1] if self.swap else frames

    def adapt(self, latents: np.ndarray, given: np.ndarray | None = None) -> None:
        noise = latents[:, self.size_x :] - latents[:, : self.size_x]
        self.log_half_width.assign(np.log(3 * noise.var(axis=0) + 1e-12) / 2)

    def distribution(self, given: tf.Tensor | None = None) -> distributions.SmoothedUniform:
        half_width, softness = tf.exp(read(self.log_half_width)), tf.exp(read(self.log_softness))
        return distributions.SmoothedUniform(half_width, softness, swap=self.swap)
