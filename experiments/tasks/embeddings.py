"""Wide embeddings and probes whose MI is exact."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, special
from sklearn.cluster import KMeans

from experiments.real import items

#: x, y and their MI.
Drawn = tuple[np.ndarray, np.ndarray, float]

_CLUSTERS, _OWN_SHARE, _MONTE_CARLO_ROWS, _DF = 10, 0.7, 4000, 5.0
_WARPS: list[Callable[[np.ndarray], np.ndarray]] = [
    np.exp,
    np.sinh,
    special.ndtr,
    lambda v: v + v**3,
]


def _rotation(size: int, rng: np.random.Generator) -> np.ndarray:
    return np.linalg.qr(rng.normal(size=(size, size)))[0]


def _spectrum(size: int) -> np.ndarray:
    """A power law, as the variances of embeddings follow."""
    return (5 + np.arange(size)) ** -1.0


def _noise_for(variances: np.ndarray, mi: float) -> float:
    def excess(log_noise: float) -> float:
        return np.log1p(variances / np.exp(log_noise)).sum() / 2 - mi

    return float(np.exp(optimize.brentq(excess, -40, 40)))


def plain(rows: int, size: int, mi: float, rng: np.random.Generator) -> Drawn:
    """An embedding, and a noisy copy of it in other axes."""
    x = rng.normal(size=(rows, size)) * np.sqrt(_spectrum(size))
    y = x + np.sqrt(_noise_for(_spectrum(size), mi)) * rng.normal(size=x.shape)
    return x @ _rotation(size, rng), y @ _rotation(size, rng), mi


def warped(rows: int, size: int, mi: float, rng: np.random.Generator) -> Drawn:
    """Each column goes through one of four monotone maps."""
    x, y, _ = plain(rows, size, mi, rng)
    for side in (x, y):
        side /= side.std(axis=0)
        for place, warp in enumerate(_WARPS):
            side[:, place :: len(_WARPS)] = warp(side[:, place :: len(_WARPS)])
    return x, y, mi


def heavy(rows: int, size: int, mi: float, rng: np.random.Generator) -> Drawn:
    """A multivariate Student, whose common scale adds to the MI (Arellano-Valle et al., 2013)."""

    def term(columns: int) -> float:
        half = (_DF + columns) / 2
        return special.gammaln(half) - half * special.digamma(half)

    x, y, _ = plain(rows, size, mi, rng)
    scales = np.sqrt(_DF / rng.chisquare(_DF, (rows, 1)))
    return x * scales, y * scales, mi + term(2 * size) + term(0) - 2 * term(size)


@functools.cache
def _mixture(collection: str, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shares, means and covariances of real items' clusters, in random axes."""
    values = items.COLLECTIONS[collection][1]().values[:10_000]
    values = values.reshape(len(values), -1).astype(float)
    values = values @ _rotation(values.shape[1], np.random.default_rng(0))[:, :size]
    labels = KMeans(_CLUSTERS, n_init=1, random_state=0).fit_predict(values)
    parts, shares = (
        [values[labels == k] for k in range(_CLUSTERS)],
        np.bincount(labels) / len(labels),
    )
    own = np.array([np.cov(part.T) for part in parts])
    covariances = _OWN_SHARE * own + (1 - _OWN_SHARE) * np.tensordot(shares, own, 1)
    return shares, np.array([part.mean(axis=0) for part in parts]), covariances


def clustered(rows: int, size: int, mi: float, rng: np.random.Generator, collection: str) -> Drawn:
    """I = h(y) − h(noise), where h(y) is a Monte Carlo mean. It is within a few nats of `mi`."""
    shares, means, covariances = _mixture(collection, size)
    pooled = np.maximum(np.linalg.eigvalsh(np.tensordot(shares, covariances, 1)), 0)
    noise, eye = _noise_for(pooled, mi), np.eye(size)
    cluster = rng.choice(_CLUSTERS, rows + _MONTE_CARLO_ROWS, p=shares)
    x, errors = rng.normal(size=(2, len(cluster), size))
    for k, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        x[cluster == k] = (
            mean + x[cluster == k] @ np.linalg.cholesky(covariance + 1e-9 * noise * eye).T
        )
    y, logs = x + np.sqrt(noise) * errors, []
    for share, mean, covariance in zip(shares, means, covariances, strict=True):
        factor = np.linalg.cholesky(covariance / noise + eye)
        white = linalg.solve_triangular(factor, (y[rows:] - mean).T / np.sqrt(noise), lower=True)
        logs.append(np.log(share) - np.log(np.diag(factor)).sum() - np.sum(white**2, axis=0) / 2)
    pmi = -np.sum(errors[rows:] ** 2, axis=1) / 2 - special.logsumexp(logs, axis=0)
    return x[:rows], y[:rows], float(pmi.mean())


def probe(rows: int, size: int, classes: int, distance: float, rng: np.random.Generator) -> Drawn:
    """One Gaussian for each class. Their centres lie about `distance` deviations from the middle,
    mostly along the directions that vary most.
    """
    spectrum = _spectrum(size)
    centres = distance * rng.normal(size=(classes, size)) * np.sqrt(spectrum / spectrum.sum())
    label = rng.integers(classes, size=rows + 5 * _MONTE_CARLO_ROWS)
    white = centres[label] + rng.normal(size=(len(label), size))
    logs = special.log_softmax(white[rows:] @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)
    truth = logs[np.arange(len(logs)), label[rows:]].mean() + np.log(classes)
    return white[:rows] * np.sqrt(spectrum) @ _rotation(size, rng), label[:rows], float(truth)
