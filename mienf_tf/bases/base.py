"""The interface of a base."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from mienf_tf.distributions import PairedDistribution
from mienf_tf.flows.part import Part


class Base(Part):
    """The distribution of the latent pair (ξ, η), in float64.

    Subclasses write `create_weights` and `distribution`. Once built, `size_x`, `size_y` and
    `size_given` are the lengths of the latent vectors.
    """

    def build(self, input_shape: Sequence[int]) -> None:
        """Takes (size_x, size_y), or (size_x, size_y, size_given)."""
        sizes = (*input_shape, 0)[:3]
        if not self.built:
            self.size_x, self.size_y, self.size_given = sizes
            self.create_weights()
        elif sizes[:2] != (self.size_x, self.size_y):
            raise ValueError(f"{self.name} was built for other latent sizes than {sizes[:2]}.")

    def create_weights(self) -> None:
        """Adds the weights, with `new_weight`."""

    def distribution(self, given: tf.Tensor | None = None) -> PairedDistribution:
        """A distribution made anew from the weights' present values."""
        raise NotImplementedError

    def adapt(self, latents: np.ndarray, given: np.ndarray | None = None) -> None:
        """Takes a start from a sample of rows (ξ, η). `MIENF.fit` calls it once."""

    @property
    def has_fixed_frame(self) -> bool:
        """Whether it fixes its own scale and the sign of dependence, which flows cannot flip."""
        return False

    def frame_of(self, xi: np.ndarray, eta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each side, the matrix and the centre that bring a sample into that frame."""
        raise NotImplementedError

    def batch_statistics(self, latents: tf.Tensor, weight: tf.Tensor) -> list[tf.Tensor]:
        """Sums over a batch for `absorb`. Being sums, they add up across replicas."""
        return []

    def absorb(self, statistics: list[tf.Tensor]) -> None:
        """Updates the weights that gradients do not."""
