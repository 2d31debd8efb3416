"""A fitted mixture, whose components are Gaussian in the numbers and categorical in the labels."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.numerics import em
from mienf_tf.numerics.logs import choose, log_sum_exp
from mienf_tf.scorers.densities import HALF_LOG_TWO_PI, Density, Logs, marginal_whitening

_GIVEN, _X, _Y = range(3)
# The logit of what cannot happen.
_NEVER = -100.0


@dataclasses.dataclass(frozen=True)
class Mixture(Density):
    """Of `given`, ξ and η, and conditioned on `given`.

    Each of the three has so many `numbers`, followed by codes whose [components, levels] logits
    are in `tables`. A code outside its table counts as not observed.
    """

    logits: np.ndarray
    loc: np.ndarray
    whitening: np.ndarray
    numbers: Sequence[int]
    tables: Sequence[Sequence[np.ndarray]]

    @classmethod
    def of(cls, fitted: em.Components, numbers: Sequence[int], labels: Sequence[int]) -> Mixture:
        """`numbers` and `labels` count those of `given`, ξ and η."""
        each = iter(fitted.log_tables)
        tables = [[next(each) for _ in range(count)] for count in labels]
        return cls(fitted.log_shares, fitted.loc, fitted.whitening, numbers, tables)

    @classmethod
    def of_table(cls, log_shares: np.ndarray) -> Mixture:
        """Two labels with these joint shares: a component for each value of the first."""
        count, log_shares = len(log_shares), log_shares.astype(float)
        tables = [[], [_NEVER * (1 - np.eye(count))], [log_shares]]
        loc, whitening = np.zeros((count, 0)), np.zeros((count, 0, 0))
        return cls(log_sum_exp(log_shares), loc, whitening, (0, 0, 0), tables)

    @functools.cached_property
    def _log_tables(self) -> list[list[np.ndarray]]:
        """[levels + 1, components], where the last level is the unknown code."""
        return [
            [np.pad(special.log_softmax(table, axis=1).T, [(0, 1), (0, 0)]) for table in side]
            for side in self.tables
        ]

    def _log_components(self, sides: dict[int, np.ndarray]) -> np.ndarray:
        """log q(these sides, component), as [rows, components]."""
        columns = np.flatnonzero(np.isin(np.repeat(range(3), self.numbers), list(sides)))
        values = np.hstack([side[:, : self.numbers[k]] for k, side in sides.items()])
        total = np.tile(special.log_softmax(self.logits), (len(values), 1))
        if len(columns):
            whitening = marginal_whitening(self.whitening, columns)
            shifts = np.einsum("kij,kj->ik", whitening, self.loc[:, columns])
            for rows, shift in zip(whitening.transpose(1, 2, 0), shifts, strict=True):
                total -= (values @ rows - shift) ** 2 / 2
            peaks = np.log(np.diagonal(whitening, axis1=1, axis2=2)) - HALF_LOG_TWO_PI
            total += peaks.sum(axis=1)
        for k, side in sides.items():
            for table, codes in zip(self._log_tables[k], side.T[self.numbers[k] :], strict=True):
                total += table[np.clip(codes.astype(int), -1, len(table) - 1)]
        return total

    def _known(self, given: np.ndarray | None, rows: int) -> dict[int, np.ndarray]:
        """A block of a product is not conditioned, though its model is."""
        ignored = given is None or not (self.numbers[_GIVEN] or self.tables[_GIVEN])
        return {_GIVEN: np.zeros((rows, 0)) if ignored else np.asarray(given)}

    @functools.cached_property
    def _joint(self) -> np.ndarray | None:
        """If it is one label against another: the log-shares of their pairs of codes."""
        if any(self.numbers) or list(map(len, self.tables)) != [0, 1, 1]:
            return None
        (x,), (y,) = self._log_tables[_X:]
        return np.log(np.exp(x) * special.softmax(self.logits) @ np.exp(y).T + 1e-200)

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        if (table := self._joint) is not None:
            i, j = (
                np.clip(side[:, 0].astype(int), -1, size - 1)
                for side, size in zip((xi, eta), table.shape, strict=True)
            )
            return Logs(table[i, j] - table[i, -1] - table[-1, j], table[i, -1], table[-1, j])
        known = self._known(given, len(xi))
        prior, x, y, joint = (
            log_sum_exp(self._log_components(known | sides))
            for sides in ({}, {_X: xi}, {_Y: eta}, {_X: xi, _Y: eta})
        )
        return Logs(joint + prior - x - y, x - prior, y - prior)

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """A component's log-density is a term of ξ, plus one of η, plus a bilinear one."""
        alone = self._log_components({_X: xi}), self._log_components({_Y: eta})
        _, size_x, size_y = self.numbers
        if not (size_x and size_y):  # then a component's sides are independent
            a, b = (special.softmax(logs, axis=1) for logs in alone)
            return np.log(a / (special.softmax(self.logits) + 1e-200) @ b.T + 1e-200)
        x, y = xi[:, :size_x], eta[:, :size_y]
        of_x, of_y = np.split(self.whitening, [size_x], axis=-1)
        shifts = np.einsum("kij,kj->ki", self.whitening, self.loc)
        terms = []
        for side, values, columns, logs in ((_X, xi, of_x, alone[0]), (_Y, eta, of_y, alone[1])):
            white = values[:, : self.numbers[side]] @ columns.mT - shifts[:, None] / 2
            term = -np.sum(white**2, axis=-1) / 2 - log_sum_exp(logs)
            codes = values.T[self.numbers[side] :].astype(int)
            for table, code in zip(self._log_tables[side], codes, strict=True):
                term += table[np.clip(code, -1, len(table) - 1)].T
            terms.append((white, term))
        (a, of_a), (b, of_b) = terms
        peaks = np.log(np.diagonal(self.whitening, axis1=1, axis2=2)) - HALF_LOG_TWO_PI
        of_a += (peaks.sum(axis=1) + special.log_softmax(self.logits))[:, None]
        left = np.dstack([-a, of_a, np.ones(of_a.shape)])
        right = np.dstack([b, np.ones(of_b.shape), of_b]).mT.copy()
        # In float32 exp is several times faster. Fresh tables would cost more than the arithmetic.
        total, ratios = np.zeros((2, len(x), len(y)), np.float32)
        exponents = np.empty(total.shape)
        for of_rows, of_columns in zip(left, right, strict=True):
            ratios[:] = np.matmul(of_rows, of_columns, out=exponents)
            total += np.exp(ratios.clip(-80, 80, out=ratios), out=ratios)
        return np.log(total, dtype=float)

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        known, first = self._known(given, rows), self.numbers[_GIVEN]
        component = choose(self._log_components(known), rng)
        values = rng.normal(size=(rows, self.loc.shape[1]))
        for k in np.unique(component) if values.size else ():
            members, whitening = component == k, self.whitening[k]
            centred = known[_GIVEN][members, :first] - self.loc[k, :first]
            values[members, :first] = centred @ whitening[:first, :first].T
            values[members] = self.loc[k] + values[members] @ np.linalg.inv(whitening).T
        x, y = np.hsplit(values[:, first:], [self.numbers[_X]])
        codes_x, codes_y = ([choose(t[component], rng) for t in side] for side in self.tables[_X:])
        return np.column_stack([x, *codes_x, y, *codes_y])
