"""Expectation–maximisation for the mixture base, in NumPy."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from mienf_tf.numerics.scatter import whitening_of

# A component gets the pooled covariance as if from this many rows, so it cannot collapse on a few.
LIGHT_POOLING = 1.0
# A component gets each label's overall shares as if from one of these numbers of rows.
_LABEL_PRIORS = (0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1000.0)
# Up to this many numbers, one product with their precomputed squares beats a loop over components.
_SQUARES_LIMIT = 24
_DENSE_LEVELS = 16
_CACHED_VALUES = 100_000


class Rows:
    """Sides of numbers followed by label codes, arranged for EM.

    A whitened copy of the numbers keeps the moments accurate when dependence is strong.
    """

    def __init__(
        self, sides: Sequence[tuple[np.ndarray, Sequence[int]]], like: Rows | None = None
    ) -> None:
        cuts = [(values, values.shape[1] - len(levels)) for values, levels in sides]
        self.numbers = np.hstack([values[:, :cut] for values, cut in cuts])
        self.codes = np.hstack([values[:, cut:] for values, cut in cuts]).astype(int)
        self.levels = [count for _, levels in sides for count in levels]
        self.count, self.size = self.numbers.shape
        self.centre: np.ndarray = like.centre[: self.size] if like else self.numbers.mean(axis=0)
        centred = self.numbers - self.centre
        self.frame: np.ndarray = (
            like.frame[: self.size, : self.size]
            if like
            else whitening_of(centred.T @ centred / self.count)
        )
        self.white = centred @ self.frame.T
        self.upper = np.triu_indices(self.size)
        self._pieces: dict[int, list[Rows]] = {}

    def pieces(self, length: int) -> list[Rows]:
        """The same rows, cut into runs of at most `length`."""
        if length >= self.count:
            return [self]
        if length not in self._pieces:
            runs = [slice(start, start + length) for start in range(0, self.count, length)]
            sides = ([(np.hstack([self.numbers[r], self.codes[r]]), self.levels)] for r in runs)
            self._pieces = {length: [Rows(side, self) for side in sides]}
        return self._pieces[length]

    @functools.cached_property
    def moments(self) -> np.ndarray:
        """[1, z, the upper triangle of z zᵀ] of each row, one row a column."""
        z = self.white.T
        return np.vstack([np.ones(self.count), z, z[self.upper[0]] * z[self.upper[1]]])

    @functools.cached_property
    def dense_hot(self) -> np.ndarray | None:
        """All labels one-hot, one row a column, if they have so few levels that this is faster."""
        if not self.levels or sum(self.levels) > _DENSE_LEVELS * len(self.levels):
            return None
        return np.vstack([one_hot.toarray() for one_hot in self.one_hot])

    @functools.cached_property
    def one_hot(self) -> list[scipy.sparse.csr_array]:
        ones, rows = np.ones(self.count), np.arange(self.count)
        return [
            scipy.sparse.csr_array((ones, (codes, rows)), shape=(count, self.count))
            for codes, count in zip(self.codes.T, self.levels, strict=True)
        ]


@dataclasses.dataclass(frozen=True)
class Components:
    """A mixture's parameters. The Gaussians are kept in the whitened frame of `rows`."""

    rows: Rows
    log_shares: np.ndarray
    white_loc: np.ndarray
    white_whitening: np.ndarray
    log_tables: list[np.ndarray]

    @property
    def loc(self) -> np.ndarray:
        return self.rows.centre + self.white_loc @ np.linalg.inv(self.rows.frame).T

    @property
    def whitening(self) -> np.ndarray:
        return self.white_whitening @ self.rows.frame

    @functools.cached_property
    def _gaussians(self) -> dict[int, tuple[np.ndarray, ...]]:
        return {}

    def _terms(self, rows: Rows) -> tuple[np.ndarray, ...]:
        """The Gaussians of the first `rows.size` numbers, also as factors of the rows' moments."""
        if rows.size not in self._gaussians:
            whitening = self.white_whitening[:, : rows.size, : rows.size]
            shift = whitening @ self.white_loc[:, : rows.size, None]
            peak = self.log_shares + np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum(axis=1)
            square = whitening.mT @ whitening * (np.eye(rows.size) / 2 - 1)
            constant = peak - np.sum(shift**2, axis=(1, 2)) / 2
            factors = [constant[:, None], (whitening.mT @ shift)[..., 0], square[:, *rows.upper]]
            self._gaussians[rows.size] = whitening, shift[..., 0], peak, np.hstack(factors)
        return self._gaussians[rows.size]

    def log_components(self, rows: Rows) -> np.ndarray:
        """[components, rows] log-densities, up to a constant. `rows` may lack later sides."""
        whitening, shift, peak, factors = self._terms(rows)
        if rows.size <= _SQUARES_LIMIT:
            total = factors @ rows.moments
        else:
            whites = (rows.white @ w.T - s for w, s in zip(whitening, shift, strict=True))
            total = peak[:, None] - np.array([np.einsum("ij,ij->i", w, w) for w in whites]) / 2
        if rows.dense_hot is not None:
            return total + np.hstack(self.log_tables[: len(rows.levels)]) @ rows.dense_hot
        for table, codes in zip(self.log_tables, rows.codes.T, strict=False):
            total += table[:, codes]
        return total

    def assign(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log-density, up to a constant, and the components' responsibilities of it."""
        responsibilities = self.log_components(rows)
        top = responsibilities.max(axis=0)
        responsibilities -= top
        # The floor spares exp and the products after it the slow subnormal range.
        # In float32 it is four times faster, and responsibilities need no more digits.
        responsibilities[:] = np.exp(np.maximum(responsibilities, -60, dtype=np.float32))
        total = responsibilities.sum(axis=0)
        responsibilities *= 1 / total
        return top + np.log(total), responsibilities

    def step(self) -> tuple[float, Components]:
        """The mean log-density, and one round of EM, in pieces that stay in the cache."""
        total, sums = 0.0, []
        for piece in self.rows.pieces(max(_CACHED_VALUES // len(self.log_shares), 500)):
            log_density, responsibilities = self.assign(piece)
            total += log_density.sum()
            sums.append(_sums(piece, responsibilities))
        added = [sum(terms) for terms in zip(*sums, strict=True)]
        return total / self.rows.count, _from_sums(
            self.rows, added, LIGHT_POOLING, _LABEL_PRIORS[:1]
        )


def _sums(rows: Rows, responsibilities: np.ndarray) -> list[np.ndarray]:
    """Each component's weighted sums of the moments, and then of each label's levels."""
    if rows.size <= _SQUARES_LIMIT:
        moments = responsibilities @ rows.moments.T
    else:
        members = (rows.white[s > 1e-8] * np.sqrt(s[s > 1e-8, None]) for s in responsibilities)
        squares = [(member.T @ member)[rows.upper] for member in members]
        moments = np.column_stack(
            [responsibilities.sum(axis=1), responsibilities @ rows.white, squares]
        )
    if rows.dense_hot is not None:
        cuts = np.cumsum(rows.levels)[:-1]
        return [moments, *np.split(responsibilities @ rows.dense_hot.T, cuts, axis=1)]
    return [moments, *((one_hot @ responsibilities.T).T for one_hot in rows.one_hot)]


def maximise(rows: Rows, responsibilities: np.ndarray, pooling: float) -> Components:
    """The M step. Each covariance leans on the pooled one as if on `pooling` more rows."""
    return _from_sums(rows, _sums(rows, responsibilities), pooling, _LABEL_PRIORS)


def _from_sums(rows: Rows, sums: list[Any], pooling: float, priors: Sequence[float]) -> Components:
    moments, *seen = sums
    counts, first = moments[:, 0] + 1e-9, moments[:, 1 : 1 + rows.size]
    second = np.empty((len(counts), rows.size, rows.size))
    second[:, rows.upper[0], rows.upper[1]] = moments[:, 1 + rows.size :]
    second[:, rows.upper[1], rows.upper[0]] = moments[:, 1 + rows.size :]
    loc = first / counts[:, None]
    scatter = second - first[:, :, None] * loc[:, None, :]
    pooled = scatter.sum(axis=0) / rows.count + 1e-10 * np.eye(rows.size)
    if pooling <= LIGHT_POOLING and rows.size:
        # Wide components must not fatten a thin one: lean on its own shape, a little rounded.
        unpooled = (scatter + 1e-2 * pooled) / (counts + 1e-2)[:, None, None]
        volume = np.exp((np.linalg.slogdet(unpooled)[1] - np.linalg.slogdet(pooled)[1]) / rows.size)
        prior = np.clip(volume, 0.02, 1)[:, None, None] * pooled
    else:
        prior = pooled
    covariance = (scatter + pooling * prior) / (counts + pooling)[:, None, None]
    tables = [_log_table(table, priors) for table in seen]
    return Components(rows, np.log(counts / rows.count), loc, whitening_of(covariance), tables)


def _log_table(seen: np.ndarray, priors: Sequence[float]) -> np.ndarray:
    """A label's log-shares in each component, under the prior that predicts a left-out row best."""
    overall = (seen.sum(axis=0) + 0.5) / (seen.sum() + 0.5 * seen.shape[1])

    def table(counts: np.ndarray, totals: np.ndarray, prior: float) -> np.ndarray:
        return np.log((counts + prior * overall) / (totals[:, None] + prior))

    totals, prior = seen.sum(axis=1), priors[0]
    if len(priors) > 1:
        less_one = np.maximum(seen - 1, 0), np.maximum(totals - 1, 0)
        prior = max(priors, key=lambda prior: np.sum(seen * table(*less_one, prior)))
    return table(seen, totals, prior)


def fit(rows: Rows, responsibilities: np.ndarray, *, rounds: int = 100) -> Components:
    """Runs EM from these responsibilities until five rounds gain next to nothing."""
    enough = max(3e-4, 1 / rows.count)
    components = _from_sums(rows, _sums(rows, responsibilities), LIGHT_POOLING, _LABEL_PRIORS[:1])
    scores: list[float] = []
    while len(scores) < rounds and (len(scores) <= 5 or scores[-1] - scores[-6] >= enough):
        score, components = components.step()
        scores.append(score)
    return maximise(rows, components.assign(rows)[1], LIGHT_POOLING)


def clustered(rows: Rows, count: int, rng: np.random.Generator) -> np.ndarray:
    """First responsibilities from k-means on the standardised numbers and the labels."""
    spread = np.maximum(rows.numbers.std(axis=0), 1e-300)
    hot = [2 * one_hot.T.toarray() for one_hot in rows.one_hot if one_hot.shape[0] <= 64]
    points = np.hstack([np.clip((rows.numbers - rows.centre) / spread, -4, 4), *hot])
    if not points.size:  # only labels with too many classes to list
        points = np.zeros((rows.count, 1))
    centres = points[rng.choice(rows.count, count, replace=count > rows.count)]
    with warnings.catch_warnings(action="ignore"):  # a cluster may well stay empty
        nearest = scipy.cluster.vq.kmeans2(
            points, centres, iter=5, minit="matrix", check_finite=False
        )[1]
    return (nearest == np.arange(count)[:, None]) + 1e-6


def sliced(rows: Rows, count: int, column: int) -> np.ndarray:
    """First responsibilities from slices of one column, between equally full and equally wide."""
    values = rows.numbers[:, column]
    place = (
        values.argsort(kind="stable").argsort(kind="stable") / rows.count
        + (values - values.min()) / (np.ptp(values) or 1)
    ) / 2
    return (np.minimum((place * count).astype(int), count - 1) == np.arange(count)[:, None]) + 1e-6


def split(components: Components, rng: np.random.Generator) -> np.ndarray:
    """Responsibilities of twice as many components, each cut where it is least like a Gaussian."""
    rows = components.rows
    halves = []
    for loc, whitening, share in zip(
        components.white_loc, components.white_whitening, components.assign(rows)[1], strict=True
    ):
        members = np.flatnonzero(share > 1e-3)
        white = np.clip((rows.white[members] - loc) @ whitening.T, -5, 5)
        side = np.full(rows.count, 0.5)
        if len(members) > 2:
            side[members] = 0.05 + 0.9 * _cut(white, share[members], rng)
        halves += [share * side, share * (1 - side)]
    return np.array(halves)


def _cut(white: np.ndarray, share: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of some cuts by a plane or a cone, the one after which two Gaussians fit best."""
    size = white.shape[1]
    if size == 0:
        return rng.random(len(white)) < 0.5
    radius = np.einsum("ij,ij->i", white, white)
    _, axes = np.linalg.eigh((white.T * (share * radius)) @ white)
    trials = np.column_stack([(share * radius) @ white, axes[:, [0, -1]], rng.normal(size=size)])
    along = white @ trials
    cuts = [*(along > 0).T, radius > size, along[:, 1] * along[:, 2] > 0]
    cuts.append(np.abs(along[:, 1]) > np.abs(along[:, 2]))
    if size > 1:
        cuts.append(np.abs(white[:, 0]) > np.abs(white[:, -1]))
    weights = np.array([[share * cut, share * ~cut] for cut in cuts]).reshape(-1, len(white))
    counts = weights.sum(axis=1) + 1
    means = weights @ white / counts[:, None]
    second = np.array([(white.T * weight) @ white for weight in weights]) + np.eye(size)
    covariance = second / counts[:, None, None] - means[:, :, None] * means[:, None, :]
    cost = counts * (np.linalg.slogdet(covariance)[1] / 2 - np.log(counts))
    return cuts[int(np.argmin(cost.reshape(-1, 2).sum(axis=1)))]
