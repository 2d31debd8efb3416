"""What every base distribution offers: a joint density and its two marginals."""

from __future__ import annotations

import math
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp
from tensorflow_probability import distributions as tfd

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# Gives a standard error of about 0.003 nats for a PMI that spreads by one.
_MONTE_CARLO_DRAWS = 100_000


class VectorDistribution(tfd.Distribution):
    """A distribution of vectors whose size and batch shape are known when it is made."""

    def __init__(
        self,
        size: int,
        *,
        dtype: tf.DType,
        parameters: dict[str, Any],
        batch_shape: tf.Tensor | tuple[int, ...] = (),
        validate_args: bool = False,
    ) -> None:
        self._size, self._batch = size, tf.convert_to_tensor(batch_shape, tf.int32)
        super().__init__(
            dtype=dtype,
            reparameterization_type=tfd.NOT_REPARAMETERIZED,
            validate_args=validate_args,
            allow_nan_stats=True,
            parameters=parameters,
            name=type(self).__name__,
        )

    def _event_shape(self) -> tf.TensorShape:
        return tf.TensorShape([self._size])

    def _event_shape_tensor(self) -> tf.Tensor:
        return tf.constant([self._size])

    def _batch_shape(self) -> tf.TensorShape:
        known = tf.get_static_value(self._batch)
        return tf.TensorShape([None] * self._batch.shape[0] if known is None else known)

    def _batch_shape_tensor(self) -> tf.Tensor:
        return self._batch

    def _standard_normal(self, n: tf.Tensor, seed: Any, size: int) -> tf.Tensor:
        shape = tf.concat([[n], self._batch, [size]], axis=0)
        return tf.random.stateless_normal(shape, tfp.random.sanitize_seed(seed), dtype=self.dtype)


class PairedDistribution(VectorDistribution):
    """A distribution of z = (ξ, η), in which ξ is the first `size_x` coordinates."""

    def __init__(
        self,
        size_x: int,
        size_y: int,
        *,
        dtype: tf.DType,
        parameters: dict[str, Any],
        batch_shape: tf.Tensor | tuple[int, ...] = (),
        validate_args: bool = False,
    ) -> None:
        self.size_x, self.size_y = size_x, size_y
        super().__init__(
            size_x + size_y,
            dtype=dtype,
            parameters=parameters,
            batch_shape=batch_shape,
            validate_args=validate_args,
        )

    def marginal_x(self) -> tfd.Distribution:
        """The distribution of ξ."""
        raise NotImplementedError

    def marginal_y(self) -> tfd.Distribution:
        """The distribution of η."""
        raise NotImplementedError

    def split(self, z: tf.Tensor) -> list[tf.Tensor]:
        """Returns ξ and η."""
        return tf.split(tf.convert_to_tensor(z, self.dtype), [self.size_x, self.size_y], axis=-1)

    def pmi(self, z: tf.Tensor) -> tf.Tensor:
        """log q(ξ, η) − log q(ξ) − log q(η)."""
        return self.log_prob(z) - self._log_marginals(z)

    def cross_pmi(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        """The PMI of every ξ with every η, as [ξ's rows, η's rows]."""
        rows = [tf.shape(xi)[0], tf.shape(eta)[0]]
        sides = [
            tf.broadcast_to(xi[:, None], [*rows, self.size_x]),
            tf.broadcast_to(eta[None], [*rows, self.size_y]),
        ]
        flat = tf.reshape(tf.concat(sides, axis=-1), [rows[0] * rows[1], self._size])
        return tf.reshape(self.pmi(flat), rows)

    def _log_marginals(self, z: tf.Tensor) -> tf.Tensor:
        xi, eta = self.split(z)
        return self.marginal_x().log_prob(xi) + self.marginal_y().log_prob(eta)

    def log_prob_and_pmi(self, z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Both at once, with the joint density computed a single time where that is possible."""
        log_prob = self.log_prob(z)
        if type(self).pmi is PairedDistribution.pmi:
            return log_prob, log_prob - self._log_marginals(z)
        return log_prob, self.pmi(z)

    def mutual_information(self) -> tf.Tensor:
        """I(ξ; η) in nats: the closed form where there is one, else a seeded Monte Carlo mean."""
        return tf.reduce_mean(self.pmi(self.sample(_MONTE_CARLO_DRAWS, seed=(0, 0))), axis=0)


class Paired(PairedDistribution):
    """Joins three ordinary TFP distributions of vectors: a joint one and its two marginals."""

    def __init__(
        self, joint: tfd.Distribution, marginal_x: tfd.Distribution, marginal_y: tfd.Distribution
    ) -> None:
        parameters = dict(locals())
        self._joint, self._x, self._y = joint, marginal_x, marginal_y
        shapes = [part.event_shape for part in (joint, marginal_x, marginal_y)]
        if any(shape.rank != 1 for shape in shapes) or shapes[0][0] != shapes[1][0] + shapes[2][0]:
            raise ValueError(f"Expected event shapes [a + b], [a] and [b], and got {shapes}.")
        super().__init__(
            shapes[1][0],
            shapes[2][0],
            dtype=joint.dtype,
            parameters=parameters,
            batch_shape=joint.batch_shape_tensor(),
        )

    def marginal_x(self) -> tfd.Distribution:
        return self._x

    def marginal_y(self) -> tfd.Distribution:
        return self._y

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return self._joint.log_prob(z)

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        return self._joint.sample(n, seed=seed)
