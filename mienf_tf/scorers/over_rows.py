"""Conditional densities whose marginal is a mean over stored rows, and so cannot be misfitted."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from mienf_tf.numerics.logs import choose, log_sum_exp
from mienf_tf.scorers.densities import Density, Logs

#: The log of a mean over rows reads low without the row's own pairing, and high with it.
#: Counting that pairing as half a row cancels the two, to first order.
PAIRED_WEIGHT = 0.5
# A pairing with PMI t is matched by about one row in eᵗ, and the stored rows must hold many such.
_MATCHES, _FEWEST_ROWS, _MOST_ROWS = 300, 1000, 4000
# The PMI then reads low by about this share of a nat, and soon by any amount.
_OWN_SHARE = 0.2
# Tables of pairings are made for so many rows at a time, which stay in the cache.
_PIECE_ROWS = 256


def rows_needed(nats: float) -> int:
    """So many stored rows stand for a side that shares about these `nats`."""
    return int(np.clip(_MATCHES * math.exp(min(nats, 10)), _FEWEST_ROWS, _MOST_ROWS))


@dataclasses.dataclass(frozen=True)
class OverRows(Density):
    """PMI = score(ξ, η) − log mean exp score(ξ′, η), over the stored ξ′; or over η′ if `swap`.

    The score is the PMI of `critic` or, without one, ξ · η.
    """

    rows_x: np.ndarray
    rows_y: np.ndarray
    critic: Density | None
    swap: bool

    @property
    def has_marginals(self) -> bool:
        return False

    def caps(self, pmi: np.ndarray) -> bool:
        """Whether a row's own pairing makes up much of its marginal, among rows with this PMI."""
        own_share = np.exp(pmi) * PAIRED_WEIGHT / (len(self.rows_x) + PAIRED_WEIGHT)
        return bool(np.mean(own_share) > _OWN_SHARE)

    def is_capped(self, xi: np.ndarray, eta: np.ndarray) -> bool:
        return self.caps(self.logs(xi[:_PIECE_ROWS], eta[:_PIECE_ROWS]).pmi)

    def _scores(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return xi @ eta.T if self.critic is None else self.critic.pairings(xi, eta)

    @functools.cached_property
    def _log_means_of_classes(self) -> np.ndarray:
        stored = self.rows_y if self.swap else self.rows_x
        return log_sum_exp(stored.T) - math.log(len(stored))

    def log_means(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """For each ξ if `swap`, and else for each η. Tied rows share one."""
        distinct = xi if self.swap else eta
        copies = np.arange(len(distinct))
        if distinct.shape[1] == 1:
            distinct, copies = np.unique(distinct[:, 0], return_inverse=True)
            distinct = distinct[:, None]
        elif np.all(np.count_nonzero(distinct, axis=1) == 1) and np.all(distinct.max(axis=1) == 1):
            if self.critic is None:  # one-hot classes pick a column of the stored rows
                return self._log_means_of_classes[distinct.argmax(axis=1)]
            distinct, copies = np.eye(distinct.shape[1]), distinct.argmax(axis=1)
        tables = (
            self._scores(piece, self.rows_y) if self.swap else self._scores(self.rows_x, piece).T
            for piece in np.array_split(distinct, 1 + len(distinct) // _PIECE_ROWS)
        )
        sums = np.concatenate([log_sum_exp(table, np.float32) for table in tables])
        return sums[copies] - math.log(len(self.rows_x))

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        score = np.sum(xi * eta, axis=1) if self.critic is None else self.critic.logs(xi, eta).pmi
        share = PAIRED_WEIGHT / (len(self.rows_x) + PAIRED_WEIGHT)
        marginal = np.logaddexp(
            self.log_means(xi, eta) + math.log1p(-share), score + math.log(share)
        )
        # Where the score is a target's log-density given its prediction, that is its marginal.
        return Logs(
            score - marginal, *((marginal, 0 * score) if self.swap else (0 * score, marginal))
        )

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        log_means = self.log_means(xi, eta)
        return self._scores(xi, eta) - (log_means[:, None] if self.swap else log_means)

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        first, second = (self.rows_x, self.rows_y) if self.swap else (self.rows_y, self.rows_x)
        drawn = first[rng.integers(len(first), size=rows)]
        tables = (
            self._scores(piece, second) if self.swap else self._scores(second, piece).T
            for piece in np.array_split(drawn, 1 + rows // _PIECE_ROWS)
        )
        partners = second[np.concatenate([choose(table, rng) for table in tables])]
        return np.hstack([drawn, partners] if self.swap else [partners, drawn])
