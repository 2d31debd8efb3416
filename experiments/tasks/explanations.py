"""Tables whose Shapley values, decompositions or entropies have a closed form."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special, stats


def gaussian_mi(covariance: np.ndarray, columns: list[int]) -> float:
    """Between some columns and the last one."""
    across = covariance[columns, -1]
    explained = across @ np.linalg.pinv(covariance[np.ix_(columns, columns)]) @ across
    return float(-np.log1p(-explained / covariance[-1, -1]) / 2) if columns else 0.0


def exact_shapley(value: Callable[[list[int]], float], players: int) -> np.ndarray:
    """By the definition: the weighted sum over all coalitions."""
    masks = (np.arange(2**players)[:, None] >> np.arange(players)) & 1
    values = np.array([value(np.flatnonzero(mask).tolist()) for mask in masks])
    weights = np.array([1 / (players * math.comb(players - 1, size)) for size in range(players)])
    shares = np.zeros(players)
    for player in range(players):
        lacking = np.flatnonzero(masks[:, player] == 0)
        shares[player] = weights[masks[lacking].sum(axis=1)] @ (
            values[lacking + 2**player] - values[lacking]
        )
    return shares


def correlated_table(
    rows: int, linked: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """20 columns, a target and their shares. The first `linked` follow three common factors, and
    the last of those is a copy of the first. The rest are noise. Every third column is bent."""
    loadings = np.c_[rng.normal(0, 0.6, (linked, 3)), np.eye(linked), np.zeros(linked)]
    loadings[-1] = loadings[0]
    slopes = rng.normal(size=linked) * (rng.random(linked) < 0.6)
    slopes[0] = 1.5
    signal = slopes @ loadings
    loadings = np.vstack([loadings, 2 * signal / np.linalg.norm(signal) + np.eye(linked + 4)[-1]])
    *columns, y = loadings @ rng.normal(size=(linked + 4, rows))
    x = np.c_[np.transpose(columns), rng.normal(size=(rows, 20 - linked))]
    x[:, 1::3] = np.exp(x[:, 1::3] / 2)
    covariance = loadings @ loadings.T
    return (
        x,
        y,
        np.pad(exact_shapley(lambda s: gaussian_mi(covariance, s), linked), (0, 20 - linked)),
    )


def interacting_table(
    rows: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A label that follows the signs of five of 20 columns, two of them only together."""
    x = rng.normal(size=(rows, 20))
    x[:, 5] = x[:, 0]
    signs = 2.0 * ((np.arange(32)[:, None] >> np.arange(5)) & 1) - 1

    def chances(s: np.ndarray) -> np.ndarray:
        return special.expit(
            1.2 * s[:, 0] + 1.5 * s[:, 1] * s[:, 2] + 0.7 * s[:, 3] * (1 + s[:, 4])
        )

    def value(columns: list[int]) -> float:
        cells = np.unique(
            np.c_[signs[:, [c % 5 for c in columns]], np.zeros(32)], axis=0, return_inverse=True
        )[1].ravel()
        known = (np.bincount(cells, chances(signs)) / np.bincount(cells))[cells]
        return float(
            stats.bernoulli(known.mean()).entropy() - stats.bernoulli(known).entropy().mean()
        )

    return x, rng.random(rows) < chances(np.sign(x)), np.pad(exact_shapley(value, 6), (0, 14))


def decompositions(rows: int, rng: np.random.Generator) -> dict[str, tuple[np.ndarray, ...]]:
    """a, b, y, and the truths: redundant, unique to a, unique to b and synergy."""
    (y, e, f), (u, v) = rng.normal(size=(3, rows)), rng.integers(2, size=(2, rows))
    half, of_and = math.log(2) / 2, stats.entropy([1, 3]) - math.log(2) / 2
    return {
        "two-readings": (y + e, y + f, y, np.array([half, 0, 0, math.log(1.5) / 2])),
        "suppressor": (
            y + e,
            0.9 * e + 0.19**0.5 * f,
            y,
            np.array([0, half, 0, math.log(1 + 1 / 0.19) / 2 - half]),
        ),
        "xor": (u, v, u ^ v, np.array([0, 0, 0, math.log(2)])),
        "and": (u, v, u & v, np.array([of_and, 0, 0, half])),
    }


def with_entropy(
    family: str, rows: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, float, float]:
    """Rows, their entropy and their total correlation."""
    shape = 0.5 ** np.abs(np.subtract.outer(range(size), range(size)))
    if family == "labels":  # each label repeats the one before, or else is drawn anew
        x = rng.integers(4, size=(rows, size))
        for column in range(1, size):
            x[:, column] = np.where(rng.random(rows) < 0.6, x[:, column - 1], x[:, column])
        joint, single = math.log(4) + (size - 1) * stats.entropy([0.7, 0.1, 0.1, 0.1]), math.log(4)
    elif family == "mixture":  # one hidden sign moves all columns

        def draw(count: int) -> np.ndarray:
            return rng.choice([-1.5, 1.5], (count, 1)) + rng.normal(size=(count, size))

        x, many = draw(rows), draw(400_000)
        logs = np.array([stats.norm.logpdf(many, centre) for centre in (-1.5, 1.5)])
        joint, single = (
            math.log(2) - special.logsumexp(v, axis=0).mean() for v in (logs.sum(axis=2), logs)
        )
    elif family == "student":
        law = stats.multivariate_t(shape=shape, df=4)
        x, joint, single = law.rvs(rows, random_state=rng), law.entropy(), stats.t(4).entropy()
    else:
        law = stats.multivariate_normal(cov=shape)
        x, joint, single = law.rvs(rows, random_state=rng), law.entropy(), stats.norm.entropy()
        if family == "uniform":
            x, joint, single = special.ndtr(x), joint - size * single, 0.0
    return x.reshape(rows, size), float(joint), float(size * single - joint)
