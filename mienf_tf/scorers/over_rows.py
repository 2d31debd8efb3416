"""Conditional densities whose marginal is a mean over stored rows, and so cannot be misfitted."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf.numerics.logs import choose, log_sum_exp
from mienf_tf.scorers.densities import HALF_LOG_TWO_PI, Density, Logs
from mienf_tf.scorers.maps import Map

#: The log of a mean over rows reads low without the row's own pairing, and high with it.
#: Counting that pairing as half a row cancels the two, to first order.
PAIRED_WEIGHT = 0.5
#: A moderated source's code is so many effects, followed by so many traits that `given` may favour.
EFFECTS, TRAITS = 8, 4
# Tables of pairings are made for so many rows at a time, which stay in the cache.
_PIECE_ROWS = 64


def regression_size(outputs: int) -> int:
    """How many values a moderating network gives for each row."""
    return (EFFECTS + 2) * outputs + TRAITS


def _pieces(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, 1 + len(rows) // _PIECE_ROWS)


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

    def _scores(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return xi @ eta.T if self.critic is None else self.critic.pairings(xi, eta)

    def _log_means(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """For each ξ if `swap`, and else for each η. The rows of a class share one."""
        distinct = xi if self.swap else eta
        copies = np.arange(len(distinct))
        if np.array_equal(hot := np.eye(distinct.shape[1])[distinct.argmax(axis=1)], distinct):
            distinct, copies = np.eye(hot.shape[1]), distinct.argmax(axis=1)
        tables = (
            self._scores(piece, self.rows_y) if self.swap else self._scores(self.rows_x, piece).T
            for piece in np.array_split(distinct, 1 + len(distinct) // (4 * _PIECE_ROWS))
        )
        sums = np.concatenate([log_sum_exp(table) for table in tables])
        return sums[copies] - math.log(len(self.rows_x))

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        score = np.sum(xi * eta, axis=1) if self.critic is None else self.critic.logs(xi, eta).pmi
        share = PAIRED_WEIGHT / (len(self.rows_x) + PAIRED_WEIGHT)
        others = self._log_means(xi, eta) - score + math.log1p(-share)
        return Logs(-np.logaddexp(others, math.log(share)), *np.zeros((2, len(xi))))

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        log_means = self._log_means(xi, eta)
        return self._scores(xi, eta) - (log_means[:, None] if self.swap else log_means)

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        first, second = (self.rows_x, self.rows_y) if self.swap else (self.rows_y, self.rows_x)
        drawn = first[rng.integers(len(first), size=rows)]
        tables = (
            self._scores(piece, second) if self.swap else self._scores(second, piece).T
            for piece in np.array_split(drawn, 1 + rows // (4 * _PIECE_ROWS))
        )
        partners = second[np.concatenate([choose(table, rng) for table in tables])]
        return np.hstack([drawn, partners] if self.swap else [partners, drawn])


@dataclasses.dataclass(frozen=True)
class Moderated(Density):
    """`network` turns `given` into a regression of η on ξ, or of ξ on η if `swap`.

    The source is one of the stored `sources`. A `label` target comes one-hot. The lower part of
    `triangle` decorrelates the noise of a numeric one.
    """

    network: Map
    sources: np.ndarray
    triangle: np.ndarray
    label: bool
    swap: bool

    @property
    def has_marginals(self) -> bool:
        return False

    def _regression(self, given: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each row's slopes, offset, whitening of the noise, and log-chance of each source."""
        size = len(self.triangle)
        cuts = size * np.array([EFFECTS, EFFECTS + 1, EFFECTS + 2])
        slopes, offset, log_spread, affinity = np.hsplit(self.network(given)[0], cuts)
        whitening = (np.tril(self.triangle, -1) + np.eye(size)) * np.exp(-log_spread)[:, None]
        affinities = affinity @ self.sources[:, EFFECTS:].T
        log_chances = affinities - log_sum_exp(affinities)[:, None]
        return slopes.reshape(-1, EFFECTS, size), offset[:, None], whitening, log_chances

    def _logs(self, source: np.ndarray, target: np.ndarray, given: np.ndarray) -> np.ndarray:
        slopes, offset, whitening, log_chances = self._regression(given)

        def log_density(sources: np.ndarray) -> np.ndarray:
            outputs = sources[..., :EFFECTS] @ slopes + offset
            if self.label:
                return np.sum(outputs * target[:, None], axis=-1) - log_sum_exp(outputs)
            peak = np.log(np.diagonal(whitening, axis1=1, axis2=2)) - HALF_LOG_TWO_PI
            white = (target[:, None] - outputs) @ whitening.mT
            return peak.sum(axis=1, keepdims=True) - np.einsum("nki,nki->nk", white, white) / 2

        marginal = log_sum_exp(log_density(self.sources) + log_chances)
        return np.array([log_density(source[:, None])[:, 0] - marginal, marginal])

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        assert given is not None
        step = -1 if self.swap else 1
        pieces = zip(*map(_pieces, (*(xi, eta)[::step], given)), strict=True)
        pmi, marginal = np.hstack([self._logs(*piece) for piece in pieces])
        return Logs(pmi, *(0 * marginal, marginal)[::step])

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        assert given is not None
        slopes, offset, whitening, log_chances = self._regression(given)
        source = self.sources[choose(log_chances, rng)]
        outputs = (source[:, None, :EFFECTS] @ slopes + offset)[:, 0]
        if self.label:
            target = np.eye(outputs.shape[1])[choose(outputs, rng)]
        else:
            noise = rng.normal(size=(*outputs.shape, 1))
            target = outputs + np.linalg.solve(whitening, noise)[..., 0]
        return np.hstack([source, target][:: -1 if self.swap else 1])
