"""A target and its prediction, and ways to combine such pairs."""

from __future__ import annotations

from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.distributions.over_rows import OverRows, Rows
from mienf_tf.distributions.paired import HALF_LOG_TWO_PI, PairedDistribution


class LocationScale(PairedDistribution):
    """A critic for `OverRows`: log p(η | ξ), where ξ is η's means and the logs of its spreads.

    The standardised errors are a Gaussian mixture, with a `loc` and a `whitening` for each part.
    """

    def __init__(self, log_shares: tf.Tensor, loc: tf.Tensor, whitening: tf.Tensor) -> None:
        parameters = dict(locals())
        self._log_shares, self._loc, self._whitening = log_shares, loc, whitening
        super().__init__(2 * loc.shape[-1], loc.shape[-1], dtype=loc.dtype, parameters=parameters)

    def pmi(self, z: tf.Tensor) -> tf.Tensor:
        means, log_spreads, eta = tf.split(z, 3, axis=-1)
        errors = ((eta - means) * tf.exp(-log_spreads))[..., None, :] - self._loc
        white = tf.einsum("kij,...kj->...ki", self._whitening, errors)
        peaks = tf.math.log(tf.linalg.diag_part(self._whitening)) - HALF_LOG_TWO_PI
        logs = self._log_shares + tf.reduce_sum(peaks - white**2 / 2, axis=-1)
        return tf.reduce_logsumexp(logs, axis=-1) - tf.reduce_sum(log_spreads, axis=-1)


class Difference(PairedDistribution):
    """The PMI of `first` less that of `second`. ξ is the first's, and then the second's.

    With predictions from (x, z) and from z, that is I(x, z; y) − I(z; y) = I(x; y | z).
    """

    def __init__(self, first: OverRows, second: OverRows) -> None:
        parameters = dict(locals())
        self._first, self._second = first, second
        size_x = first.size_x + second.size_x
        super().__init__(size_x, first.size_y, dtype=first.dtype, parameters=parameters)

    def marginal_x(self) -> Rows:
        return Rows(tf.concat([self._first.marginal_x().rows, self._second.marginal_x().rows], -1))

    def marginal_y(self) -> Rows:
        return self._first.marginal_y()

    def pmi(self, z: tf.Tensor) -> tf.Tensor:
        xi, eta = self.split(z)
        first = tf.concat([xi[..., : self._first.size_x], eta], axis=-1)
        return self._first.pmi(first) - self._second.pmi(z[..., self._first.size_x :])

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return self.pmi(z)

    def mutual_information(self) -> tf.Tensor:
        return self._first.mutual_information() - self._second.mutual_information()

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        of_xi, of_eta = tfp.random.split_seed(seed)
        xi, targets = self.marginal_x().sample(n, seed=of_xi), self.marginal_y().rows
        logits = self._first.cross_pmi(xi[:, : self._first.size_x], targets)
        partners = tf.random.stateless_categorical(logits, 1, of_eta)[:, 0]
        return tf.concat([xi, tf.gather(targets, partners)], axis=-1)


class Swapped(PairedDistribution):
    """The same `pair`, with its two sides exchanged."""

    def __init__(self, pair: PairedDistribution) -> None:
        parameters = dict(locals())
        self._pair = pair
        super().__init__(pair.size_y, pair.size_x, dtype=pair.dtype, parameters=parameters)

    def marginal_x(self) -> tfp.distributions.Distribution:
        return self._pair.marginal_y()

    def marginal_y(self) -> tfp.distributions.Distribution:
        return self._pair.marginal_x()

    def pmi(self, z: tf.Tensor) -> tf.Tensor:
        return self._pair.pmi(tf.concat(self.split(z)[::-1], axis=-1))

    def cross_pmi(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        return tf.transpose(self._pair.cross_pmi(eta, xi))

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return self._pair.log_prob(tf.concat(self.split(z)[::-1], axis=-1))

    def mutual_information(self) -> tf.Tensor:
        return self._pair.mutual_information()

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        return tf.concat(self._pair.split(self._pair.sample(n, seed=seed))[::-1], axis=-1)
