"""Weighted least squares on some terms, with a constant for each of any number of strata."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mienf_tf.numerics.scatter import orthonormal


class Projection:
    def __init__(self, terms: np.ndarray, strata: np.ndarray, weights: np.ndarray) -> None:
        self.roots = np.sqrt(weights)[:, None]
        lengths = np.sqrt(weights / np.bincount(strata, weights)[strata])
        self._constants = sparse.csr_array((lengths, (np.arange(len(strata)), strata)))
        # A term that is constant in each stratum has only rounding left.
        within = self._centred(terms)
        varies = np.linalg.norm(within, axis=0) > 1e-6 * np.linalg.norm(terms, axis=0)
        self._basis = orthonormal(within[:, varies])
        #: The degrees of freedom that it takes.
        self.rank = self._basis.shape[1] + self._constants.shape[1]

    def _centred(self, values: np.ndarray) -> np.ndarray:
        scaled = values * self.roots
        return scaled - self._constants @ (self._constants.T @ scaled)

    def left_of(self, values: np.ndarray) -> np.ndarray:
        """The residuals, times the `roots` of the weights."""
        centred = self._centred(values)
        return centred - self._basis @ (self._basis.T @ centred)
