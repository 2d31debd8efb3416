"""What holds a budget where a batch's rows lie too far apart to form a mixture."""

from __future__ import annotations

import tensorflow as tf

from mienf_tf.layers import moments
from mienf_tf.layers.logged import Running

_DECAY = 0.95
# A running mean of that decay has this share of one batch's variance.
_STEADIED = (1 - _DECAY) / (1 + _DECAY)
# In nats.
_GROSS = 0.1
#: A reading counts beyond so many of its standard errors.
CLEAR = 2.0


class Watch(Running):
    """Running means of the `moments.readings`, and of the share of rows that stand alone."""

    def __init__(self) -> None:
        super().__init__(name="watch")
        self.readings = self.new_state("readings", (2, moments.READINGS))
        self.unresolved, self.steps = self.new_state("unresolved"), self.new_state("steps")
        self.built = True

    def update(
        self, found: tf.Tensor, variances: tf.Tensor, unresolved: tf.Tensor, share: tf.Tensor
    ) -> None:
        steps = _DECAY * self.steps + share
        rate = tf.math.divide_no_nan(share, steps)
        self.steps.assign(steps)
        self.readings.assign_add(
            rate * (tf.stop_gradient(tf.stack([found, variances])) - self.readings)
        )
        self.unresolved.assign_add(rate * (tf.stop_gradient(unresolved) - self.unresolved))

    @property
    def errors(self) -> tf.Tensor:
        """Of the running means."""
        return tf.sqrt(self.readings[1] * tf.maximum(_STEADIED, 1 / (2 * self.steps + 1e-6)))

    def leak(self, found: tf.Tensor) -> tf.Tensor:
        """What clearly leaks of late. Its gradient is that of this batch's readings which show it,
        since the others' is noise.
        """
        means, errors = self.readings[0], self.errors
        shown = tf.clip_by_value(tf.math.divide_no_nan(means, errors) - CLEAR + 1, 0.0, 1.0)
        change = tf.reduce_sum(shown * (found - tf.stop_gradient(found)))
        nats = moments.total(means, errors, tf.constant([0.0, 1.0, CLEAR, CLEAR + 1, CLEAR + 1]))
        # A gross leak's gradient is damped, or an optimizer like Adam would long take tiny steps.
        return nats + change / (1 + nats / _GROSS)
