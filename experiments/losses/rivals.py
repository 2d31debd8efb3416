"""Other ways to raise or lower MI, each as a layer that adds its loss."""

from __future__ import annotations

from typing import Any

import keras
import tensorflow as tf


def network(outputs: int, units: int = 64) -> keras.Sequential:
    return keras.Sequential([keras.layers.Dense(units, "relu"), keras.layers.Dense(outputs)])


class InfoNCE(keras.layers.Layer):
    """On cosines, both ways, as in SimCLR (Chen, Kornblith, Norouzi and Hinton, 2020)."""

    def __init__(self, temperature: float) -> None:
        super().__init__()
        self.temperature = temperature

    def call(self, codes: Any) -> Any:
        a, b = (tf.math.l2_normalize(code, axis=1) for code in codes)
        logits = tf.matmul(a, b, transpose_b=True) / self.temperature
        totals = tf.reduce_logsumexp(logits, 0) + tf.reduce_logsumexp(logits, 1)
        self.add_loss(tf.reduce_mean(totals / 2 - tf.linalg.diag_part(logits)))
        return codes


class Penalty(keras.layers.Layer):
    """Standardises a code, and adds `strength` times its dependence on `about`.

    That is one-hot for a label, and else one standardised number.
    """

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.scaling = keras.layers.BatchNormalization(momentum=0.9, center=False, scale=False)
        self.strength = self.add_weight((), "ones", trainable=False)
        self.columns = columns

    def call(self, z: Any, about: Any, training: bool = False) -> Any:
        z = self.scaling(z, training=training)
        self.add_loss(self.penalty(z, about))
        return z

    def penalty(self, z: tf.Tensor, about: tf.Tensor) -> tf.Tensor:
        raise NotImplementedError


class MMD(Penalty):
    """Between the joint distribution and the product of its marginals, with Gaussian kernels."""

    def penalty(self, z: tf.Tensor, about: tf.Tensor) -> tf.Tensor:
        def kernel(values: tf.Tensor, width: float) -> tf.Tensor:
            squares = tf.reduce_sum(values**2, axis=1)
            products = tf.matmul(values, values, transpose_b=True)
            return tf.exp((2 * products - squares - squares[:, None]) / width)

        alike = kernel(about, 1.0)
        alike -= tf.reduce_mean(alike, 0)
        alike -= tf.reduce_mean(alike, 1, keepdims=True)
        others = 1 - tf.eye(tf.shape(z)[0])
        return 30 * self.strength * tf.reduce_mean(kernel(z, z.shape[1]) * alike * others)


class _Predicting(Penalty):
    def __init__(self, columns: int) -> None:
        super().__init__(columns)
        self.predictor = network(columns)

    def log_likelihoods(self, z: tf.Tensor, about: tf.Tensor) -> tf.Tensor:
        """[rows of z, rows of `about`]."""
        outputs = self.predictor(z)
        if self.columns > 1:
            return tf.matmul(tf.nn.log_softmax(outputs), about, transpose_b=True)
        return -tf.square(outputs - about[:, 0]) / 2


class Adversary(_Predicting):
    """By gradient reversal (Ganin and Lempitsky, 2015)."""

    def penalty(self, z: tf.Tensor, about: tf.Tensor) -> tf.Tensor:
        reversed_ = tf.stop_gradient(z + self.strength * z) - self.strength * z
        return -tf.reduce_mean(tf.linalg.diag_part(self.log_likelihoods(reversed_, about)))


class CLUB(_Predicting):
    """The bound of Cheng and others (2020). Its predictor takes a step with each of the code's."""

    def penalty(self, z: tf.Tensor, about: tf.Tensor) -> tf.Tensor:
        fixed, moving = (self.log_likelihoods(each, about) for each in (tf.stop_gradient(z), z))
        # The difference has the bound's gradient for the code, and none for the predictor.
        change = moving - fixed
        bound = tf.reduce_mean(tf.linalg.diag_part(change)) - tf.reduce_mean(change)
        return self.strength * bound - tf.reduce_mean(tf.linalg.diag_part(fixed))
