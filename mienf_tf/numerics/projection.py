"""Weighted least squares on some terms, with a constant for each of any number of strata."""

from __future__ import annotations

import numpy as np
from scipy import sparse

# A term with less than these shares of its square left, within the strata or beside the other
# terms, adds nothing.
_ROUNDING, _COLLINEAR = 1e-10, 1e-6


class Projection:
    def __init__(self, terms: np.ndarray, strata: np.ndarray, weights: np.ndarray) -> None:
        self.roots = np.sqrt(weights)[:, None]
        lengths = np.sqrt(weights / np.bincount(strata, weights)[strata])
        self._constants = sparse.csr_array((lengths, (np.arange(len(strata)), strata)))
        scaled = np.asarray(terms, float) if np.all(weights == 1) else terms * self.roots
        is_one = self._constants.shape[1] == 1  # a sparse product would copy the terms
        means = (lengths[None] if is_one else self._constants.T) @ scaled
        # The terms are centred and made orthonormal through their products, and never row by row.
        whole = scaled.T @ scaled
        gram = whole - means.T @ means
        varies = np.diag(gram) > _ROUNDING * np.diag(whole)
        scales = varies / np.sqrt(np.where(varies, np.diag(gram), 1))
        squares, axes = np.linalg.eigh(gram * np.outer(scales, scales))
        self._terms = scaled
        kept = squares > _COLLINEAR
        self._whitening = scales[:, None] * axes[:, kept] / np.sqrt(squares[kept])
        #: The degrees of freedom that it takes.
        self.rank = int(kept.sum()) + self._constants.shape[1]

    def _centred(self, scaled: np.ndarray) -> np.ndarray:
        return scaled - self._constants @ (self._constants.T @ scaled)

    def left_of(self, values: np.ndarray) -> np.ndarray:
        """The residuals, times the `roots` of the weights."""
        centred = self._centred(values * self.roots)
        slopes = self._whitening @ (self._whitening.T @ (self._terms.T @ centred))
        return centred - self._centred(self._terms @ slopes)


def side_by_side(*parts: np.ndarray) -> np.ndarray:
    """As `np.c_`, but with each column whole in memory, which is quicker for long columns."""
    columns = [np.atleast_2d(part.T) for part in parts]
    joined = np.empty((sum(map(len, columns)), len(parts[0])), np.result_type(*parts))
    return np.concatenate(columns, out=joined).T
