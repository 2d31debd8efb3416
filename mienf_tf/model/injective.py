"""The likelihood of an injective flow, from one batch.

A bijection's loss is −log q(ξ, η) − log |det J|, and the mean of log |det J| is the entropy of the
latents, up to a constant. A code has no determinant, so its entropy is estimated from the batch.
Without that term a code would repeat its best coordinate, whose MI the base would count again.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import tensorflow as tf

from mienf_tf import bijectors
from mienf_tf.distributions.batches import (
    covariance,
    half_log_det,
    shares_of,
    squared_distances,
    whitened,
)
from mienf_tf.flows import Flow, InjectiveGlow

# The weight of the log of each side's reconstruction error.
_RECONSTRUCTION = 0.5
# It keeps a small batch's correlations invertible, and caps a pair's MI near 8 nats.
_RIDGE = 1e-7


def losses(
    flows: Sequence[Flow], joint: bijectors.Joint, sides: Sequence[tf.Tensor], weight: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The latents that the base reads, their loss in nats a row, and the reconstruction's.

    The base is the batch's own maximum-likelihood Gaussian.
    """
    found = joint.by_block(sides)
    codes = [
        tf.cast(z[:, : f.latent_size], tf.float64) for f, (z, _) in zip(flows, found, strict=True)
    ]
    latents, shares = tf.concat(codes, axis=-1), shares_of(weight)
    likelihood, penalty = (
        half_log_det(covariance(latents, shares, _RIDGE)),
        tf.zeros((), tf.float64),
    )
    for flow, x, code, (_, log_det) in zip(flows, sides, codes, found, strict=True):
        if not isinstance(flow, InjectiveGlow):
            likelihood -= tf.reduce_sum(shares * tf.cast(log_det, tf.float64))
            continue
        spread = covariance(code, shares, _RIDGE)
        white = tf.cast(whitened(code, shares, spread), flow.compute_dtype)
        likelihood -= half_log_det(spread) + _entropy(white, shares)
        errors = tf.cast(flow.squared_errors(x, white), tf.float64)
        penalty += _RECONSTRUCTION * tf.math.log(tf.reduce_sum(shares * errors) + 1e-6)
    return latents, likelihood, penalty


def _entropy(white: tf.Tensor, shares: tf.Tensor) -> tf.Tensor:
    """Of whitened rows, up to a constant: Kozachenko and Leonenko's (1987) d · log distance.

    The nearest neighbour's distance is a soft minimum over all rows, with a floor at about the
    spacing of the batch, so that no close pair rules the gradient.
    """
    size, rows = white.shape[1], tf.shape(white)[0]
    distances = squared_distances(white)
    floor = 2 * math.sqrt(size) * tf.cast(rows, white.dtype) ** (-2 / size)
    nearness = (floor / (tf.nn.relu(distances) + floor)) ** (size + 1)
    others = (1 - tf.eye(rows, dtype=white.dtype)) * tf.cast(shares, white.dtype)
    logs = tf.math.log(tf.reduce_sum(nearness * others, axis=1) + 1e-30)
    return -size / (2 * size + 2) * tf.reduce_sum(shares * tf.cast(logs, shares.dtype))
