"""Weighted ridge and logistic regression, penalised by generalised cross-validation."""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

# In rows' worth of a prior that the weights are zero.
_PENALTIES = np.geomspace(1e-3, 1e5, 25)
# Plain GCV overfits now and then, and counting each degree of freedom a little more cures that
# (Kim and Gu, 2004).
_FREEDOM_COST = 1.2
_LOGISTIC_STEPS = 20


class Regression:
    """Of [rows, outputs] `targets` on float32 `features`. Each column is multiplied by a scale."""

    def __init__(
        self, features: np.ndarray, targets: np.ndarray, weights: np.ndarray, design_effect: float
    ) -> None:
        self._weights, self._targets = (weights / weights.mean()).astype(np.float32), targets
        self._draws = len(features) / design_effect
        self._mean = self._weights @ features / len(features)
        self._centred = features - self._mean
        self._target_mean = np.average(targets, axis=0, weights=weights)
        roots = np.sqrt(self._weights)[:, None]
        x, y = self._centred * roots, (targets - self._target_mean).astype(np.float32) * roots
        self._gram, self._moments, self._total = x.T @ x, x.T @ y, np.sum(y**2, dtype=float)

    def _solve(self, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        spectrum, axes = linalg.eigh(
            self._gram * np.outer(scales, scales).astype(np.float32), driver="evd"
        )
        spectrum, axes = np.maximum(spectrum, 0).astype(float), axes * scales[:, None]
        loadings, penalties = axes.T @ self._moments, _PENALTIES + 1e-6 * spectrum[-1]
        inverse = 1 / (spectrum + penalties[:, None])
        explained = (2 - spectrum * inverse) * inverse @ np.sum(loadings**2, axis=1)
        left = np.maximum(self._draws - _FREEDOM_COST * (inverse @ spectrum), 1e-3)
        best = np.argmin(np.maximum(self._total - explained, 1e-5 * self._total) / left**2)
        return spectrum, axes, loadings, penalties[best]

    def least_squares(self, scales: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and the intercept."""
        spectrum, axes, loadings, penalty = self._solve(self._ones if scales is None else scales)
        slopes = axes @ (loadings / (spectrum + penalty)[:, None])
        return slopes, self._target_mean - self._mean @ slopes

    def block_scales(self, block: np.ndarray) -> np.ndarray:
        """Reweighting each `block` by its size nears the group lasso (Yuan and Lin, 2006)."""
        scales, sizes = self._ones, np.maximum(np.bincount(block), 1)
        for _ in range(2 * (len(sizes) > 1)):
            squares = np.sum(self.least_squares(scales)[0] ** 2, axis=1)
            strength = np.sqrt(np.bincount(block, squares) / np.sqrt(sizes))
            scales = np.sqrt(strength / (strength.max() + 1e-30) + 1e-3)[block]
        return scales

    @property
    def _ones(self) -> np.ndarray:
        return np.ones(len(self._mean))

    def logistic(
        self, prior: np.ndarray, scales: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for logits that are added to `prior`, where the targets are one-hot.

        A chance moves by about its variance times its logit, which carries the penalty over.
        """
        spectrum, axes, loadings, penalty = self._solve(self._ones if scales is None else scales)
        rows, classes = self._targets.shape
        variance = max(self._total - np.sum(loadings**2 / (spectrum + penalty)[:, None]), 1.0)
        variance /= rows * (classes - 1 or 1)
        # In these coordinates the loss has about the same curvature in every direction.
        kept = spectrum > 0.02 * penalty
        basis = axes[:, kept] / np.sqrt(variance * (spectrum[kept] + penalty))
        level = 1 / np.sqrt(variance * rows)
        design = np.c_[self._centred @ basis.astype(np.float32), np.full(rows, level, np.float32)]
        shrinkage = np.r_[penalty / (spectrum[kept] + penalty), level**2]
        hot = self._targets.T.astype(np.float32) * self._weights

        def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
            slopes = flat.reshape(classes, -1)
            logits = slopes.astype(np.float32) @ design.T + prior[:, None].astype(np.float32)
            logits -= logits.max(axis=0)
            totals = (chances := np.exp(logits)).sum(axis=0)
            value = np.sum(self._weights * np.log(totals) - (logits * hot).sum(axis=0), dtype=float)
            gradient = (chances * (self._weights / totals) - hot) @ design + slopes * shrinkage
            return value + np.sum(slopes**2 * shrinkage) / 2, gradient.ravel()

        limits = {"maxiter": _LOGISTIC_STEPS, "ftol": 1e-4}
        start = np.zeros(classes * len(shrinkage))
        found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=limits).x
        found = found.reshape(classes, -1).T
        slopes = basis @ found[:-1]
        return slopes, level * found[-1] - self._mean @ slopes
