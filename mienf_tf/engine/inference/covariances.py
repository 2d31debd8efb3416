"""A test of conditional independence, from the covariances of residuals.

If X and Y are independent given Z, then for any f, g and w the mean of

    (f(X) − E[f(X) | Z]) · (g(Y) − E[g(Y) | Z]) · w(Z)

is 0. Its studentised mean is the generalised covariance measure (Shah and Peters, 2020), weighted
as by Scheidegger, Hörrmann and Bühlmann (2022). A few choices of f, g and w share the level, by
Bonferroni's inequality.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from mienf_tf.data import Groups
from mienf_tf.engine.inference import studentised
from mienf_tf.numerics import memory
from mienf_tf.numerics.projection import Projection

#: A residual's kind is 0 for a mean, 1 for a size, 2 for a shape, and this for a fitted model's
#: prediction of the other side.
FITTED = 3
# The level's shares, by the kinds of the two residuals.
_SHARES = np.array([[0.40, 0.08, 0.05], [0.08, 0.08, 0.01], [0.05, 0.01, 0.02], [0.03, 0, 0]])
# The same for products that are also multiplied by a given column. Those columns share alike.
_MODERATED_SHARES = np.array([[0.08, 0.04, 0.03], [0.04, 0, 0], [0.03, 0, 0]])
# After least squares the first product is the partial correlation, which a user would have tested
# instead. This share leaves it three quarters of the level.
_PARTIAL_CORRELATION = 2.0
# The block of the means has at most so many products. The others have fewer where the blocks of
# one kind would pass so many values, or vectors on many rows would take gigabytes.
_MOST_PRODUCTS, _FEWEST_PRODUCTS, _VALUES_A_KIND = 256, 24, 2_000_000
# A bias that falls as rows^(−1/5), as along a boundary in five dimensions, has this many times its
# fall since a quarter of the rows still to go.
_STILL_TO_FALL = 1 / (4**0.2 - 1)


@dataclasses.dataclass(frozen=True)
class Residuals:
    """[rows, columns] `values`, their expected `variances` up to a factor, and their `kinds`."""

    values: np.ndarray
    variances: np.ndarray
    kinds: np.ndarray
    #: The side as it was regressed, and what was predicted of it.
    targets: np.ndarray
    predictions: np.ndarray
    #: What least squares leaves of each column of kind 0, and the predictor's means of those.
    straight: np.ndarray
    means: np.ndarray

    def straightened(self) -> Residuals:
        values = self.values.copy()
        values[:, self.kinds == 0] = self.straight
        return dataclasses.replace(self, values=values)

    def scaled(self, factors: np.ndarray) -> Residuals:
        return dataclasses.replace(
            self, values=self.values * factors, variances=self.variances * factors**2
        )

    @classmethod
    def joined(cls, parts: Sequence[Residuals]) -> Residuals:
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))


class Products(NamedTuple):
    """[independent groups, products] `scores`, whose sums are standard normal under the null."""

    scores: np.ndarray
    #: Their share of the level.
    share: float
    is_moderated: bool

    @property
    def standardised(self) -> np.ndarray:
        """The scores, centred and scaled to length 1 for each product."""
        centred = self.scores - self.scores.mean(axis=0)
        return centred / (np.linalg.norm(centred, axis=0) + 1e-300)


def _pairs(of_x: np.ndarray, of_y: np.ndarray, most: int) -> np.ndarray:
    """[2, products]: the places of these columns, with the first ones of both sides first."""
    orders = np.indices((of_x.sum(), of_y.sum())).reshape(2, -1)
    i, j = orders[:, np.argsort(orders.max(axis=0), kind="stable")[:most]]
    return np.array([np.flatnonzero(of_x)[i], np.flatnonzero(of_y)[j]])


def _spread(
    side: Residuals, left_over: np.ndarray, weights: np.ndarray, learnt: bool
) -> np.ndarray:
    """[columns, rows] expected squares: the model's, scaled to those that are `left_over`.

    Where the projection took out more than noise, a learner's fit was poor, and the squares before
    it count.
    """
    expected, centred = side.variances * weights, side.values - side.values.mean(axis=0)
    squares = np.maximum(np.sum(left_over**2, axis=0), learnt * np.sum(centred**2 * weights, 0))
    scales = squares / (expected.sum(axis=0) + 1e-300)
    return np.ascontiguousarray((expected * scales).T)


class _Studentiser:
    """Turns sums of products of two sides' residuals into scores that are standard normal.

    The residuals are first centred in each stratum and projected off some terms. Each of those
    costs a degree of freedom, and `left` is the share that remains.
    """

    def __init__(
        self, sides: Sequence[Residuals], projection: Projection, groups: Groups, learnt: bool
    ) -> None:
        (x, y), rows = sides, len(groups.labels)
        weights = np.ones((rows, 1)) if groups.weights is None else groups.weights[:, None]
        self.left = max(1 - projection.rank / rows, 1 / rows)
        a, b = (projection.left_of(side.values) / self.left**0.5 for side in sides)
        labels = np.unique(groups.labels, return_inverse=True)[1]
        self._summing = sparse.csr_array((np.ones(rows, np.float32), (labels, np.arange(rows))))
        self._are_single = self._summing.shape[0] == rows and groups.weights is None
        sizes = self._summing @ weights
        self._shares = sizes / sizes.sum()
        self._inflation = 1.0
        if groups.serial:
            means = a[:, x.kinds == 0], b[:, y.kinds == 0]
            self._inflation = memory.of_residuals(*means).design_effect
        #: Of a variance: the effective number of groups, or of rows, whichever is less.
        self.degrees = max(
            min(1 / np.sum(self._shares**2), rows * self.left / self._inflation) - 1, 1
        )
        self._spreads = [_spread(side, kept, weights, learnt) for side, kept in ((x, a), (y, b))]
        self._skews = studentised.skews_of(a), studentised.skews_of(b)
        # Each product's rows lie side by side in memory.
        self._residuals = [np.ascontiguousarray(side.T, np.float32) for side in (a, b)]

    def scores(self, i: np.ndarray, j: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """[groups, products] of x's columns `i`, y's columns `j`, and each row's factor."""
        products = self._residuals[0][i] * self._residuals[1][j] * factors.astype(np.float32)
        totals, squared, rows = products.sum(axis=1, dtype=float), factors**2, len(factors)
        expected = (self._spreads[0][i] * self._spreads[1][j]) @ squared + 1e-20
        seen = np.einsum("ij,ij->i", products, products) - totals**2 / rows
        skew = (
            self._skews[0][i] * self._skews[1][j] * (squared @ factors) / (squared.sum() + 1e-300)
        )
        sums, inflation = products.T, np.full(len(i), self._inflation)
        if not self._are_single:
            sums, shares = self._summing @ products.T, self._shares
            # Each group is set against the others alone, as in the jackknife.
            between = np.sum(((sums - shares * totals) / (1 - shares + 1e-9)) ** 2, axis=0)
            inflation = np.maximum(inflation, between / np.maximum(seen, expected))
        return sums * studentised.per_unit(totals, expected, seen, skew, rows, inflation)


@dataclasses.dataclass(frozen=True)
class Covariances:
    """One block of products for each two kinds of residual, alone and times each moderator."""

    blocks: Sequence[Products]
    #: The degrees of freedom of their variances.
    degrees: float
    #: The share of the rows' degrees of freedom that the projection left.
    left: float

    @classmethod
    def of(
        cls,
        sides: Sequence[Residuals],
        moderators: np.ndarray,
        terms: np.ndarray,
        strata: np.ndarray,
        groups: Groups,
        *,
        straight: bool = False,
        learnt: bool = True,
        reused: Mapping[int, Products] | None = None,
    ) -> Covariances:
        """`moderators`, `terms` and the codes of `strata` are functions of the given columns.

        If `straight`, the means are those of least squares. Residuals that were not `learnt` are
        of a series regression, which the `terms` continue. Some blocks may be `reused`, by place.
        """
        x, y = (side.straightened() for side in sides) if straight else sides
        weights = np.ones(len(terms)) if groups.weights is None else groups.weights
        studentiser = _Studentiser((x, y), Projection(terms, strata, weights), groups, learnt)
        blocks: list[Products] = []
        for place, factors in enumerate(np.r_[np.ones((1, len(terms))), moderators.T]):
            is_moderated = place > 0
            shares = _MODERATED_SHARES / moderators.shape[1] if is_moderated else _SHARES
            room = _VALUES_A_KIND // (len(terms) * (moderators.shape[1] if is_moderated else 1))
            for (i, j), share in np.ndenumerate(shares):
                most = max(room, _FEWEST_PRODUCTS) if i or j or is_moderated else _MOST_PRODUCTS
                pairs = _pairs(x.kinds == i, y.kinds == j, min(most, _MOST_PRODUCTS))
                if not (share and pairs.size):
                    continue
                if reused and len(blocks) in reused:
                    blocks.append(reused[len(blocks)])
                    continue
                # The projection ties plain products together, and a moderator unties them. A
                # cross-fitted model meets each pair of folds twice, which doubles a variance.
                precision = (1 if is_moderated else studentiser.left) / (2 if i == FITTED else 1)
                found = studentiser.scores(pairs[0], pairs[1], factors) * precision**0.5
                if straight and not (i or j or is_moderated):
                    share = _PARTIAL_CORRELATION
                blocks.append(Products(found, share, is_moderated))
        return cls(blocks, studentiser.degrees, studentiser.left)

    def extrapolated(self, coarse: Covariances) -> Covariances:
        """Less the bias that is left, given the same products after a quarter of the terms.

        A covariance that is due to what the regressions missed falls as they get more terms, and
        one that is real does not. If the bias falls as 1 / √terms, as much is left as has fallen.
        Only a fall beyond its own standard error counts.
        """
        # More terms leave fewer degrees of freedom, which lowers a real covariance's score too.
        blocks, ratio = [], self.left / coarse.left
        for block, earlier in zip(self.blocks, coarse.blocks, strict=True):
            if block is earlier:
                blocks.append(block)
                continue
            totals = block.scores.sum(axis=0)
            changes = ratio ** (1 if block.is_moderated else 0.5) * earlier.scores - block.scores
            noise = np.linalg.norm(changes - changes.mean(axis=0), axis=0)
            bias = np.clip(changes.sum(axis=0) * np.sign(totals) - noise, 0, np.abs(totals))
            scores = block.scores - bias * np.sign(totals) / len(block.scores)
            blocks.append(block._replace(scores=scores))
        return dataclasses.replace(self, blocks=blocks)

    def less_learning(self, late: Covariances, early: Covariances) -> Covariances:
        """Less the bias that is left, given its fall from regressions on a quarter of the rows
        (`early`) to those on all (`late`). Only a fall beyond its own standard error counts.
        """
        blocks = []
        for block, after, before in zip(self.blocks, late.blocks, early.blocks, strict=True):
            totals, changes = block.scores.sum(axis=0), before.scores - after.scores
            noise = np.linalg.norm(changes - changes.mean(axis=0), axis=0)
            fall = np.maximum(changes.sum(axis=0) * np.sign(totals) - noise, 0)
            left = np.maximum(np.abs(after.scores.sum(axis=0)) - _STILL_TO_FALL * fall, 0)
            bias = np.where(fall > 0, np.maximum(np.abs(totals) - left, 0), 0) * np.sign(totals)
            blocks.append(block._replace(scores=block.scores - bias / len(block.scores)))
        return dataclasses.replace(self, blocks=blocks)

    def emptied(self) -> Covariances:
        """With every covariance 0."""
        blocks = [block._replace(scores=0 * block.scores) for block in self.blocks]
        return dataclasses.replace(self, blocks=blocks)

    def _p_values(self, block: Products, totals: np.ndarray) -> np.ndarray:
        """For each row of `totals`: by its largest product and, if they are many, by all."""
        count = totals.shape[1]
        largest = 2 * count * special.stdtr(self.degrees, -np.abs(totals).max(axis=1))
        if count == 1:
            return largest
        # A sum of correlated squares is about a scaled χ² (Satterthwaite, 1946).
        unit = block.standardised
        degrees = count**2 / max(np.sum((unit.T @ unit) ** 2), count)
        together = special.fdtrc(degrees, self.degrees, np.mean(totals**2, axis=1))
        return 2 * np.minimum(largest, together)

    def _adjusted(self, blocks: Sequence[Products], factors: np.ndarray) -> list[np.ndarray]:
        total = sum(block.share for block in blocks)
        return [self._p_values(b, factors @ b.scores) * total / b.share for b in blocks]

    def _least(self, blocks: Sequence[Products], factors: np.ndarray | None = None) -> np.ndarray:
        factors = self._ones if factors is None else factors
        return np.min([np.full(len(factors), np.inf), *self._adjusted(blocks, factors)], axis=0)

    @property
    def _ones(self) -> np.ndarray:
        return np.ones((1, len(self.blocks[0].scores)))

    @functools.cached_property
    def _each(self) -> np.ndarray:
        return np.concatenate(self._adjusted(self.blocks, self._ones))

    def blocks_above(self, level: float) -> dict[int, Products]:
        """By their places, those that are no finding at this level."""
        return {k: block for k, block in enumerate(self.blocks) if self._each[k] > level}

    @functools.cached_property
    def p_value(self) -> float:
        return float(np.clip(self._each.min(), np.finfo(float).tiny, 1))

    @property
    def statistic(self) -> float:
        """The largest studentised covariance."""
        return float(max(np.abs(block.scores.sum(axis=0)).max() for block in self.blocks))

    def resampled(self, count: int, rng: np.random.Generator) -> float:
        """The p-value from `count` random factors for each group: the wild bootstrap."""
        groups, observed, matches = len(self.blocks[0].scores), self._least(self.blocks)[0], 0
        # Each product's draws get the variance that it was studentised by.
        blocks = [block._replace(scores=block.standardised) for block in self.blocks]
        for piece in np.array_split(np.arange(count), min(1 + count * groups // 5_000_000, count)):
            factors = rng.standard_normal((len(piece), groups))
            factors /= np.sqrt(rng.chisquare(self.degrees, (len(piece), 1)) / self.degrees)
            matches += int(np.sum(self._least(blocks, factors) <= observed))
        return float((1 + matches) / (1 + count))
