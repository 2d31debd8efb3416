"""Kin of the outside tasks at other widths, maps and cell counts, written after the tuning."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy import special, stats

from experiments.tasks import families
from mienf_tf import datasets
from mienf_tf.datasets import Task

Sampler = Callable[[int, np.random.Generator], Task]


def _gaussian(rows: int, rng: np.random.Generator, dim: int, mi: float) -> Task:
    return datasets.gaussian(rows, dim=dim, mi=mi, seed=int(rng.integers(2**31)))


def _bent_and_mixed(dim: int, mi: float, rows: int, rng: np.random.Generator) -> Task:
    bends = (
        np.sinh,
        special.expit,
        lambda z: np.exp(0.7 * z),
        lambda z: z + np.abs(z) * z,
        np.arctan,
    )
    x, y = (
        np.column_stack([bends[(k + shift) % len(bends)](z) for k, z in enumerate(side.T)])
        @ rng.normal(size=(dim, dim))
        for shift, side in enumerate(_gaussian(rows, rng, dim, mi)[:2])
    )
    return Task(x, y, mi)


def _swirled(dim: int, mi: float, rows: int, rng: np.random.Generator) -> Task:
    x, y, _ = _gaussian(rows, rng, dim, mi)
    turned = (x[:, 1] + 1j * x[:, 3]) * np.exp(0.7j * np.mean(x**2, axis=1))
    x[:, 1], x[:, 3] = turned.real, turned.imag
    return Task(x, y, mi)


def _exact(family: families.Family, rows: int, rng: np.random.Generator) -> Task:
    return Task(*family(rows, rng)[:2], families.truth(family)[0])


def _correlation_mixture(dim: int, correlations: tuple[float, ...]) -> families.Family:
    covariances = np.array([np.kron([[1, rho], [rho, 1]], np.eye(dim)) for rho in correlations])
    means = np.outer(np.linspace(-0.5, 0.5, len(correlations)), np.ones(2 * dim))
    return families.clusters(np.full(len(means), 1 / len(means)), means, covariances, dim)


def _staircase(dim: int, cells: int, rows: int, rng: np.random.Generator) -> Task:
    """One large square that holds a third of the rows, and then small ones."""
    shares = np.r_[1 / 3, np.full(cells, 2 / 3 / cells)]
    cell = rng.choice(len(shares), (rows, dim), p=shares)
    x, y = np.cumsum(shares)[cell] - shares[cell] * rng.random((2, rows, dim))
    return Task(np.exp(2 * x), -y, dim * float(stats.entropy(shares)))


def _smoothed_discrete(dim: int, cells: int, rows: int, rng: np.random.Generator) -> Task:
    x = rng.integers(cells, size=(rows, dim))
    return Task(x, np.sqrt(x + rng.random(x.shape)), dim * float(np.log(cells)))


def _quantised(dim: int, cells: int, rows: int, rng: np.random.Generator) -> Task:
    x = rng.laplace(size=(rows, dim))
    return Task(x, stats.laplace.cdf(x) * cells // 1, dim * float(np.log(cells)))


def _checkerboard(cells: int, rows: int, rng: np.random.Generator) -> Task:
    x, step = rng.integers(cells, size=rows), 3 * rng.integers(cells // 3, size=rows)
    squares = np.array([x, (x + step) % cells]) + rng.random((2, rows))
    return Task(squares[0], squares[1], float(np.log(3)))


def _wavy(family: families.Family, rows: int, rng: np.random.Generator) -> Task:
    x, y, mi = _exact(family, rows, rng)
    along = rng.normal(size=(rows, 1))
    return Task(np.hstack([along, x + 2 * np.cos(2.5 * along)]), y, mi)


def _student(rows: int, rng: np.random.Generator) -> Task:
    return datasets.student(rows, dim=20, mi=8.0, df=3, seed=int(rng.integers(2**31)))


TASKS: dict[str, Sampler] = {
    "bent-and-mixed-6": functools.partial(_bent_and_mixed, 6, 4.0),
    "bent-and-mixed-20": functools.partial(_bent_and_mixed, 20, 8.0),
    "mixture-12": functools.partial(_exact, _correlation_mixture(12, (0.8, -0.5, 0.3))),
    "mixture-40": functools.partial(_exact, _correlation_mixture(40, (-0.6, 0.1, 0.75, 0.4))),
    "swirl-12": functools.partial(_swirled, 12, 5.0),
    "student-20": _student,
    "staircase-1": functools.partial(_staircase, 1, 50),
    "staircase-3": functools.partial(_staircase, 3, 15),
    "smoothed-discrete-3": functools.partial(_smoothed_discrete, 3, 21),
    "quantised-1": functools.partial(_quantised, 1, 40),
    "quantised-4": functools.partial(_quantised, 4, 7),
    "checkerboard-1": functools.partial(_checkerboard, 12),
    "wavy-grid-2": functools.partial(_wavy, families.UNSEEN["checkerboard-1x1"]),
}
