"""MI through added Gaussian noise, whose output's density is a mean over the rows."""

from __future__ import annotations

import numpy as np

_PAIRS_AT_ONCE = 4_000_000


def others_over_own(
    activations: np.ndarray, noise: np.ndarray, classes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each noisy row, the sum of its densities under the other rows, over that under its own.

    Both arrays are in units of the noise's spread. The second sum is over the row's own class.
    """
    centres = activations - activations.mean(axis=0)
    halves, step = np.sum(centres**2, axis=1) / 2, max(_PAIRS_AT_ONCE // len(centres), 1)
    sums = []
    for start in range(0, len(centres), step):
        rows = np.arange(start, min(start + step, len(centres)))
        logs = (centres[rows] + noise[rows]) @ centres.T - halves
        diagonal = np.arange(len(rows)), rows
        ratios = np.exp(np.maximum(logs - logs[diagonal][:, None], -80), dtype=np.float32)
        ratios[diagonal] = 0
        alike = ratios.sum(axis=1, where=classes[rows, None] == classes)
        sums.append([ratios.sum(axis=1), alike])
    every, alike = np.hstack(sums).astype(float)
    return every, alike


def gaussian_limit(activations: np.ndarray) -> float:
    """No input with this covariance passes more nats through noise of unit spread."""
    centred = activations - activations.mean(axis=0)
    smaller = centred.T @ centred if centred.shape[1] <= len(centred) else centred @ centred.T
    return float(np.linalg.slogdet(np.eye(len(smaller)) + smaller / len(centred))[1] / 2)
