"""A pair whose marginals are stored rows, so that they cannot be misfitted."""

from __future__ import annotations

import math
from typing import Any

import tensorflow as tf
import tensorflow_probability as tfp

from mienf_tf.distributions.paired import PairedDistribution, VectorDistribution
from mienf_tf.scorers.over_rows import PAIRED_WEIGHT


def over_rows(paired: tf.Tensor, log_mean: tf.Tensor, rows: int) -> tf.Tensor:
    """The PMI of a pairing that scores `paired`, where `rows` others have this log-mean-exp."""
    share = PAIRED_WEIGHT / (rows + PAIRED_WEIGHT)
    return -tf.nn.softplus(log_mean - paired + math.log(1 / share - 1)) - math.log(share)


class Rows(VectorDistribution):
    """Stored rows. Densities are relative to them, so their own is 1."""

    def __init__(self, rows: tf.Tensor) -> None:
        parameters = dict(locals())
        self.rows = rows
        super().__init__(rows.shape[-1], dtype=rows.dtype, parameters=parameters)

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(z[..., :0], axis=-1)

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        seed, count = tfp.random.sanitize_seed(seed), self.rows.shape[0]
        return tf.gather(self.rows, tf.random.stateless_uniform([n], seed, 0, count, tf.int32))


class OverRows(PairedDistribution):
    """PMI = score(ξ, η) − log mean exp score(ξ′, η), over the stored rows ξ′; or over η′ if `swap`.

    The score is the PMI of `critic` or, without one, ξ · η. Whatever it is, the mean of this
    PMI over new rows does not exceed their MI, up to the error of a mean over the stored rows.
    """

    def __init__(
        self,
        rows_x: tf.Tensor,
        rows_y: tf.Tensor,
        critic: PairedDistribution | None = None,
        *,
        swap: bool = False,
    ) -> None:
        parameters = dict(locals())
        self._rows_x, self._rows_y, self._critic, self._swap = rows_x, rows_y, critic, swap
        super().__init__(
            rows_x.shape[-1], rows_y.shape[-1], dtype=rows_x.dtype, parameters=parameters
        )

    def marginal_x(self) -> Rows:
        return Rows(self._rows_x)

    def marginal_y(self) -> Rows:
        return Rows(self._rows_y)

    def _scores(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        if self._critic is None:
            return tf.matmul(xi, eta, transpose_b=True)
        return self._critic.cross_pmi(xi, eta)

    def _log_means(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        """A column for the ξs if `swap`, and else a row for the ηs."""
        scores = self._scores(xi, self._rows_y) if self._swap else self._scores(self._rows_x, eta)
        return tfp.math.reduce_logmeanexp(scores, axis=int(self._swap), keepdims=True)

    def cross_pmi(self, xi: tf.Tensor, eta: tf.Tensor) -> tf.Tensor:
        return self._scores(xi, eta) - self._log_means(xi, eta)

    def pmi(self, z: tf.Tensor) -> tf.Tensor:
        flat = tf.reshape(tf.convert_to_tensor(z, self.dtype), [-1, self._size])
        xi, eta = self.split(flat)
        paired = (
            tf.reduce_sum(xi * eta, axis=-1) if self._critic is None else self._critic.pmi(flat)
        )
        pmi = over_rows(paired, tf.reshape(self._log_means(xi, eta), [-1]), self._rows_x.shape[0])
        return tf.reshape(pmi, tf.shape(z)[:-1])

    def _log_prob(self, z: tf.Tensor) -> tf.Tensor:
        return self.pmi(z)

    def log_prob_and_pmi(self, z: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        pmi = self.pmi(z)
        return pmi, pmi

    def mutual_information(self) -> tf.Tensor:
        pmi = self.cross_pmi(self._rows_x, self._rows_y)
        return tf.reduce_mean(tf.exp(pmi) * pmi)

    def _sample_n(self, n: tf.Tensor, seed: Any = None) -> tf.Tensor:
        totals = tf.cumsum(tf.reshape(tf.exp(self.cross_pmi(self._rows_x, self._rows_y)), [-1]))
        lots = tf.random.stateless_uniform([n], tfp.random.sanitize_seed(seed), dtype=self.dtype)
        pair, count = tf.searchsorted(totals, lots * totals[-1]), self._rows_y.shape[0]
        sides = tf.gather(self._rows_x, pair // count), tf.gather(self._rows_y, pair % count)
        return tf.concat(sides, axis=-1)
