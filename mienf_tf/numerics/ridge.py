"""Weighted ridge and logistic regression, with the penalties that make the targets likeliest."""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

_ROUNDS, _WARM_ROUNDS, _LOGISTIC_STEPS = 4, 2, 20


class Regression:
    """Of [rows, outputs] `targets` on `features`, as `features @ slopes + intercept`.

    The features of one block share a penalty, which is set by MacKay's (1992) updates of the
    marginal likelihood. `blocks` numbers each feature's. By default they are all one. The
    updates take fewer rounds if they start from the `penalties` of a similar regression.
    """

    def __init__(
        self,
        features: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray | None = None,
        design_effect: float = 1.0,
        blocks: np.ndarray | None = None,
        penalties: np.ndarray | None = None,
    ) -> None:
        weights = np.ones(len(features)) if weights is None else weights
        self._weights = (weights / weights.mean() / design_effect).astype(features.dtype)
        self._targets, self._draws = targets, len(features) / design_effect
        self._mean = self._weights @ features / self._weights.sum()
        self._centred, mean = features - self._mean, np.average(targets, 0, weights)
        roots = np.sqrt(self._weights)[:, None]
        x, y = self._centred * roots, (targets - mean).astype(features.dtype) * roots
        blocks = np.zeros(x.shape[1], int) if blocks is None else blocks
        gram, rounds = (x.T @ x).astype(float), _ROUNDS if penalties is None else _WARM_ROUNDS
        first = np.full(len(gram), np.trace(gram) / self._draws + 1e-30)
        self.penalties = first if penalties is None else penalties
        moments, total = (x.T @ y).astype(float), float(np.sum(y**2))
        for _ in range(rounds):
            self._update(gram, moments, total, blocks)
        self.intercept = mean - self._mean @ self.slopes

    def _update(
        self, gram: np.ndarray, moments: np.ndarray, total: float, blocks: np.ndarray
    ) -> None:
        """Solves with the present penalties, and then improves them."""
        rounding = np.finfo(self._centred.dtype).eps
        least = 10 * rounding * np.trace(gram) + 1e-30
        self._used = penalties = np.clip(self.penalties, least, least / rounding**2)
        #: Its transpose times itself is the inverse of the penalised Gram matrix.
        try:
            self._root = root = _inverse_factor(gram, penalties)
        except np.linalg.LinAlgError:  # where most rows are the same, their rounding adds up
            self._used = penalties = np.maximum(penalties, least * len(self._centred) ** 0.5)
            self._root = root = _inverse_factor(gram, penalties)
        loadings = root @ moments
        self.slopes, self._unexplained = root.T @ loadings, total - np.sum(loadings**2)
        freedoms = np.bincount(blocks, 1 - penalties * np.einsum("ij,ij->j", root, root))
        squares = np.sum(self.slopes**2, axis=1)
        errors = max(self._unexplained - penalties @ squares, rounding * total)
        noise = errors / max(self._draws - 1 - freedoms.sum(), 1)
        variances = np.bincount(blocks, squares) / np.maximum(freedoms, 1e-12)
        self.penalties = noise / (variances[blocks] + 1e-100)

    @property
    def errors(self) -> np.ndarray:
        return self._targets - (self._centred + self._mean) @ self.slopes - self.intercept

    @property
    def left_out_errors(self) -> np.ndarray:
        """Each row's, under a fit to all the other rows."""
        leverages = np.sum((self._centred @ self._root.T) ** 2, axis=1) + 1 / self._draws
        return self.errors / np.maximum(1 - leverages * self._weights, 1e-3)[:, None]

    def logistic(self, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and intercept of logits that are added to `prior`, for one-hot targets.

        A chance moves by about its variance times its logit, which carries the penalties over.
        """
        rows, classes = self._targets.shape
        variance = max(self._unexplained, 1.0) / self._draws / max(classes - 1, 1)
        # In these coordinates the loss has about the same curvature in every direction.
        basis = linalg.block_diag(self._root.T, self._draws**-0.5) / np.sqrt(variance)
        design = np.c_[self._centred, np.ones(rows, np.float32)] @ basis.astype(np.float32)
        shrinkage = basis.T * np.r_[variance * self._used, 1.0] @ basis
        hot = self._targets.T.astype(np.float32) * self._weights

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            slopes = flat.reshape(classes, -1)
            logits = slopes.astype(np.float32) @ design.T + prior[:, None].astype(np.float32)
            logits -= logits.max(axis=0)
            totals = (chances := np.exp(logits)).sum(axis=0)
            value = np.sum(self._weights * np.log(totals) - (logits * hot).sum(axis=0), dtype=float)
            pull = slopes @ shrinkage
            gradient = (chances * (self._weights / totals) - hot) @ design + pull
            return value + np.sum(slopes * pull) / 2, gradient.ravel()

        limits = {"maxiter": _LOGISTIC_STEPS, "ftol": 1e-4}
        start = np.zeros(classes * len(basis))
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=limits).x
        found = basis @ found.reshape(classes, -1).T
        return found[:-1], found[-1] - self._mean @ found[:-1]


def _inverse_factor(gram: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor of the penalised Gram matrix."""
    matrix = gram.T.copy("F")
    matrix[np.diag_indices(len(matrix))] += penalties
    factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
    return linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0] if len(matrix) else factor
