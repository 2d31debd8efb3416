"""A smooth curve through noisy means, by a random walk whose steps have heavy tails.

The size of the steps is chosen by marginal likelihood (Kitagawa, 1987). So a flat truth gives a
flat curve, and a jump stays sharp.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Of the steps' Student distribution.
_DEGREES, _ROUNDS = 3.0, 4
# A curve must be so many nats likelier than a flat line. Those within as many set the band.
_EVIDENCE = 3.0


class _Walk(NamedTuple):
    likelihood: float
    means: np.ndarray
    variances: np.ndarray


def _walk(means: np.ndarray, noise: np.ndarray, steps: np.ndarray) -> _Walk:
    """The posterior, for steps of these variances and a start that may be anywhere."""
    differences = np.diff(np.eye(len(means)), axis=0)
    precision = np.diag(1 / noise) + differences.T @ (differences / steps[:, None])
    covariance = np.linalg.inv(precision)
    found = covariance @ (means / noise)
    misfit = np.sum((means - found) ** 2 / noise) + np.sum(np.diff(found) ** 2 / steps)
    likelihood = -(misfit + np.linalg.slogdet(precision)[1] + np.log(steps).sum()) / 2
    return _Walk(float(likelihood), found, np.diag(covariance))


def smoothed(means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve and its variances, from `means` in their order and the `variances` of those."""
    # A variance that is low by chance would give its mean too much weight.
    noise = np.convolve(np.pad(variances, 1, "edge"), np.ones(3) / 3, "valid")
    noise = np.maximum((noise + variances) / 2, 0.1 * variances.mean() + 1e-12)
    sizes, ones = np.median(noise) * np.geomspace(1e-4, 100, 25), np.ones(len(means) - 1)
    walks = [_walk(means, noise, size * ones) for size in sizes]
    best = int(np.argmax([walk.likelihood for walk in walks]))
    likely = [k for k, w in enumerate(walks) if w.likelihood > walks[best].likelihood - _EVIDENCE]
    if likely[0] == 0:
        return walks[0].means, walks[likely[-1]].variances
    found = walks[best]
    for _ in range(_ROUNDS):
        steps = (_DEGREES * sizes[best] / 2 + np.diff(found.means) ** 2 * 2) / (_DEGREES + 1)
        found = _walk(means, noise, steps)
    return found.means, np.maximum(found.variances, walks[likely[-1]].variances)
