"""`SharedInformation`: raises the MI of two codes."""

from __future__ import annotations

import math
from typing import Any

import tensorflow as tf

from mienf_tf.distributions import batches
from mienf_tf.errors import InputError
from mienf_tf.flows.part import stored
from mienf_tf.layers import inputs, scaling
from mienf_tf.layers.alignment import Alignment
from mienf_tf.layers.logged import Logged
from mienf_tf.training.precision import without_tf32

# The running covariance keeps this share at each batch.
_DECAY = 0.8
# The spread of the noise that each standardised coordinate is read through. It caps a pair at 1.3
# nats, so that a new pair is worth more than a sharper one.
_NOISE = 0.2


def _precisions_times(factors: tf.Tensor, columns: tf.Tensor) -> tf.Tensor:
    """The first factor's precision less the second's, times these columns."""
    apart, together = tf.unstack(tf.linalg.cholesky_solve(factors, tf.stack([columns, columns])))
    return apart - together


@stored
class SharedInformation(Logged):
    """Called on `[a, b]`, it returns them, and adds −`weight` × I(a; b) to the model's losses.

    Codes of one length come back aligned, by linear maps that lose nothing, so that they can be
    compared by their cosine.

    I is the MI under MIENF's Gaussian base, ½ log(|Σ_a| |Σ_b| / |Σ|), with a running covariance Σ
    of the codes. Each coordinate is first standardised, drawn in by tanh, and read through noise.
    It needs no negative pairs, and is logged as `log_as`. It is a score to train by: measure the
    codes' true MI with `estimate_mi`.

    Keras hands a layer none of `fit`'s sample weights. To weigh the rows of the MI too, pass
    `layer([a, b], sample_weight=w)`.

    Examples:
        >>> import keras, numpy as np
        >>> views = [keras.Input((5,)), keras.Input((5,))]
        >>> codes = SharedInformation()([keras.layers.Dense(1)(view) for view in views])
        >>> model = keras.Model(views, codes)
        >>> model.compile(keras.optimizers.Adam(0.05))
        >>> a, b = np.random.default_rng(0).normal(size=(2, 2000, 5))
        >>> b[:, 0] = a[:, 0]
        >>> round(model.fit([a, b], epochs=5, batch_size=64, verbose=0).history["mi"][-1], 1)
        1.3
    """

    def __init__(self, weight: float = 1.0, *, log_as: str = "mi", **kwargs: Any) -> None:
        if not (inputs.is_number(weight) and 0 <= weight < math.inf):
            raise InputError(
                f"weight must be a number from 0 up, not {weight!r}. To lower MI, use "
                "InformationBudget: an encoder can hide any dependence from a Gaussian."
            )
        super().__init__(log_as, 1, **kwargs)
        self.weight = float(weight)

    def build(self, input_shape: Any) -> None:
        if len(input_shape) != 2 or not all(isinstance(s, tuple | list) for s in input_shape):
            raise InputError(f"SharedInformation takes two codes, [a, b], and got {input_shape}.")
        name = type(self).__name__
        self.length_a, length_b = (inputs.require_code(s, name, "each code") for s in input_shape)
        self.length = self.length_a + length_b
        self.scatter = self.new_state("scatter", (self.length, self.length))
        self.seen = self.new_state("seen")
        self.alignment = Alignment(length_b) if length_b == self.length_a else None

    def compute_output_shape(self, input_shape: Any) -> Any:
        return list(input_shape)

    @without_tf32()
    def call(self, codes: Any, sample_weight: Any = None, training: bool | None = None) -> Any:
        inputs.require_same_rows(a=codes[0], b=codes[1], sample_weight=sample_weight)
        both = tf.concat([tf.cast(code, tf.float32) for code in codes], axis=1)
        (both, weights), _ = inputs.joined([both, inputs.weights_of(sample_weight, both)])
        bounded = tf.tanh(scaling.standardised(both, scaling.moments(both, weights)) / 2)
        scores = scaling.standardised(bounded, scaling.moments(bounded, weights))
        scores *= tf.sqrt(batches.shares_of(weights))[:, None]
        found = tf.stop_gradient(tf.matmul(scores, scores, transpose_a=True))
        # Standardising takes one row's freedom, so a batch of one row counts for nothing.
        rows = tf.nn.relu(scaling.draws(weights) - 1)
        scatter, seen = _DECAY * self.scatter + rows * found, _DECAY * self.seen + rows
        covariance = scatter / tf.maximum(seen, 1.0)
        factors = self._factors(covariance)
        entropies = tf.reduce_sum(tf.math.log(tf.linalg.diag_part(factors)), axis=1)
        mi = entropies[0] - entropies[1]
        if self.learns(training):
            if self.alignment is not None:
                self.alignment.learn(both, weights)
            self.scatter.assign(scatter)
            self.seen.assign(seen)
        else:  # the mean PMI of these rows
            mi += tf.linalg.trace(_precisions_times(factors, found - covariance)) / 2
        # The MI's slope in the covariance is half the difference of two precisions, so no gradient
        # need pass through a factorisation.
        pulls = _precisions_times(factors, tf.transpose(tf.stop_gradient(scores)))
        gain = tf.reduce_sum(tf.transpose(pulls) * scores)
        mi += gain - tf.stop_gradient(gain)
        self.log.update_state([mi, rows + 1], tf.reduce_sum(weights) * tf.minimum(rows, 1.0))
        # A short batch is noisier, and counts for less.
        share = tf.minimum(tf.math.divide_no_nan(rows, (1 - _DECAY) * seen), 1.0)
        self.add_loss(-self.weight * share * mi)
        return list(codes) if self.alignment is None else self.alignment.aligned(list(codes))

    def _factors(self, covariance: tf.Tensor) -> tf.Tensor:
        """Cholesky's, of the product of the marginals and of the joint distribution."""
        is_a = tf.range(self.length) < self.length_a
        joint = covariance + _NOISE**2 * tf.eye(self.length)
        return tf.linalg.cholesky(tf.stack([tf.where(is_a[:, None] == is_a, joint, 0.0), joint]))

    def doubt(self, mi: float, *signs: float) -> str | None:
        longest = max(self.length_a, self.length - self.length_a)
        if signs[0] >= longest:
            return None
        return (
            f"Batches of {signs[0]:.0f} rows are small for a code of {longest}, so part of the "
            f"logged MI is chance. Training still works. Use batches of {2 * longest} to read it."
        )

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"weight": self.weight}
