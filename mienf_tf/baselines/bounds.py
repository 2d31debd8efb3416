"""Lower bounds on KL(P‖Q) from a critic's values on samples of P and of Q."""

from __future__ import annotations

from collections.abc import Callable

import tensorflow as tf

Bound = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]


def _log_mean_exp(values: tf.Tensor) -> tf.Tensor:
    return tf.reduce_logsumexp(values) - tf.math.log(tf.cast(tf.size(values), values.dtype))


def donsker_varadhan(on_p: tf.Tensor, on_q: tf.Tensor) -> tf.Tensor:
    """E_P T − log E_Q exp T, which is tight at T = log p/q."""
    return tf.reduce_mean(on_p) - _log_mean_exp(on_q)


def nwj(on_p: tf.Tensor, on_q: tf.Tensor) -> tf.Tensor:
    """Nguyen, Wainwright and Jordan's E_P T − E_Q exp T + 1, shifted to be tight at log p/q too."""
    return tf.reduce_mean(on_p) - tf.math.expm1(_log_mean_exp(on_q))


def nishiyama(on_p: tf.Tensor, on_q: tf.Tensor) -> tf.Tensor:
    """The least divergence that the critic's two means and variances allow."""
    dtype = on_p.dtype
    on_p, on_q = tf.cast(on_p, tf.float64), tf.cast(on_q, tf.float64)
    # The floor keeps a constant critic's bound at zero, with a finite gradient.
    var_p, var_q = (tf.math.reduce_variance(values) + 1e-12 for values in (on_p, on_q))
    gap = (tf.reduce_mean(on_q) - tf.reduce_mean(on_p)) ** 2
    a = gap + var_p + var_q
    d = tf.sqrt((gap + var_q - var_p) ** 2 + 4 * gap * var_p + 1e-40)
    atanh = tf.math.log(a + d) - tf.math.log(4 * var_p * var_q) / 2
    return tf.cast((a - 2 * var_p) / d * atanh + tf.math.log(var_p / var_q) / 2, dtype)


BOUNDS: dict[str, Bound] = {
    "donsker_varadhan": donsker_varadhan,
    "nwj": nwj,
    "nishiyama": nishiyama,
}
