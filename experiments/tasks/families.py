"""Non-Gaussian families whose exact PMI is known, and so their MI, to Monte Carlo accuracy."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

Curve = Callable[[np.ndarray], np.ndarray]
# Puts the truth's own standard error near 0.002 nats.
_TRUTH_ROWS = 400_000


class Draw(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    pmi: np.ndarray


Family = Callable[[int, np.random.Generator], Draw]


@functools.cache
def truth(family: Family) -> tuple[float, float]:
    """The mean and the standard deviation of the exact PMI."""
    pmi = family(_TRUTH_ROWS, np.random.default_rng(2**40)).pmi
    return float(pmi.mean()), float(pmi.std())


def channel(means: list[Curve], spread: Curve, source: stats.rv_continuous = stats.norm) -> Family:
    """Scalars with y = mean(x) + spread(x) · noise, for one of `means` drawn at random."""

    def density(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.mean([stats.norm.pdf(y, mean(x), spread(x)) for mean in means], axis=0)

    def draw(rows: int, rng: np.random.Generator) -> Draw:
        x = source.rvs(size=rows, random_state=rng)
        centre = np.choose(rng.integers(len(means), size=rows), [mean(x) for mean in means])
        y = centre + spread(x) * rng.normal(size=rows)
        grid = np.linspace(source.ppf(1e-8), source.isf(1e-8), 2000)
        levels = np.quantile(y, special.ndtr(np.linspace(-5.5, 5.5, 800)))
        weights = source.pdf(grid) / source.pdf(grid).sum()
        marginal = np.interp(y, levels, np.log(density(grid, levels[:, None]) @ weights))
        return Draw(x[:, None], y[:, None], np.log(density(x, y)) - marginal)

    return draw


def clusters(shares: np.ndarray, means: np.ndarray, covariances: np.ndarray, size_x: int) -> Family:
    """A mixture of Gaussians."""

    def log_density(z: np.ndarray, side: slice) -> np.ndarray:
        parts = zip(means[:, side], covariances[:, side, side], strict=True)
        logs = [stats.multivariate_normal(*part).logpdf(z[:, side]) for part in parts]
        return special.logsumexp(logs, axis=0, b=shares[:, None])

    def draw(rows: int, rng: np.random.Generator) -> Draw:
        part = rng.choice(len(shares), rows, p=shares)
        z = rng.normal(size=(rows, means.shape[1]))
        for index, factor in enumerate(np.linalg.cholesky(covariances)):
            z[part == index] = means[index] + z[part == index] @ factor.T
        x, y = slice(size_x), slice(size_x, None)
        return Draw(
            z[:, x], z[:, y], log_density(z, slice(None)) - log_density(z, x) - log_density(z, y)
        )

    return draw


def random_clusters(parts: int, size_x: int, size_y: int, apart: float, seed: int) -> Family:
    rng, size = np.random.default_rng(seed), size_x + size_y
    factors = rng.normal(size=(parts, size, 3 * size)) / np.sqrt(3 * size)
    means = rng.normal(0, apart, (parts, size))
    return clusters(rng.dirichlet(np.full(parts, 5.0)), means, factors @ factors.mT, size_x)


def side_by_side(*families: Family, noise: tuple[int, int] = (0, 0)) -> Family:
    """Independent families next to each other, and then some columns of Gaussian noise."""

    def draw(rows: int, rng: np.random.Generator) -> Draw:
        xs, ys, pmis = zip(*(family(rows, rng) for family in families), strict=True)
        x, y = (
            np.hstack([*s, rng.normal(size=(rows, n))])
            for s, n in zip((xs, ys), noise, strict=True)
        )
        return Draw(x, y, np.sum(pmis, axis=0))

    return draw


def mixed(family: Family, *, layers: int, bend: float, seed: int) -> Family:
    """Each side through random rotations, each followed by z + bend · tanh(2z + offset)."""

    def draw(rows: int, rng: np.random.Generator) -> Draw:
        *sides, pmi = family(rows, rng)
        fixed = np.random.default_rng(seed)
        for index, side in enumerate(sides):
            for _ in range(layers):
                side = side @ np.linalg.qr(fixed.normal(size=(side.shape[1],) * 2))[0]
                side = side + bend * np.tanh(2 * side + fixed.normal(size=side.shape[1]))
            sides[index] = side
        return Draw(sides[0], sides[1], pmi)

    return draw


def _level(value: float) -> Curve:
    return lambda x: np.full_like(x, value)


def line(noise: float) -> Family:
    return channel([np.positive], _level(noise))


_PARABOLA = channel([np.square], _level(0.5))
_FUNNEL = channel([np.zeros_like], lambda x: np.exp(0.7 * x))

#: The families that the search was tuned on.
TUNING: dict[str, Family] = {
    "cross-1x1": channel([np.positive, np.negative], _level(0.2)),
    "wave-1x1": channel([lambda x: np.sin(3 * x)], _level(0.3)),
    "clusters-5x5": random_clusters(6, 5, 5, apart=1.2, seed=1),
    "parabolas-4x4": side_by_side(*[_PARABOLA] * 4),
    "rotated-parabolas-3x3": mixed(side_by_side(*[_PARABOLA] * 3), layers=1, bend=0.0, seed=2),
    "funnel-10x1": mixed(side_by_side(_FUNNEL, noise=(9, 0)), layers=1, bend=0.0, seed=3),
    "bent-gaussian-4x4": mixed(side_by_side(*[line(0.6)] * 4), layers=2, bend=0.8, seed=4),
    "bent-funnels-2x2": mixed(side_by_side(_FUNNEL, _PARABOLA), layers=1, bend=0.6, seed=5),
}


def _round_clusters(means: np.ndarray, spread: float) -> Family:
    count, size = means.shape
    return clusters(
        np.full(count, 1 / count),
        means,
        np.tile(spread**2 * np.eye(size), (count, 1, 1)),
        size // 2,
    )


_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_SQUARES = np.array([(i, j) for i in range(5) for j in range(5) if (i + j) % 2 == 0], float)
_VEE = channel([np.abs], lambda x: 0.2 + 0.2 * np.abs(x), stats.laplace)
_BRANCHES = channel([np.tanh, lambda x: 2 - x**2 / 2], _level(0.25))

#: Families written after the tuning had ended.
UNSEEN: dict[str, Family] = {
    "checkerboard-1x1": _round_clusters(_SQUARES, 0.2),
    "knot-2x2": _round_clusters(
        np.column_stack([f(k * _ANGLES) for k in (1, 3) for f in (np.cos, np.sin)]), 0.2
    ),
    "branches-6x2": mixed(
        side_by_side(_BRANCHES, line(1.0), noise=(4, 0)), layers=1, bend=0.0, seed=11
    ),
    "vees-and-lines-10x10": side_by_side(*[_VEE, line(1.0)] * 3, noise=(4, 4)),
    "rotated-funnels-5x5": mixed(side_by_side(*[_FUNNEL] * 5), layers=1, bend=0.0, seed=12),
    "bent-clusters-3x3": mixed(
        random_clusters(4, 3, 3, apart=1.0, seed=13), layers=1, bend=0.7, seed=14
    ),
    "scales-7x3": clusters(
        np.array([0.5, 0.3, 0.2]),
        np.zeros((3, 10)),
        np.array([0.3, 1.0, 5.0])[:, None, None] * (0.7 * np.eye(10) + 0.3),
        7,
    ),
    "bent-gaussian-10x10": mixed(side_by_side(*[line(1.5)] * 10), layers=1, bend=0.8, seed=15),
}

#: Families that are mostly quick to fit, so that hundreds of runs are affordable.
COVERAGE: dict[str, Family] = {
    "weak-line": line(6.0),
    "line": line(0.75),
    "lines-8x8": side_by_side(*[line(1.5)] * 6, noise=(2, 2)),
    "bent-line": mixed(line(0.4), layers=1, bend=1.5, seed=6),
    "skewed": channel([np.positive], _level(0.5), stats.gamma(2)),
    "parabola": _PARABOLA,
    "funnel": _FUNNEL,
    "cross": TUNING["cross-1x1"],
    "wave": TUNING["wave-1x1"],
    "clusters-2x2": random_clusters(3, 2, 2, apart=1.5, seed=7),
    "vees-2x2": side_by_side(_VEE, _VEE),
}
