"""Expectation–maximisation for the mixture base, in NumPy."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Sequence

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
        #: All labels' levels lie side by side: where each label's start, and whose each level is.
        self.starts = np.cumsum([0, *self.levels])[:-1]
        self.owners = np.repeat(np.arange(len(self.levels)), self.levels)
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
    def symmetric(self) -> np.ndarray:
        """[size, size] places of z zᵀ among the `moments`."""
        places = np.zeros((self.size, self.size), int)
        places[self.upper] = 1 + self.size + np.arange(len(self.upper[0]))
        return np.maximum(places, places.T)

    @functools.cached_property
    def one_hot(self) -> np.ndarray | scipy.sparse.csc_array:
        """All labels' levels, one row a column. It is dense if they are few, which is faster."""
        places, labels = np.ravel(self.codes + self.starts), len(self.levels)
        found = scipy.sparse.csc_array(
            (np.ones(len(places)), places, labels * np.arange(self.count + 1)),
            shape=(len(self.owners), self.count),
        )
        return found.toarray() if len(self.owners) <= _DENSE_LEVELS * labels else found


@dataclasses.dataclass(frozen=True)
class Components:
    """A mixture's parameters. The Gaussians are kept in the whitened frame of `rows`."""

    rows: Rows
    log_shares: np.ndarray
    white_loc: np.ndarray
    white_whitening: np.ndarray
    #: [components, all labels' levels].
    log_table: np.ndarray
    #: So many rival mixtures of equal size lie one after another, and take their rounds together.
    rivals: int = 1

    @property
    def log_tables(self) -> list[np.ndarray]:
        """One for each label."""
        return np.split(self.log_table, self.rows.starts, axis=1)[1:]

    @property
    def loc(self) -> np.ndarray:
        return self.rows.centre + self.white_loc @ np.linalg.inv(self.rows.frame).T

    @property
    def whitening(self) -> np.ndarray:
        return self.white_whitening @ self.rows.frame

    def _of_numbers(self, rows: Rows) -> np.ndarray:
        """With the Gaussians of the first `rows.size` numbers."""
        if not rows.size:
            return np.repeat(self.log_shares[:, None], rows.count, axis=1)
        whitening = self.white_whitening[:, : rows.size, : rows.size]
        shift = whitening @ self.white_loc[:, : rows.size, None]
        peak = self.log_shares + np.log(whitening.diagonal(0, 1, 2)).sum(axis=1)
        if rows.size > _SQUARES_LIMIT:
            whites = (rows.white @ w.T - s.T for w, s in zip(whitening, shift, strict=True))
            return peak[:, None] - np.array([np.einsum("ij,ij->i", w, w) for w in whites]) / 2
        # Half the squared distance is a quadratic form in [1, z].
        affine = np.concatenate([-shift, whitening], axis=2)
        places, signs = _upper_triangle(rows.size + 1)
        factors = (affine.mT @ affine).reshape(len(affine), -1)[:, places] * signs
        factors[:, 0] += peak
        return factors @ rows.moments

    def log_components(self, rows: Rows) -> np.ndarray:
        """[components, rows] log-densities, up to a constant. `rows` may lack later sides."""
        total = self._of_numbers(rows)
        table = self.log_table[:, : len(rows.owners)]
        if rows.levels and isinstance(rows.one_hot, np.ndarray):
            return np.add(total, table @ rows.one_hot, out=total)
        for codes, start in zip(rows.codes.T, rows.starts, strict=True):
            total += table.take(start + codes, axis=1)
        return total

    def assign(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Each row's log-density, up to a constant, and the components' responsibilities of it.

        The log-densities under rivals lie one after another.
        """
        flat = self.log_components(rows)
        logs = flat.reshape(self.rivals, -1, rows.count)
        top = logs.max(axis=1, keepdims=True)
        # In float32 exp is four times faster, and responsibilities need no more digits.
        shares = np.subtract(logs, top, out=np.empty(logs.shape, np.float32))
        # The floor spares exp and the products after it the slow subnormal range.
        total = np.exp(np.maximum(shares, -60, out=shares), out=shares).sum(axis=1, keepdims=True)
        shares *= 1 / total
        flat[:] = shares.reshape(flat.shape)
        return np.ravel(top + np.log(total)), flat

    def step(self) -> tuple[float, Components]:
        """The mean log-density, and one round of EM, in pieces that stay in the cache."""
        total, sums = 0.0, []
        for piece in self.rows.pieces(max(_CACHED_VALUES // len(self.log_shares), 500)):
            log_density, responsibilities = self.assign(piece)
            total += log_density.sum()
            sums.append(_sums(piece, responsibilities))
        moments, seen = (sum(rest, first) for first, *rest in zip(*sums, strict=True))
        added = Sums(self.rows, moments, seen, self.rivals)
        return total / self.rows.count / self.rivals, added.for_a_round()


@functools.cache
def _upper_triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Its flat places, and the factors that turn those entries of A into the terms of −vᵀAv / 2."""
    first, second = np.triu_indices(size)
    return first * size + second, np.where(first == second, -0.5, -1.0)


def _sums(rows: Rows, responsibilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if rows.size <= _SQUARES_LIMIT:
        moments = responsibilities @ rows.moments.T
    else:
        members = (rows.white[s > 1e-8] * np.sqrt(s[s > 1e-8, None]) for s in responsibilities)
        squares = [(member.T @ member)[rows.upper] for member in members]
        moments = np.column_stack(
            [responsibilities.sum(axis=1), responsibilities @ rows.white, squares]
        )
    return moments, (rows.one_hot @ responsibilities.T).T if rows.levels else moments[:, :0]


@dataclasses.dataclass(frozen=True)
class Sums:
    """Each component's weighted sums of the rows' `moments`, and the counts of the labels' levels
    that it has `seen`. The M step needs no more.
    """

    rows: Rows
    moments: np.ndarray
    seen: np.ndarray
    rivals: int = 1

    @classmethod
    def of(cls, rows: Rows, responsibilities: np.ndarray, rivals: int = 1) -> Sums:
        return cls(rows, *_sums(rows, responsibilities), rivals)

    def maximised(self, pooling: float) -> Components:
        """Each covariance leans on the pooled one as if on `pooling` more rows."""
        return self._components(pooling, self._best_table)

    def for_a_round(self) -> Components:
        """With the lightest priors."""
        return self._components(LIGHT_POOLING, self._table(_LABEL_PRIORS[0]))

    def _components(self, pooling: float, log_table: np.ndarray) -> Components:
        rows, counts = self.rows, self.moments[:, 0] + 1e-9
        loc = self.moments[:, 1 : 1 + rows.size] / counts[:, None]
        whitening = self._whitening(loc, counts, pooling)
        return Components(rows, np.log(counts / rows.count), loc, whitening, log_table, self.rivals)

    def _whitening(self, loc: np.ndarray, counts: np.ndarray, pooling: float) -> np.ndarray:
        rows, size = self.rows, self.rows.size
        if not size:
            return np.zeros((len(loc), 0, 0))
        scatter = self.moments[:, rows.symmetric] - (loc.T * counts).T[:, :, None] * loc[:, None]
        scatter = scatter.reshape(self.rivals, -1, size, size)
        counts = counts.reshape(self.rivals, -1, 1, 1)
        prior = scatter.sum(axis=1, keepdims=True) / rows.count + 1e-10 * np.eye(size)
        if pooling <= LIGHT_POOLING:
            # Wide components must not fatten a thin one: lean on its own shape, a little rounded.
            unpooled = (scatter + 1e-2 * prior) / (counts + 1e-2)
            logs = np.linalg.slogdet(np.concatenate([prior, unpooled], axis=1))[1] / size
            prior = np.exp(logs[:, 1:] - logs[:, :1]).clip(0.02, 1)[..., None, None] * prior
        return whitening_of((scatter + pooling * prior) / (counts + pooling)).reshape(
            -1, size, size
        )

    @property
    def _overall(self) -> np.ndarray:
        """Each level's share in its label."""
        rows, counts = self.rows, self.seen.sum(axis=0) / self.rivals
        return (counts + 0.5) / (rows.count + 0.5 * np.take(rows.levels, rows.owners))

    def _table(self, priors: float | np.ndarray) -> np.ndarray:
        """Log-shares that lean on the overall ones, as if on so many rows."""
        if not self.rows.levels:
            return self.seen
        return np.log((self.seen + priors * self._overall) / (self.moments[:, :1] + priors))

    @functools.cached_property
    def _best_table(self) -> np.ndarray:
        """Each label has the prior that predicts a left-out row best."""
        rows, priors = self.rows, np.array(_LABEL_PRIORS)
        if not rows.levels:
            return self.seen
        part, level = np.nonzero(self.seen > 1e-9)
        seen, overall = self.seen[part, level], self._overall[level]
        others, totals = np.maximum(seen - 1, 0), np.maximum(self.moments[part, 0] - 1, 0)
        each = (seen * np.log((others + prior * overall) / (totals + prior)) for prior in priors)
        scores = [np.bincount(rows.owners[level], terms, len(rows.levels)) for terms in each]
        return self._table(priors[np.argmax(scores, axis=0)][rows.owners])


def maximise(rows: Rows, responsibilities: np.ndarray, pooling: float) -> Components:
    """The M step."""
    return Sums.of(rows, responsibilities).maximised(pooling)


def _converged(rows: Rows, starts: Sequence[np.ndarray], rounds: int) -> Components:
    """Runs EM from each of these responsibilities until five rounds gain next to nothing."""
    enough = max(3e-4, 1 / rows.count)
    components = Sums.of(rows, np.vstack(starts), len(starts)).for_a_round()
    scores: list[float] = []
    while len(scores) < rounds and (len(scores) <= 5 or scores[-1] - scores[-6] >= enough):
        score, components = components.step()
        scores.append(score)
    return components


def fit(rows: Rows, responsibilities: np.ndarray, *, rounds: int = 100) -> Components:
    found = _converged(rows, [responsibilities], rounds)
    return maximise(rows, found.assign(rows)[1], LIGHT_POOLING)


def race(rows: Rows, starts: Sequence[np.ndarray], *, rounds: int) -> tuple[int, np.ndarray]:
    """The place of the start that is likeliest after some rounds, and its responsibilities then."""
    log_densities, responsibilities = _converged(rows, starts, rounds).assign(rows)
    winner = int(np.argmax(log_densities.reshape(len(starts), -1).sum(axis=1)))
    return winner, np.split(responsibilities, len(starts))[winner]


def clustered(rows: Rows, count: int, rng: np.random.Generator) -> np.ndarray:
    """First responsibilities from k-means on the standardised numbers and the labels."""
    spread = np.maximum(rows.numbers.std(axis=0), 1e-300)
    hot = [
        2 * np.eye(k)[codes] for codes, k in zip(rows.codes.T, rows.levels, strict=True) if k <= 64
    ]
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
    rows, shares = components.rows, components.assign(components.rows)[1]
    sides = np.full(shares.shape, 0.5)
    for loc, whitening, share, side in zip(
        components.white_loc, components.white_whitening, shares, sides, strict=True
    ):
        members = np.flatnonzero(share > 1e-3)
        if len(members) > 2:
            white = (whitening @ (rows.white[members] - loc).T).clip(-5, 5)
            side[members] = 0.05 + 0.9 * _cut(white, share[members], rng)
    return np.stack([shares * sides, shares * (1 - sides)], axis=1).reshape(-1, rows.count)


def _cut(white: np.ndarray, share: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of some cuts by a plane or a cone, the one after which two Gaussians fit best.

    `white` has a column for each row.
    """
    size = len(white)
    if size == 0:
        return rng.random(len(share)) < 0.5
    radius = np.einsum("ij,ij->j", white, white)
    far = white * (share * radius)
    axes = np.linalg.eigh(far @ white.T)[1]
    along = np.array([far.sum(axis=1), axes[:, 0], axes[:, -1], rng.normal(size=size)]) @ white
    cuts = [*(along > 0), radius > size, along[1] * along[2] > 0, along[1] ** 2 > along[2] ** 2]
    if size > 1:
        cuts.append(white[0] ** 2 > white[-1] ** 2)
    # The moments of [1, z] on one side of each cut, and then on the other.
    terms = np.vstack([np.ones(len(share)), white])
    weighted = terms * share
    inside = np.array([weighted * cut @ terms.T for cut in cuts])
    moments = np.stack([inside, weighted @ terms.T - inside]) + np.eye(size + 1)
    counts = moments[..., 0, 0]
    log_volumes = np.linalg.slogdet(moments)[1] - (size + 1) * np.log(counts)
    return cuts[int(np.argmin(np.sum(counts * (log_volumes / 2 - np.log(counts)), axis=0)))]
