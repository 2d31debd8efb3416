"""A noisy code's MI with its own input, or with other columns, from one batch's mixture."""

from __future__ import annotations

from typing import NamedTuple

import tensorflow as tf

from mienf_tf.distributions import batches, channel
from mienf_tf.layers import scaling

# A number's neighbours are about this share of the rows.
_NEIGHBOURS = 0.1
# So much more weight for a row's own centre adds the bias of a sample ten batches long.
_CAUTION = 1.2


class Leak(NamedTuple):
    mi: tf.Tensor
    #: The most that this batch could show, and the share of that which rests on lone rows.
    most: tf.Tensor
    unresolved: tf.Tensor


def _relative(weights: tf.Tensor) -> tf.Tensor:
    """Scaled to sum to the effective number of rows, so that a typical row counts as 1."""
    return batches.shares_of(weights) * scaling.draws(weights)


def with_input(centres: tf.Tensor, noise: tf.Tensor, weights: tf.Tensor) -> tuple[Leak, tf.Tensor]:
    """I(centres + noise; centres), and its slope in the log of the centres' scale.

    The slope is the mean squared error of a centre's best guess (Guo, Shamai and Verdú, 2005).
    """
    shares, counts = batches.shares_of(weights), _relative(weights)
    ratios = channel.density_ratios(centres, noise) * counts
    others, rest = tf.reduce_sum(ratios, axis=1), tf.reduce_sum(counts) - counts
    mi = tf.reduce_sum(shares * channel.pmi_with_input(others, rest, 0.5))
    errors = (tf.matmul(ratios, centres) - others[:, None] * centres) / (others[:, None] + 0.5)
    slope = tf.reduce_sum(shares[:, None] * tf.square(errors))
    lone = tf.reduce_sum(shares * 0.5 / (others + 0.5))
    return Leak(mi, tf.math.log(tf.reduce_sum(counts) + 1), lone), slope


def with_columns(
    ratios: tf.Tensor, about: tf.Tensor, weights: tf.Tensor, shuffle: tf.Tensor, *, numeric: bool
) -> Leak:
    """The mean of log p(output | s) − log p(output), where the first is over rows with a like s.

    Its value under a `shuffle` of s is taken off, and the rest is scaled as in the adjusted MI of
    Vinh, Epps and Bailey (2010). So a code that spreads its rows too thinly cannot hide a leak.

    The gradient is that of a cautious estimate, which also charges for how many distinct values
    the code can take. An encoder could otherwise use those to fit the training rows' chance.
    """
    shares, counts = batches.shares_of(weights), _relative(weights)

    def summed(matrix: tf.Tensor) -> tf.Tensor:
        return tf.linalg.matvec(matrix, counts)

    def mean_pmi(others: tf.Tensor, count: tf.Tensor, itself: tf.Tensor) -> tf.Tensor:
        """With the input: its estimate, its limit if no other row were near, and a cautious one."""
        cases = (others, itself), (0.0, itself), (others, _CAUTION * itself)
        each = [channel.pmi_with_input(near, count, own) for near, own in cases]
        return tf.linalg.matvec(tf.stack(each), shares)

    def among(alike: tf.Tensor) -> tf.Tensor:
        count, squares = (tf.nn.relu(summed(each) - counts) for each in (alike, alike**2))
        # A smooth window's sum varies as if it had more rows, so the row itself counts for less.
        return mean_pmi(summed(ratios * alike), count, (squares + 1e-4) / (count + 1e-4) / 2)

    keys, likeness = (ranks(about), _window) if numeric else (about, equal)
    alike = likeness(keys)
    among_all = mean_pmi(summed(ratios), tf.reduce_sum(counts) - counts, 0.5)
    mi, most, cautious = tf.unstack(among_all - among(alike))
    by_chance = (among_all - among(likeness(tf.gather(keys, shuffle))))[0]
    unresolved = tf.math.divide_no_nan(by_chance, most)
    seen = tf.clip_by_value(1 - unresolved, 0.1, 1.0) * (_kept(alike, keys) if numeric else 1.0)
    found = tf.stop_gradient((mi - by_chance) / seen - cautious) + cautious
    return Leak(found, most, unresolved)


def equal(labels: tf.Tensor) -> tf.Tensor:
    differences = tf.add_n([tf.abs(each[:, None] - each) for each in tf.unstack(labels, axis=1)])
    return tf.cast(differences == 0, tf.float32)


def ranks(values: tf.Tensor) -> tf.Tensor:
    """From −1 to 1. Tied values share their middle rank, so a few classes lie far apart."""
    signs = (tf.sign(each[:, None] - each) for each in tf.unstack(values, axis=1))
    return tf.stack([tf.reduce_mean(tf.cast(each, tf.float32), axis=1) for each in signs], 1)


def _window(ranks: tf.Tensor) -> tf.Tensor:
    """A Gaussian one, as wide as would hold the neighbours' share of Gaussian rows."""
    squares, size = tf.reduce_sum(tf.square(ranks), axis=1), ranks.shape[1]
    distances = batches.squared_distances(ranks)
    variance = 2 * tf.reduce_mean(squares) / size / (_NEIGHBOURS ** (-2 / size) - 1)
    return tf.exp(tf.clip_by_value(-distances / (2 * variance + 1e-12), -30.0, 0.0))


def _kept(window: tf.Tensor, ranks: tf.Tensor) -> tf.Tensor:
    """A window that shrinks a weak effect by a factor g sees 1 − (1 − g)² of its MI."""
    smoothed = tf.matmul(window, ranks) / tf.reduce_sum(window, axis=1, keepdims=True)
    gain = (tf.reduce_sum(smoothed * ranks) + 1e-12) / (tf.reduce_sum(tf.square(ranks)) + 1e-12)
    return 1 - tf.square(1 - gain)
