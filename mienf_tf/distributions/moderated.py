"""A regression of one side on the other, whose slopes differ from row to row."""

from __future__ import annotations

from typing import Any, NamedTuple

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.distributions.over_rows import Rows
from mienf_tf.distributions.paired import HALF_LOG_TWO_PI, PairedDistribution, VectorDistribution

#: A source's code is so many effects, followed by so many traits that `given` may favour.
EFFECTS, TRAITS = 8, 4


class Regression(NamedTuple):
    """What `given` says of the target: for each row, its parameters along the last axes."""

    slopes: tf.Tensor
    offset: tf.Tensor
    #: Lower triangular. None if the target is a label, and the outputs are its logits.
    whitening: tf.Tensor | None
    affinity: tf.Tensor

    @classmethod
    def of(cls, flat: tf.Tensor, triangle: tf.Tensor, *, label: bool) -> Regression:
        """From a network's values for each row. The matrix's lower part whitens the noise."""
        outputs = triangle.shape[-1]
        sizes = [EFFECTS * outputs, outputs, outputs, TRAITS]
        slopes, offset, log_spread, affinity = tf.split(flat, sizes, axis=-1)
        slopes = tf.stack(tf.split(slopes, EFFECTS, axis=-1), axis=-2)
        eye = tf.eye(outputs, dtype=flat.dtype)
        lower = triangle * (tf.cumsum(eye) - eye) + eye
        return cls(
            slopes, offset, None if label else lower * tf.exp(-log_spread)[..., None, :], affinity
        )

    def outputs(self, sources: tf.Tensor) -> tf.Tensor:
        """Means or logits, [..., sources, outputs], from [..., sources, code] sources."""
        return tf.matmul(sources[..., :EFFECTS], self.slopes) + self.offset[..., None, :]

    def log_prob(self, sources: tf.Tensor, target: tf.Tensor) -> tf.Tensor:
        """Of the target given each of the sources, [..., sources]. A label comes one-hot."""
        outputs, target = self.outputs(sources), target[..., None, :]
        if self.whitening is None:
            return tf.reduce_sum(tf.nn.log_softmax(outputs) * target, axis=-1)
        white = tf.matmul(target - outputs, self.whitening, transpose_b=True)
        diagonal = tf.reduce_sum(self.whitening * tf.eye(white.shape[-1], dtype=white.dtype), -1)
        peak = tf.reduce_sum(tf.math.log(diagonal) - HALF_LOG_TWO_PI, axis=-1, keepdims=True)
        return peak - tf.reduce_sum(tf.square(white), axis=-1) / 2

    def log_weights(self, sources: tf.Tensor) -> tf.Tensor:
        """The log-chance that each row's source is each of these [sources, code]."""
        return tf.nn.log_softmax(tf.matmul(self.affinity, sources[..., EFFECTS:], transpose_b=True))


class _Target(VectorDistribution):
    """The target given `given` alone: a mixture over the stored sources."""

    def __init__(self, regression: Regression, sources: tf.Tensor) -> None:
        parameters = dict(locals())
        self._regression, self._sources = regression, sources
        size, rows = regression.offset.shape[-1], tf.shape(regression.offset)[:1]
        super().__init__(size, dtype=sources.dtype, parameters=parameters, batch_shape=rows)

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        each = self._regression.log_prob(self._sources, z)
        return tf.reduce_logsumexp(each + self._regression.log_weights(self._sources), axis=-1)


class Moderated(PairedDistribution):
    """η follows a `regression` on ξ, which is one of the stored `sources`; or the reverse."""

    def __init__(self, regression: Regression, sources: tf.Tensor, *, swap: bool) -> None:
        parameters = dict(locals())
        self._regression, self._sources = regression, sources
        self._step = -1 if swap else 1
        self._marginals = (Rows(sources), _Target(regression, sources))[:: self._step]
        super().__init__(
            *(marginal.event_shape[0] for marginal in self._marginals),
            dtype=sources.dtype,
            parameters=parameters,
            batch_shape=tf.shape(regression.offset)[:1],
        )

    def marginal_x(self) -> VectorDistribution:
        return self._marginals[0]

    def marginal_y(self) -> VectorDistribution:
        return self._marginals[1]

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        source, target = self.split(z)[:: self._step]
        return self._regression.log_prob(source[..., None, :], target)[..., 0]

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        regression, seeds = self._regression, tfp.random.split_seed(seed)
        which = tfp.distributions.Categorical(regression.log_weights(self._sources))
        source = tf.gather(self._sources, which.sample(n, seed=seeds[0]))
        outputs = regression.outputs(source[..., None, :])[..., 0, :]
        if regression.whitening is None:
            classes = tfp.distributions.OneHotCategorical(outputs, dtype=self.dtype)
            target = classes.sample(seed=seeds[1])
        else:
            noise = self._standard_normal(n, seeds[1], outputs.shape[-1])[..., None]
            target = outputs + tf.linalg.triangular_solve(regression.whitening, noise)[..., 0]
        return tf.concat([source, target][:: self._step], axis=-1)
