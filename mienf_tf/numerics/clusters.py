"""Gaussian mixtures whose components share one covariance, which is all that wide rows can fit."""

from __future__ import annotations

import numpy as np
import scipy  # which loads each part when it is first used
from scipy import special

from mienf_tf.numerics.scatter import whitening_of

_ROUNDS = 25


class Clusters:
    """Fitted by EM to `rows`, from k-means on the same rows' `start` coordinates."""

    def __init__(
        self, rows: np.ndarray, start: np.ndarray, count: int, rng: np.random.Generator
    ) -> None:
        nearest = scipy.cluster.vq.vq(
            start, scipy.cluster.vq.kmeans(start, count, iter=1, thresh=1e-3, rng=rng)[0]
        )[0]
        members, second_moments = np.eye(nearest.max() + 1)[nearest], rows.T @ rows
        for _ in range(_ROUNDS):
            sizes = members.sum(axis=0) + 1e-3
            self.log_shares = np.log(sizes / sizes.sum())
            self.loc = members.T @ rows / sizes[:, None]
            within = second_moments - self.loc.T * sizes @ self.loc
            self.whitening = whitening_of(within / len(rows))
            members = special.softmax(self._linear_terms(rows), axis=1)

    def _linear_terms(self, rows: np.ndarray) -> np.ndarray:
        white = self.loc @ self.whitening.T
        return rows @ (white @ self.whitening).T + self.log_shares - np.sum(white**2, axis=1) / 2

    def likeliest(self, rows: np.ndarray) -> np.ndarray:
        return self._linear_terms(rows).argmax(axis=1)

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """But for the constant of a standard Gaussian."""
        quadratic = np.sum((rows @ self.whitening.T) ** 2, axis=1) / 2
        peak = np.log(np.diag(self.whitening)).sum()
        return special.logsumexp(self._linear_terms(rows), axis=1) - quadratic + peak


def unequal_covariances(rows: np.ndarray, cluster: np.ndarray) -> float:
    """The nats that a covariance for each cluster would add to the mean log-density of these rows.

    To second order that is Σₖ pₖ ‖Σₖ − I‖² / 4, where the pooled covariance is I. The squared norm
    is a U-statistic, the mean of (zᵢ · zⱼ)² over pairs of rows, so no Σₖ is ever inverted.
    """
    parts = [rows[cluster == k] for k in np.flatnonzero(np.bincount(cluster) > 2)]
    for part in parts:
        part -= part.mean(axis=0)
    count = sum(map(len, parts))
    scatter = sum((part.T @ part for part in parts), np.zeros(1))
    whitening = whitening_of(scatter / count).astype(np.float32)
    own, fourths = 0.0, 0.0
    for white in (part.astype(np.float32) @ whitening.T for part in parts):
        gram = white @ white.T if len(white) < white.shape[1] else white.T @ white
        of_itself = np.sum(np.einsum("ij,ij->i", white, white).astype(float) ** 2)
        own += (np.sum(gram.astype(float) ** 2) - of_itself) / (len(white) - 1) / count
        fourths += of_itself
    pooled = (count**2 * rows.shape[1] - fourths) / (count * (count - 1))
    return max(float(own - pooled) / 4, 0.0)
