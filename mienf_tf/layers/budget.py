"""`InformationBudget`: holds a code's MI to a stated number of nats."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from mienf_tf.distributions import channel
from mienf_tf.errors import InputError
from mienf_tf.flows.part import stored
from mienf_tf.layers import eraser, inputs, leaks, moments, scaling, wide
from mienf_tf.layers.logged import Logged
from mienf_tf.training.precision import without_tf32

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
# The share that is erased moves by so much a step. The encoder is also pushed out of the erased
# directions with this weight, so that they open again for the task.
_ERASING, _VACATING = 0.05, 1.0
# The log is a bound, and says so, if a batch's readings leave it so many nats too high.
_LOOSE = 0.05


class _Batch(NamedTuple):
    noise: tf.Tensor
    weights: tf.Tensor
    about: tf.Tensor
    is_numeric: bool
    #: How much it counts, beside a batch of the usual size.
    share: tf.Tensor


@stored
class InformationBudget(Logged):
    """`layer(z, about=s)` returns z, standardised and with noise, and holds I(output; s) to `nats`.

    The output's density is a mixture over the batch's rows, so its MI needs no estimator. A
    Lagrange multiplier adapts until that MI, which is logged as `log_as`, is at most the budget.
    Where a code is too wide for that mixture, the leak is read from its moments, and the
    directions in which its mean or its covariance follows s are erased.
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
        super().__init__(log_as, 4 + 2 * moments.READINGS, **kwargs)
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
        self.eraser, self.watch = eraser.Eraser(self.length), wide.Watch()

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
        if about is not None and keras.backend.standardize_dtype(about.dtype) == "string":
            self.supports_jit = False  # XLA has no kernels for text

    @without_tf32()
    def call(
        self, z: Any, about: Any = None, sample_weight: Any = None, training: bool | None = None
    ) -> tf.Tensor:
        self._note(z, about, sample_weight)
        z, learns = tf.cast(z, tf.float32), self.learns(training)
        if about is None and self._protects:
            if learns:
                raise InputError(
                    f"{self.name} protects `about`, and cannot be trained without it. To train "
                    "only what follows it, set its trainable=False."
                )
            return self._output(self.gain * self.eraser.erased(self._served(z)), self._draw(z))
        parts = [z, inputs.weights_of(sample_weight, z)]
        (z, weights, *columns), own = inputs.joined(
            parts if about is None else [*parts, _columns(about)]
        )
        rows, noise = scaling.draws(weights), self._draw(z)
        # A short batch is noisier, and counts for less.
        share = tf.minimum(
            tf.math.divide_no_nan(rows, (1 - _DECAY) * (_DECAY * self.seen + rows)), 1.0
        )
        code = self._standardised(z, weights, rows) if learns else self._served(z)
        if about is None:
            code, leak = self._through_bottleneck(code, noise, weights, share, learns)
            of_moments = tf.zeros(2 * moments.READINGS)
            self.add_loss(tf.zeros(()))
        else:
            batch = _Batch(noise, weights, columns[0], about.dtype.is_floating, share)
            code, leak, of_moments = self._protected(code, batch, learns)
        weight = tf.reduce_sum(weights)
        self.log.update_state([*leak, rows, weight, *tf.unstack(of_moments)], weight)
        return self._output(code, noise)[own]

    def _protected(
        self, code: tf.Tensor, batch: _Batch, learns: bool
    ) -> tuple[tf.Tensor, leaks.Leak, tf.Tensor]:
        """The code as it is let out, its leak as a mixture, and that by its moments."""
        noise, weights, s, numeric, share = batch
        erased_leak = tf.zeros(())
        if learns:
            functions = self.eraser.functions_of(s, weights, numeric=numeric)
            erased_leak = (
                self.eraser.learn(code, functions, weights, self.noise) * self.eraser.share
            )
        gain = tf.identity(self.gain)
        code = gain * self.eraser.erased(code)
        leak = self._leak(code, noise, weights, s, numeric)
        white = self.eraser.whitened(code, gain, self.noise)
        found, variances = moments.readings(
            white, eraser.likeness(s, weights, numeric=numeric), weights
        )
        if learns:
            self.watch.update(found, variances, leak.unresolved, share)
        is_wide = tf.cast(self.watch.unresolved > _UNRESOLVED, tf.float32)
        mi = is_wide * self.watch.leak(found) + (1 - is_wide) * leak.mi
        if learns:
            self._erase(found, variances, is_wide, share)
            multiplier = self._multiplier(mi, share * (1 + is_wide))
        else:
            multiplier = tf.minimum(tf.exp(self.log_multiplier), _RANGE)
        loss = share * (multiplier * mi + _VACATING * erased_leak)
        # The loss that Keras shows stays the task's own.
        self.add_loss(loss - tf.stop_gradient(loss))
        return code, leak, tf.concat([found, variances], axis=0)

    def _erase(
        self, found: tf.Tensor, variances: tf.Tensor, is_wide: tf.Tensor, rate: tf.Tensor
    ) -> None:
        """More, while means and covariances leak too much, and else less.

        A narrow code's mixture holds the budget closely, so there it only takes off a gross excess.
        """
        leak, error = found[0] + found[2], tf.sqrt(variances[0] + variances[2])
        aim = is_wide * (self.nats / 2 - self.watch.errors[2]) + (1 - is_wide) * 2 * self.nats
        excess = tf.clip_by_value((leak - aim) / (self.nats + error + 1e-6), -1.0, 1 / _ERASING)
        share = self.eraser.share + tf.stop_gradient(rate * _ERASING * excess)
        self.eraser.share.assign(tf.clip_by_value(share, 0.0, 1.0))

    def reported(self, means: tf.Tensor, weight: tf.Tensor) -> tf.Tensor:
        """Where the mixture fails, an upper bound: it allows for what the readings could miss."""
        mi, most, unresolved = tf.unstack(means[:3])
        bound = tf.minimum(self._bound(means, weight), most) if self._protects else mi
        return tf.where(unresolved > _UNRESOLVED, bound, mi)

    @staticmethod
    def _bound(means: tf.Tensor, weight: tf.Tensor) -> tf.Tensor:
        found, variances = tf.split(means[5:], 2)
        errors = tf.sqrt(variances * tf.math.divide_no_nan(means[4], weight))
        # Shapes of three or more columns are too many to bound, and count where they show.
        off = tf.constant([-1.0, -1.0, -1.0, wide.CLEAR + 1, wide.CLEAR + 1])
        return moments.total(tf.nn.relu(found), errors, off)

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
        rates = tf.minimum(share, 1.0) * tf.constant([1 - _DECAY, (1 - _DECAY) ** 2])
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
        most, unresolved, rows = signs[:3]
        if self.trainable and self._protects and not self.seen.numpy():
            return (
                "It has never been called with training=True, so it protects nothing yet. In a "
                "model of your own, give `call` the argument `training`."
            )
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
        if unresolved > _UNRESOLVED and (not self._protects or mi > self.nats + _LOOSE):
            return (
                f"Batches of {rows:.0f} rows are small for this code of {self.length}, so its MI "
                "is measured roughly, and logged as an upper bound if it protects a column. Use "
                "larger batches, a shorter code, or more noise."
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
