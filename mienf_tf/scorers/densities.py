"""Fitted densities of the latent pair (ξ, η). Each computes what the base of the same name does."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mienf_tf.numerics.scatter import whitening_of

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


class Logs(NamedTuple):
    """Each row's log q(ξ, η) − log q(ξ) − log q(η), and those two marginals."""

    pmi: np.ndarray
    x: np.ndarray
    y: np.ndarray


class Density:
    @property
    def has_marginals(self) -> bool:
        """False if stored rows stand for a side, whose density is then not modelled."""
        return True

    def is_capped(self, xi: np.ndarray, eta: np.ndarray) -> bool:
        """Whether these rows share more than its stored rows can show."""
        return False

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        raise NotImplementedError

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The PMI of every ξ with every η, as [ξ's rows, η's rows]."""
        raise NotImplementedError

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        """Draws of ξ and η, side by side: one for each row of `given`, if there is any."""
        raise NotImplementedError


def _squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", values, values)


def _standard_normal(values: np.ndarray) -> np.ndarray:
    return -_squares(values) / 2 - values.shape[1] * HALF_LOG_TWO_PI


@dataclasses.dataclass(frozen=True)
class Tridiagonal(Density):
    """Standard Gaussians in which ξⱼ and ηⱼ share `pair_mi[j]` nats."""

    pair_mi: np.ndarray
    size_x: int
    size_y: int

    @property
    def _rho(self) -> np.ndarray:
        return np.sqrt(-np.expm1(-2 * self.pair_mi))

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        mi, rho = self.pair_mi, self._rho
        a, b = xi[:, : len(mi)], eta[:, : len(mi)]
        # 1 / (1 − ρ²) is exp(2·mi) exactly, so 1 − ρ is never formed.
        pmi = mi.sum() + ((a**2 + b**2) / (1 + rho) - (a - b) ** 2 * np.exp(2 * mi)) @ rho / 2
        return Logs(pmi, _standard_normal(xi), _standard_normal(eta))

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        mi, pull = self.pair_mi, self._rho * np.exp(2 * self.pair_mi)
        a, b = xi[:, : len(mi)], eta[:, : len(mi)]
        of_x, of_y = ((mi.sum() - side**2 @ (self._rho * pull)) / 2 for side in (a, b))
        return a * pull @ b.T + of_x[:, None] + of_y

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        drawn, pairs = rng.normal(size=(rows, self.size_x + self.size_y)), len(self.pair_mi)
        paired = drawn[:, self.size_x : self.size_x + pairs]
        paired[:] = self._rho * drawn[:, :pairs] + np.exp(-self.pair_mi) * paired
        return drawn

    def with_full_covariance(self, df: float | None = None) -> Elliptical:
        whitening, of_x = np.eye(self.size_x + self.size_y), np.arange(len(self.pair_mi))
        whitening[self.size_x + of_x, self.size_x + of_x] = np.exp(self.pair_mi)
        whitening[self.size_x + of_x, of_x] = -self._rho * np.exp(self.pair_mi)
        return Elliptical(np.zeros(len(whitening)), whitening, self.size_x, df)


def _standard_student(distance: np.ndarray, size: int, df: float) -> np.ndarray:
    peak = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * np.pi)
    return peak - (df + size) / 2 * np.log1p(distance / df)


@dataclasses.dataclass(frozen=True)
class StudentPairs(Density):
    """A Student whose scatter is that of Gaussian `pairs`. It needs no matrix, however wide."""

    pairs: Tridiagonal
    df: float

    def _logs(self, gaussian_pmi: np.ndarray, of_x: np.ndarray, of_y: np.ndarray) -> Logs:
        """From the squared lengths of ξ and η."""
        size_x, size_y, mi = self.pairs.size_x, self.pairs.size_y, self.pairs.pair_mi.sum()
        distance = np.maximum(of_x + of_y - 2 * (gaussian_pmi - mi), 0)
        x, y = _standard_student(of_x, size_x, self.df), _standard_student(of_y, size_y, self.df)
        return Logs(mi + _standard_student(distance, size_x + size_y, self.df) - x - y, x, y)

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        return self._logs(self.pairs.logs(xi, eta).pmi, _squares(xi), _squares(eta))

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self._logs(self.pairs.pairings(xi, eta), _squares(xi)[:, None], _squares(eta)).pmi

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        return self.pairs.sample(rows, rng) * np.sqrt(self.df / rng.chisquare(self.df, (rows, 1)))


def marginal_whitening(whitening: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The whitening matrix of some rising `columns`, with the others integrated out."""
    if not len(columns) or columns[-1] == len(columns) - 1:
        return whitening[..., : len(columns), : len(columns)]
    rows = np.linalg.inv(whitening)[..., columns, :]
    return whitening_of(rows @ rows.mT)


@dataclasses.dataclass(frozen=True)
class Elliptical(Density):
    """`whitening · (z − loc)` is a standard Student with `df` degrees, or else Gaussian."""

    loc: np.ndarray
    whitening: np.ndarray
    size_x: int
    df: float | None = None

    def _at(self, distance: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        size, df, log_det = len(whitening), self.df, np.log(np.diag(whitening)).sum()
        if df is None:
            return log_det - size * HALF_LOG_TWO_PI - distance / 2
        return log_det + _standard_student(distance, size, df)

    def _sides(self, xi: np.ndarray, eta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each side's part of the white vector, and its marginal log-density."""
        found = []
        for side, columns in zip(
            (xi, eta), np.split(np.arange(len(self.loc)), [self.size_x]), strict=True
        ):
            centred, alone = side - self.loc[columns], marginal_whitening(self.whitening, columns)
            marginal = self._at(_squares(centred @ alone.T), alone)
            found.append((centred @ self.whitening[:, columns].T, marginal))
        return found

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        (a, of_x), (b, of_y) = self._sides(xi, eta)
        return Logs(self._at(_squares(a + b), self.whitening) - of_x - of_y, of_x, of_y)

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        (a, of_x), (b, of_y) = self._sides(xi, eta)
        if self.df is None:  # then the whole table is one product
            left = np.c_[-a, -_squares(a) / 2 - of_x, np.ones(len(a))]
            return left @ np.c_[b, np.ones(len(b)), self._at(_squares(b), self.whitening) - of_y].T
        distance = np.maximum(2 * a @ b.T + _squares(a)[:, None] + _squares(b), 0)
        return self._at(distance, self.whitening) - of_x[:, None] - of_y

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        white = rng.normal(size=(rows, len(self.loc)))
        if self.df is not None:
            white *= np.sqrt(self.df / rng.chisquare(self.df, (rows, 1)))
        return self.loc + white @ np.linalg.inv(self.whitening).T


@dataclasses.dataclass(frozen=True)
class SmoothedUniform(Density):
    """ξ ~ U(−½, ½) and η = ξ + U(−ε, ε), or the reverse if `swap`, for ε = `half_width`.

    Each uniform is blurred by a Gaussian of `softness` times its width.
    """

    half_width: np.ndarray
    softness: float
    swap: bool

    @property
    def _noise_blur(self) -> np.ndarray:
        return 2 * self.half_width * self.softness

    def _log_total(self, values: np.ndarray) -> np.ndarray:
        """The density of a sum of two uniforms is a second difference of ∫Φ."""
        blur = np.hypot(self.softness, self._noise_blur)
        t, a, b = -np.abs(values) / blur, 0.5 / blur, self.half_width / blur
        first, *rest = (_log_ramp(t + corner) for corner in (a + b, a - b, b - a, -a - b))
        second, third, last = (np.exp(term - first) for term in rest)
        return np.sum(first + np.log((1 - second - third + last) / (4 * a * b * blur)), axis=-1)

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        step = -1 if self.swap else 1
        source, total = (xi, eta)[::step]
        marginals = _log_blurred_uniform(source, 0.5, self.softness), self._log_total(total)
        noise = _log_blurred_uniform(eta - xi, self.half_width, self._noise_blur)
        return Logs(noise - marginals[1], *marginals[::step])

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """Most pairings lie well inside the band or far outside it, and need no error function."""
        columns = xi.T, eta.T, self.half_width, self._noise_blur
        band = zip(*(np.asarray(values, np.float32) for values in columns), strict=True)
        outside = functools.reduce(
            np.maximum, ((np.abs(a[:, None] - b) - half) / blur for a, b, half, blur in band)
        )
        noise = -np.log(2 * self.half_width).sum() - np.maximum(outside, 0, dtype=float) ** 2
        i, j = np.nonzero(np.abs(outside) < 8)  # in standard deviations of the blur
        noise[i, j] = _log_blurred_uniform(xi[i] - eta[j], self.half_width, self._noise_blur)
        return noise - (self._log_total(xi)[:, None] if self.swap else self._log_total(eta))

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        shape = 2, rows, len(self.half_width)
        source, noise = rng.uniform(-0.5, 0.5, shape) + rng.normal(0, self.softness, shape)
        return np.hstack([source, source + 2 * self.half_width * noise][:: -1 if self.swap else 1])


def _log_blurred_uniform(
    values: np.ndarray, half_width: np.ndarray | float, blur: np.ndarray | float
) -> np.ndarray:
    upper, lower = (special.log_ndtr((s * half_width - np.abs(values)) / blur) for s in (1, -1))
    return np.sum(upper + np.log(-np.expm1(lower - upper) / (2 * half_width)), axis=-1)


def _log_ramp(t: np.ndarray) -> np.ndarray:
    """log(t·Φ(t) + φ(t)), by way of Mills's ratio, which keeps its digits in the left tail."""
    left = -np.abs(t)
    mills = math.sqrt(math.pi / 2) * special.erfcx(-left / math.sqrt(2))
    tail = np.log(np.maximum(1 + left * mills, 1e-16)) - left**2 / 2 - HALF_LOG_TWO_PI
    return np.where(t > 0, np.log(np.abs(t) + np.exp(tail)), tail)


@dataclasses.dataclass(frozen=True)
class Product(Density):
    """Independent blocks. The k-th takes the next `sizes[k]` = (of ξ, of η) coordinates."""

    blocks: Sequence[Density]
    sizes: Sequence[tuple[int, int]]

    def _split(self, xi: np.ndarray, eta: np.ndarray) -> zip:
        cuts = np.cumsum(self.sizes, axis=0)[:-1].T
        sides = (np.split(side, at, axis=1) for side, at in zip((xi, eta), cuts, strict=True))
        return zip(self.blocks, *sides, strict=True)

    def logs(self, xi: np.ndarray, eta: np.ndarray, given: np.ndarray | None = None) -> Logs:
        return Logs(*np.sum([block.logs(a, b) for block, a, b in self._split(xi, eta)], axis=0))

    def pairings(self, xi: np.ndarray, eta: np.ndarray) -> np.ndarray:
        linked = (block.pairings(a, b) for block, a, b in self._split(xi, eta) if a.size and b.size)
        return sum(linked, np.zeros((len(xi), len(eta))))

    def sample(
        self, rows: int, rng: np.random.Generator, given: np.ndarray | None = None
    ) -> np.ndarray:
        drawn = zip(self.blocks, self.sizes, strict=True)
        xis, etas = zip(*(np.hsplit(b.sample(rows, rng), s[:1]) for b, s in drawn), strict=True)
        return np.hstack([*xis, *etas])
