"""Weighted ridge and logistic regression, with the penalties that make the targets likeliest."""

from __future__ import annotations

import functools

import numpy as np
from scipy import linalg, optimize

_ROUNDS, _WARM_ROUNDS, _LOGISTIC_STEPS = 4, 2, 20
# LAPACK inverts a triangle of up to this size faster than products of its halves do.
_SMALL_TRIANGLE = 48


class Regression:
    """Of [rows, outputs] `targets` on `features`, as `features @ slopes + intercept`.

    The features of one block share a penalty, which is set by MacKay's (1992) updates of the
    marginal likelihood. `blocks` numbers each feature's. By default they are all one. The
    updates take fewer rounds if they start from the `penalties` of a similar regression.
    One that `is_rough` takes as few, until it is `finished`.
    """

    def __init__(
        self,
        features: np.ndarray,
        targets: np.ndarray,
        weights: np.ndarray | None = None,
        design_effect: float = 1.0,
        blocks: np.ndarray | None = None,
        penalties: np.ndarray | None = None,
        *,
        is_rough: bool = False,
    ) -> None:
        weights = np.ones(len(features)) if weights is None else weights
        self._weights = (weights / weights.mean() / design_effect).astype(features.dtype)
        self._targets, self._draws = targets, len(features) / design_effect
        self._mean = self._weights @ features / self._weights.sum()
        self._centred, self._level = features - self._mean, np.average(targets, 0, weights)
        x, y = self._centred, (targets - self._level).astype(features.dtype)
        factor = float(self._weights[0])
        if np.ptp(self._weights):
            roots = np.sqrt(self._weights)[:, None]
            x, y, factor = x * roots, y * roots, 1.0
        self._blocks = np.zeros(x.shape[1], int) if blocks is None else blocks
        self._gram, self._moments = (factor * (x.T @ each).astype(float) for each in (x, y))
        self._total = factor * float(np.sum(y**2))
        first = np.full(x.shape[1], np.trace(self._gram) / self._draws + 1e-30)
        self._solve(first if penalties is None else penalties)
        self._improve((_ROUNDS if penalties is None and not is_rough else _WARM_ROUNDS) - 1)

    def finished(self) -> Regression:
        self._improve(_ROUNDS - _WARM_ROUNDS)
        return self

    def _improve(self, rounds: int) -> None:
        for _ in range(rounds):
            self._solve(self.penalties)

    def _solve(self, penalties: np.ndarray) -> None:
        rounding = np.finfo(self._centred.dtype).eps
        least = 10 * rounding * np.trace(self._gram) + 1e-30
        self._used = np.clip(penalties, least, least / rounding**2)
        try:
            self._factor = _factor(self._gram, self._used)
        except np.linalg.LinAlgError:  # where most rows are the same, their rounding adds up
            self._used = np.maximum(self._used, least * len(self._centred) ** 0.5)
            self._factor = _factor(self._gram, self._used)
        vars(self).pop("_root", None)
        self.slopes = linalg.cho_solve((self._factor, True), self._moments, check_finite=False)
        self._unexplained = self._total - np.vdot(self.slopes, self._moments)
        self.intercept = self._level - self._mean @ self.slopes

    @functools.cached_property
    def _root(self) -> np.ndarray:
        """Its transpose times itself is the inverse of the penalised Gram matrix."""
        return _inverse(self._factor)

    @property
    def penalties(self) -> np.ndarray:
        """Those of the next round."""
        blocks, used, root = self._blocks, self._used, self._root
        freedoms = np.bincount(blocks, 1 - used * np.einsum("ij,ij->j", root, root))
        squares, rounding = np.sum(self.slopes**2, axis=1), np.finfo(self._centred.dtype).eps
        errors = max(self._unexplained - used @ squares, rounding * self._total)
        noise = errors / max(self._draws - 1 - freedoms.sum(), 1)
        variances = np.bincount(blocks, squares) / np.maximum(freedoms, 1e-12)
        return noise / (variances[blocks] + 1e-100)

    @property
    def errors(self) -> np.ndarray:
        fitted = self._centred @ self.slopes.astype(self._centred.dtype)
        return self._targets - self._level - fitted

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
            totals = (chances := np.exp(np.maximum(logits, -40))).sum(axis=0)  # never subnormal
            value = np.sum(self._weights * np.log(totals) - (logits * hot).sum(axis=0), dtype=float)
            pull = slopes @ shrinkage
            gradient = (chances * (self._weights / totals) - hot) @ design + pull
            return value + np.sum(slopes * pull) / 2, gradient.ravel()

        limits = {"maxiter": _LOGISTIC_STEPS, "ftol": 1e-4, "maxcor": 4}
        start = np.zeros(classes * len(basis))
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=limits).x
        found = basis @ found.reshape(classes, -1).T
        return found[:-1], found[-1] - self._mean @ found[:-1]


def _factor(gram: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor of the penalised Gram matrix."""
    matrix = gram.T.copy("F")
    matrix[np.diag_indices(len(matrix))] += penalties
    return linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)


def _inverse(lower: np.ndarray) -> np.ndarray:
    if len(lower) <= _SMALL_TRIANGLE:
        return linalg.lapack.dtrtri(lower, lower=True)[0] if len(lower) else lower
    half, found = len(lower) // 2, np.zeros(lower.shape)
    found[:half, :half] = first = _inverse(lower[:half, :half])
    found[half:, half:] = second = _inverse(lower[half:, half:])
    found[half:, :half] = -second @ (lower[half:, :half] @ first)
    return found
