"""`InformationBudget`: holds a code's MI to a stated number of nats."""

from __future__ import annotations

import math
from typing import Any

import keras
import tensorflow as tf

from mienf_tf.distributions import channel
from mienf_tf.errors import InputError
from mienf_tf.flows.part import stored
from mienf_tf.layers import inputs, leaks, scaling
from mienf_tf.layers.logged import Logged

# Running means keep this share at each batch.
_DECAY = 0.9
# The log of the multiplier moves by so much a step for an excess of the usual size, and answers
# the recent excess by so much more at once: a proportional-integral controller.
_INTEGRAL, _PROPORTIONAL = 0.03, 1.0
# The last weights jitter, and new rows leak a little more. So it aims below the budget, by this
# share of a batch's usual error, and at no less than this share of the budget.
_MARGIN, _LEAST_AIM = 0.6, 0.2
# The multiplier, and a bottleneck's gain, stay within this factor of 1.
_RANGE = 1e4
# The share of its way to the budget that a bottleneck's gain goes in one step.
_GAIN_STEP = 0.1
# Past this share of lone rows, a batch no longer stands for the code's density.
_UNRESOLVED = 0.25


@stored
class InformationBudget(Logged):
    """`layer(z, about=s)` returns z, standardised and with noise, and holds I(output; s) to `nats`.

    The output's density is a mixture over the batch's rows, so its MI needs no estimator. A
    Lagrange multiplier adapts until that MI, which is logged as `log_as`, is at most the budget.
    `about` holds labels if it is of integers or text, and else numbers, in one column or several.

    With no `about` it is a bottleneck, and holds I(output; z) at `nats`: the standardised code is
    then also scaled, by the one gain that meets the budget.

    The promise is about the output with its noise, which is added outside training too. There
    `about` is not needed. Keras hands a layer none of `fit`'s sample weights: to weigh the rows of
    the MI too, pass `sample_weight=w` to the call.

    Args:
        nats: The budget.
        noise: The standard deviation of the Gaussian noise. Less noise needs larger batches.
        seed: Of the noise.
    """

    def __init__(
        self,
        nats: float,
        *,
        noise: float = 0.5,
        seed: int | None = None,
        log_as: str = "mi",
        **kwargs: Any,
    ) -> None:
        if not (inputs.is_number(nats) and 0 <= nats < math.inf):
            raise InputError(f"The budget must be a number of nats from 0 up, not {nats!r}.")
        if not (inputs.is_number(noise) and 0 < noise < math.inf):
            raise InputError(f"noise must be positive, not {noise!r}: the promise rests on it.")
        super().__init__(log_as, 3, **kwargs)
        self.nats: float = float(nats)
        self.noise: float = float(noise)
        self.seed: int | None = seed
        self._seeds = keras.random.SeedGenerator(seed)
        self._protects: bool = False

    def build(self, z_shape: Any) -> None:
        self.length = inputs.require_code(z_shape, type(self).__name__, "a code")
        self.moments, self.seen = (
            self.new_state("moments", (2, self.length)),
            self.new_state("seen"),
        )
        self.gain, self.slope = self.new_state("gain", first="ones"), self.new_state("slope")
        self.log_multiplier = self.new_state("log_multiplier")
        #: Running means of the MI's excess over the budget, and of the size of that excess.
        self.excess = self.new_state("excess", (2,))

    def compute_output_spec(
        self, z: Any, about: Any = None, sample_weight: Any = None, training: bool | None = None
    ) -> keras.KerasTensor:
        self._note(z, about, sample_weight)
        return keras.KerasTensor(z.shape, self.compute_dtype)

    def _note(self, z: Any, about: Any, sample_weight: Any) -> None:
        if about is not None and (len(getattr(about, "shape", ())) not in (1, 2)):
            raise InputError(
                "about must be one tensor of shape (rows,) or (rows, columns), not "
                f"{getattr(about, 'shape', type(about).__name__)}. Concatenate or flatten it."
            )
        inputs.require_same_rows(z=z, about=about, sample_weight=sample_weight)
        self._protects |= about is not None

    def call(
        self, z: Any, about: Any = None, sample_weight: Any = None, training: bool | None = None
    ) -> tf.Tensor:
        self._note(z, about, sample_weight)
        z = tf.cast(z, tf.float32)
        if about is None and self._protects:
            if training:
                raise InputError(f"{self.name} protects `about`, and cannot be trained without it.")
            return self._output(self.gain * self._served(z), self._draw(z))
        training = inputs.is_training(training)
        parts = [
            z,
            inputs.weights_of(sample_weight, z),
            *([] if about is None else [_columns(about)]),
        ]
        (z, weights, *columns), own = inputs.joined(parts)
        rows, noise = scaling.draws(weights), self._draw(z)
        # A short batch is noisier, and counts for less.
        share = tf.minimum(
            tf.math.divide_no_nan(rows, (1 - _DECAY) * (_DECAY * self.seen + rows)), 1.0
        )
        code = self._standardised(z, weights, rows) if training else self._served(z)
        if about is None:
            code, leak = self._through_bottleneck(code, noise, weights, share, training)
            self.add_loss(tf.zeros(()))
        else:
            code *= tf.identity(self.gain)
            leak = self._leak(code, noise, weights, columns[0], about.dtype.is_floating)
            # The loss that Keras shows stays the task's own.
            push = share * self._multiplier(leak.mi, share) if training else 0.0
            self.add_loss(push * (leak.mi - tf.stop_gradient(leak.mi)))
        self.log.update_state([*leak, rows], tf.reduce_sum(weights))
        return self._output(code, noise)[own]

    def _draw(self, z: tf.Tensor) -> tf.Tensor:
        return keras.random.normal(tf.shape(z), dtype="float32", seed=self._seeds)

    def _output(self, code: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
        return tf.cast(code + self.noise * noise, self.compute_dtype)

    def _served(self, z: tf.Tensor) -> tf.Tensor:
        """By the running moments. Before any training, it is as it came."""
        return tf.where(self.seen > 0, scaling.standardised(z, self.moments.value), z)

    def _standardised(self, z: tf.Tensor, weights: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
        found, running = scaling.moments(z, weights), tf.identity(self.moments)
        steadied = scaling.steadied(found, rows, running, tf.identity(self.seen))
        seen = _DECAY * self.seen + rows
        self.moments.assign(scaling.pooled(running, found, tf.math.divide_no_nan(rows, seen)))
        self.seen.assign(seen)
        return scaling.standardised(z, steadied)

    def _leak(
        self, code: tf.Tensor, noise: tf.Tensor, weights: tf.Tensor, s: tf.Tensor, numeric: bool
    ) -> leaks.Leak:
        shuffle = tf.argsort(
            keras.random.uniform(tf.shape(weights), seed=self._seeds, dtype="float32"), stable=True
        )
        ratios = channel.density_ratios(code / self.noise, noise)
        return leaks.with_columns(ratios, s, weights, shuffle, numeric=numeric)

    def _multiplier(self, mi: tf.Tensor, share: tf.Tensor) -> tf.Tensor:
        """Its steps are in units of the excess's usual size, so no scale of loss needs tuning."""
        aim = tf.maximum(self.nats - _MARGIN * self.excess[1], _LEAST_AIM * self.nats)
        excess = tf.stop_gradient(mi) - aim
        rates = share * tf.constant([1 - _DECAY, (1 - _DECAY) ** 2])
        usual = tf.where(self.excess[1] > 0, self.excess[1], tf.abs(excess))
        before = tf.stack([self.excess[0], usual])
        recent, usual = tf.unstack(
            after := before + rates * (tf.stack([excess, tf.abs(excess)]) - before)
        )
        limit, usual = math.log(_RANGE), usual + 1e-9
        moved = self.log_multiplier + share * _INTEGRAL * excess / usual
        moved = tf.clip_by_value(moved, -limit, 2 * limit)
        # Where no multiplier is enough, the code fades into its noise.
        self.gain.assign(tf.exp(-tf.nn.relu(moved - limit)))
        self.excess.assign(after)
        self.log_multiplier.assign(moved)
        return tf.exp(
            tf.minimum(moved, limit) + _PROPORTIONAL * tf.clip_by_value(recent / usual, -3.0, 3.0)
        )

    def _through_bottleneck(
        self,
        code: tf.Tensor,
        noise: tf.Tensor,
        weights: tf.Tensor,
        share: tf.Tensor,
        training: bool,
    ) -> tuple[tf.Tensor, leaks.Leak]:
        """The gain follows the budget by Newton's steps. The gradient knows that any change of the
        code's MI will be taken back by the gain, which gives the exact Lagrange multiplier.
        """
        gain = tf.identity(self.gain)
        leak, slope = leaks.with_input(gain * code / self.noise, noise, weights)
        if not training:
            return gain * code, leak
        mi, slope = tf.stop_gradient(leak.mi), tf.stop_gradient(slope)
        slope = tf.where(
            self.slope > 0, self.slope + share * (1 - _DECAY) * (slope - self.slope), slope
        )
        self.slope.assign(slope)
        slope += 0.1 * self.nats + 1e-3  # it is 0 where all rows coincide, or none is near another
        step = tf.clip_by_value(_GAIN_STEP * (self.nats - mi) / slope, -0.2, 0.2)
        self.gain.assign(tf.clip_by_value(gain * tf.exp(share * step), 1 / _RANGE, _RANGE**0.5))
        return gain * (1 - (leak.mi - mi) / slope) * code, leak

    def doubt(self, mi: float, *signs: float) -> str | None:
        most, unresolved, rows = signs
        if self._protects and most <= self.nats:
            return (
                f"Within a batch, `about` has only {most:.3f} nats to give away, so a budget of "
                f"{self.nats:g} holds nothing back. Shuffle the rows, or use larger batches."
            )
        if not self._protects and most < self.nats + 1:
            return (
                f"Batches of {rows:.0f} rows cannot measure {self.nats:g} nats, so the budget may "
                f"not hold. Use at least {math.exp(min(self.nats + 1, 30)):,.0f} rows a batch."
            )
        if unresolved > _UNRESOLVED:
            return (
                f"Batches of {rows:.0f} rows are too small for this code of {self.length}, so its "
                "MI is measured roughly. Use larger batches, a shorter code, or more noise."
            )
        if self._protects and self.gain.numpy() < 1:
            return (
                f"Training did not bring the MI down to {self.nats:g} nats, so the code is scaled "
                "down into its noise. Check that the layers before this one are trainable, and "
                "that the model's own loss is near 1 in size."
            )
        return None

    def get_config(self) -> dict[str, Any]:
        options = {"nats": self.nats, "noise": self.noise, "seed": self.seed}
        return super().get_config() | options | {"protects": self._protects}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> InformationBudget:
        layer = cls(**{name: value for name, value in config.items() if name != "protects"})
        layer._protects = config.get("protects", False)
        return layer


def _columns(about: tf.Tensor) -> tf.Tensor:
    """As float64, which holds labels exactly and which replicas can add."""
    if about.dtype == tf.string:
        about = tf.strings.to_hash_bucket_fast(about, 2**50)
    about = tf.stop_gradient(tf.cast(about, tf.float64))
    return about[:, None] if about.shape.rank == 1 else about
