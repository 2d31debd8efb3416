"""A test of conditional independence, from the covariances of residuals.

If X and Y are independent given Z, then for any f, g and w the mean of

    (f(X) − E[f(X) | Z]) · (g(Y) − E[g(Y) | Z]) · w(Z)

is 0. Its studentised mean is the generalised covariance measure (Shah and Peters, 2020), weighted
as by Scheidegger, Hörrmann and Bühlmann (2022). A few choices of f, g and w share the level, by
Bonferroni's inequality.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from mienf_tf.data.memory import memory_of
from mienf_tf.data.rows import Groups
from mienf_tf.numerics.scatter import orthonormal

# The level's shares, by the kinds of the two residuals: 0 of a mean, 1 of a size, 2 of a shape.
_SHARES = np.array([[0.40, 0.08, 0.05], [0.08, 0.08, 0.01], [0.05, 0.01, 0.02]])
# The same for products that are also multiplied by a given column. Those columns share alike.
_MODERATED_SHARES = np.array([[0.08, 0.04, 0.03], [0.04, 0, 0], [0.03, 0, 0]])
# No block has more products than this.
_MOST_PRODUCTS = 256


@dataclasses.dataclass(frozen=True)
class Residuals:
    """[rows, columns] `values`, the `variances` that the model expects, and each column's kind."""

    values: np.ndarray
    variances: np.ndarray
    kinds: np.ndarray
    #: The side as it was regressed, and what was predicted of it.
    targets: np.ndarray
    predictions: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Residuals]) -> Residuals:
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))


class Products(NamedTuple):
    """[independent groups, products] `scores`, whose sums are standard normal under the null."""

    scores: np.ndarray
    #: Their share of the level.
    share: float
    is_moderated: bool
    #: Whether it reads more than the two residuals' values and sizes.
    has_shapes: bool

    @property
    def standardised(self) -> np.ndarray:
        """The scores, centred and scaled to length 1 for each product."""
        centred = self.scores - self.scores.mean(axis=0)
        return centred / (np.linalg.norm(centred, axis=0) + 1e-300)


@dataclasses.dataclass(frozen=True)
class Covariances:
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
    ) -> Covariances:
        """`moderators`, `terms` and the codes of `strata` are functions of the given columns.

        Both sides' residuals are centred in each stratum and projected off the `terms`. Each of
        those costs a degree of freedom.
        """
        (x, y), rows = sides, len(terms)
        weights = np.ones((rows, 1)) if groups.weights is None else groups.weights[:, None]
        strata = np.unique(strata, return_inverse=True)[1]
        lengths = np.sqrt(weights[:, 0] / np.bincount(strata, weights[:, 0])[strata])
        constants = sparse.csr_array((lengths, (np.arange(rows), strata)))

        def centred(values: np.ndarray) -> np.ndarray:
            scaled = values * weights**0.5
            return scaled - constants @ (constants.T @ scaled)

        # A term that is constant in each stratum has only rounding left.
        within_strata = centred(terms)
        varies = np.linalg.norm(within_strata, axis=0) > 1e-6 * np.linalg.norm(terms, axis=0)
        basis = orthonormal(within_strata[:, varies])
        left = max(1 - (basis.shape[1] + constants.shape[1]) / rows, 1 / rows)
        a, b = (centred(side.values) for side in sides)
        a, b = ((side - basis @ (basis.T @ side)) / left**0.5 for side in (a, b))
        labels = np.unique(groups.labels, return_inverse=True)[1]
        summing = sparse.csr_array((np.ones(rows, np.float32), (labels, np.arange(rows))))
        inflation = (
            memory_of(a[:, x.kinds == 0], b[:, y.kinds == 0]).design_effect
            if groups.serial
            else 1.0
        )
        sizes = summing @ weights
        degrees = max(min(sizes.sum() ** 2 / np.sum(sizes**2), rows / inflation) - 1, 1)

        def scores(of_x: np.ndarray, of_y: np.ndarray, factors: np.ndarray) -> np.ndarray:
            places = np.indices((len(of_x), len(of_y))).reshape(2, -1)
            i, j = places[:, np.argsort(places.max(axis=0), kind="stable")[:_MOST_PRODUCTS]]
            first, second = a[:, of_x] * factors, b[:, of_y]
            products = first.astype(np.float32)[:, i] * second.astype(np.float32)[:, j]
            # Rare classes that never meet show no variance, so the model's own is a floor.
            expected = (x.variances[:, of_x] * (factors * weights) ** 2).T @ y.variances[:, of_y]
            seen = np.einsum("ij,ij->j", products, products) - products.sum(axis=0) ** 2 / rows
            within = np.maximum(seen, expected[i, j]) * inflation
            sums = (summing @ products).astype(float)
            between = np.sum((sums - sizes / sizes.sum() * sums.sum(axis=0)) ** 2, axis=0)
            return sums / np.sqrt(np.maximum(within, between * (1 + 1 / degrees)) + 1e-20)

        blocks = []
        for place, factors in enumerate(np.c_[np.ones(rows), moderators].T):
            shares = _MODERATED_SHARES / moderators.shape[1] if place else _SHARES
            for (i, j), share in np.ndenumerate(shares):
                columns = np.flatnonzero(x.kinds == i), np.flatnonzero(y.kinds == j)
                if share and all(map(len, columns)):
                    # The projection ties plain products together, and a moderator unties them.
                    found = scores(*columns, factors[:, None]) * (1 if place else left**0.5)
                    blocks.append(Products(found, share, place > 0, max(i, j) > 1))
        return cls(blocks, degrees, left)

    def extrapolated(self, coarse: Covariances) -> Covariances:
        """Less the bias that is left, given the same products after a quarter of the terms.

        A covariance that is due to what the regressions missed falls as they get more terms, and
        one that is real does not. If the bias falls as 1 / √terms, as much is left as has fallen.
        Only a fall beyond its own standard error counts.
        """
        # More terms leave fewer degrees of freedom, which lowers a real covariance's score too.
        blocks, ratio = [], self.left / coarse.left
        for block, earlier in zip(self.blocks, coarse.blocks, strict=True):
            totals = block.scores.sum(axis=0)
            changes = ratio ** (1 if block.is_moderated else 0.5) * earlier.scores - block.scores
            noise = np.linalg.norm(changes - changes.mean(axis=0), axis=0)
            bias = np.clip(changes.sum(axis=0) * np.sign(totals) - noise, 0, np.abs(totals))
            scores = block.scores - bias * np.sign(totals) / len(block.scores)
            blocks.append(block._replace(scores=scores))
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

    def _least(self, blocks: Sequence[Products], signs: np.ndarray | None = None) -> np.ndarray:
        signs = np.ones((1, len(self.blocks[0].scores))) if signs is None else signs
        total = sum(block.share for block in blocks)
        each = [self._p_values(b, signs @ b.scores) * total / b.share for b in blocks]
        return np.min([np.full(len(signs), np.inf), *each], axis=0)

    @property
    def p_value(self) -> float:
        return float(np.clip(self._least(self.blocks)[0], np.finfo(float).tiny, 1))

    @property
    def p_moderated(self) -> float:
        """For an effect whose size or sign depends on the given columns."""
        blocks = [block for block in self.blocks if block.is_moderated and not block.has_shapes]
        return float(min(self._least(blocks)[0], 1))

    @property
    def statistic(self) -> float:
        """The largest studentised covariance."""
        return float(max(np.abs(block.scores.sum(axis=0)).max() for block in self.blocks))

    def resampled(self, count: int, rng: np.random.Generator) -> float:
        """The p-value from `count` random signs for each group's products: the wild bootstrap."""
        groups, observed, matches = len(self.blocks[0].scores), self._least(self.blocks)[0], 0
        # Each product's draws get the variance that it was studentised by.
        blocks = [block._replace(scores=block.standardised) for block in self.blocks]
        for piece in np.array_split(np.arange(count), min(1 + count * groups // 5_000_000, count)):
            signs = rng.choice([-1.0, 1.0], (len(piece), groups))
            signs /= np.sqrt(rng.chisquare(self.degrees, (len(piece), 1)) / self.degrees)
            matches += int(np.sum(self._least(blocks, signs) <= observed))
        return float((1 + matches) / (1 + count))
