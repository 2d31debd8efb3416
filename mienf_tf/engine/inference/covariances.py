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
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import special

from mienf_tf.data import Groups
from mienf_tf.engine.inference.products import Products, Studentiser, pieces
from mienf_tf.engine.inference.residuals import FITTED, Residuals
from mienf_tf.numerics.projection import Projection

# The level's shares, by the kinds of the two residuals.
_SHARES = np.array([[0.40, 0.08, 0.05], [0.08, 0.08, 0.01], [0.05, 0.01, 0.02], [0.03, 0, 0]])
# The same for products that are also multiplied by a given column. Those columns share alike.
_MODERATED_SHARES = np.array([[0.08, 0.04, 0.03], [0.04, 0, 0], [0.03, 0, 0]])
# After least squares the first product is the partial correlation, which a user would have tested
# instead. This share leaves it three quarters of the level.
_PARTIAL_CORRELATION = 2.0
# A bias that falls as rows^(−1/5), as along a boundary in five dimensions, has this many times its
# fall since a quarter of the rows still to go.
_STILL_TO_FALL = 1 / (4**0.2 - 1)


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
        studentiser = Studentiser((x, y), Projection(terms, strata, weights), groups, learnt)
        blocks: list[Products] = []
        for place, factors in enumerate(np.r_[np.ones((1, len(terms))), moderators.T]):
            is_moderated = place > 0
            shares = _MODERATED_SHARES / moderators.shape[1] if is_moderated else _SHARES
            for (i, j), share in np.ndenumerate(shares):
                of_x, of_y = np.flatnonzero(x.kinds == i), np.flatnonzero(y.kinds == j)
                if not (share and len(of_x) and len(of_y)):
                    continue
                if reused and len(blocks) in reused:
                    blocks.append(reused[len(blocks)])
                    continue
                # The projection ties plain products together, and a moderator unties them. A
                # cross-fitted model meets each pair of folds twice, which doubles a variance.
                precision = (1 if is_moderated else studentiser.left) / (2 if i == FITTED else 1)
                found = studentiser.products(of_x, of_y, factors, precision)
                if straight and not (i or j or is_moderated):
                    share = _PARTIAL_CORRELATION
                blocks.append(dataclasses.replace(found, share=share, is_moderated=is_moderated))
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
            fall, noise = block.fall_since(earlier, ratio ** (1 if block.is_moderated else 0.5))
            signs = np.sign(block.totals)
            bias = np.clip(fall * signs - noise, 0, np.abs(block.totals))
            blocks.append(block.with_totals(block.totals - bias * signs))
        return dataclasses.replace(self, blocks=blocks)

    def less_learning(self, late: Covariances, early: Covariances) -> Covariances:
        """Less the bias that is left, given its fall from regressions on a quarter of the rows
        (`early`) to those on all (`late`). Only a fall beyond its own standard error counts.
        """
        blocks, unremarkable = list(self.blocks), self.blocks_above(1.0)
        for place, block in enumerate(self.blocks):
            if place in unremarkable:
                continue
            after, signs, sizes = late.blocks[place], np.sign(block.totals), np.abs(block.totals)
            fall, noise = after.fall_since(early.blocks[place])
            fall = np.maximum(fall * signs - noise, 0)
            left = np.clip(np.abs(after.totals) - _STILL_TO_FALL * fall, 0, sizes)
            blocks[place] = block.with_totals(signs * np.where(fall > 0, left, sizes))
        return dataclasses.replace(self, blocks=blocks)

    def emptied(self) -> Covariances:
        """With every covariance 0."""
        blocks = [block.with_totals(0 * block.totals) for block in self.blocks]
        return dataclasses.replace(self, blocks=blocks)

    def _p_values(self, block: Products, totals: np.ndarray) -> np.ndarray:
        """For each row of `totals`: by its largest product and, if they are many, by all."""
        count = totals.shape[1]
        largest = 2 * count * special.stdtr(self.degrees, -np.abs(totals).max(axis=1))
        if count == 1:
            return largest
        together = special.fdtrc(block.effective_count, self.degrees, np.mean(totals**2, axis=1))
        return 2 * np.minimum(largest, together)

    def _adjusted(self, totals: Iterable[np.ndarray]) -> np.ndarray:
        """[blocks, draws] p-values over their shares, from each block's [draws, products]."""
        shares = np.array([[block.share] for block in self.blocks])
        return np.array(list(map(self._p_values, self.blocks, totals))) * shares.sum() / shares

    @functools.cached_property
    def _each(self) -> np.ndarray:
        return self._adjusted(block.totals[None] for block in self.blocks)[:, 0]

    def blocks_above(self, level: float) -> dict[int, Products]:
        """By their places, those that are no finding at this level."""
        return {k: block for k, block in enumerate(self.blocks) if self._each[k] > level}

    @functools.cached_property
    def p_value(self) -> float:
        return float(np.clip(self._each.min(), np.finfo(float).tiny, 1))

    @property
    def statistic(self) -> float:
        """The largest studentised covariance."""
        return float(max(np.abs(block.totals).max() for block in self.blocks))

    def resampled(self, count: int, rng: np.random.Generator) -> float:
        """The p-value from `count` random factors for each group: the wild bootstrap."""
        groups, observed, matches = self.blocks[0].groups, self._each.min(), 0
        for piece in pieces(count, max(groups, *(len(block.totals) for block in self.blocks))):
            factors = rng.standard_normal((len(piece), groups))
            factors /= np.sqrt(rng.chisquare(self.degrees, (len(piece), 1)) / self.degrees)
            drawn = self._adjusted(block.resampled(factors) for block in self.blocks)
            matches += int(np.sum(drawn.min(axis=0) <= observed))
        return float((1 + matches) / (1 + count))
