"""Fits every column's spline at once, by the joint likelihood of a Gaussian or Student base.

Maps fitted one column at a time jitter apart, and that caps strong dependence.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy import linalg, optimize, special

from mienf_tf.numerics.scatter import student_scatter

# Minus the log prior of a squared step between neighbouring log-slopes.
_ROUGHNESS = 1.0
_MAX_ROUNDS = 40
_GAUSSIAN_DF = 1e7
# Keeps exp and sinh finite while the line search probes.
_LOG_SLOPE_LIMIT, _SINH_LIMIT = 12.0, 60.0


@dataclasses.dataclass(frozen=True)
class Splines:
    """The weights of `flows.Spline` for all columns, and the rows after it."""

    positions: np.ndarray
    log_slopes: np.ndarray
    shift: np.ndarray
    heavy_tails: bool
    df: float
    latents: np.ndarray


def fit(
    values: np.ndarray, knots: int, *, student: bool = False, heavy_tails: bool = False
) -> Splines:
    """Maximises the likelihood over the splines and the degrees of freedom, by L-BFGS."""
    likelihood = _Likelihood(values, knots, student, heavy_tails)
    start = np.r_[np.zeros(values.shape[1] * (knots + 1)), np.log(4.0)]
    # Strong dependence makes the cv very stiff. Its curvature at the start undoes that.
    factor = linalg.cholesky(likelihood.curvature(start), check_finite=False)

    def parameters(step: np.ndarray) -> np.ndarray:
        return start + linalg.solve_triangular(factor, step, check_finite=False) / 4

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = likelihood.loss(parameters(step))
        return loss, linalg.solve_triangular(factor, gradient, trans=1, check_finite=False) / 4

    limits = {"maxfun": _MAX_ROUNDS, "ftol": 0.0, "gtol": 5e-4, "maxls": 6}
    best = optimize.minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=limits)
    log_slopes, shift, df = likelihood.unpack(parameters(best.x))
    latents = likelihood.latents(log_slopes, shift)[0].T
    return Splines(likelihood.positions, log_slopes, shift, heavy_tails, df, latents)


def spline_bases(columns: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[columns, knots, rows] arrays that turn the slopes at the knots into values and slopes."""
    knots = positions[..., None]
    widths = np.diff(knots, axis=1)
    points = np.concatenate([columns[:, None], knots[:, [positions.shape[1] // 2]]], axis=-1)
    covered = np.clip((points - knots[:, :-1]) / widths, 0, 1)
    slopes = -np.diff(covered, axis=1, prepend=1.0, append=0.0) if widths.shape[1] else points**0
    values = np.zeros_like(slopes)
    values[:, 1:] = widths * covered**2 / 2
    values[:, :-1] += widths * covered - values[:, 1:]
    values[:, :1] += np.minimum(points - knots[:, :1], 0)
    values[:, -1:] += np.maximum(points - knots[:, -1:], 0)
    return values[..., :-1] - values[..., -1:], np.ascontiguousarray(slopes[..., :-1])


class _Likelihood:
    """Minus the mean log-likelihood, with the base's centre and scatter profiled out."""

    def __init__(self, values: np.ndarray, knots: int, student: bool, heavy_tails: bool) -> None:
        self.rows, self.size = values.shape
        self.student, self.heavy_tails = student, heavy_tails
        reach = -special.ndtri(min(10 / self.rows, 0.1)) if knots > 1 else 0.0
        levels = special.ndtr(np.linspace(-reach, reach, knots))
        self.positions = np.quantile(values, levels, axis=0).T + 1e-6 * np.arange(knots)
        self.values, self.slopes = spline_bases(values.T, self.positions)
        steps = np.diff(np.eye(knots), axis=0)
        self.penalty = 2 * _ROUGHNESS * steps.T @ steps / self.rows
        self.weight = np.ones(self.rows)

    def unpack(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        table = parameters[:-1].reshape(self.size, -1)
        df = np.exp(np.clip(parameters[-1], -1.5, 6)) if self.student else _GAUSSIAN_DF
        return np.clip(table[:, 1:], -_LOG_SLOPE_LIMIT, _LOG_SLOPE_LIMIT), table[:, 0], df

    def latents(self, log_slopes: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[columns, rows] latents, and the slope of the final sinh."""
        latents = (np.exp(log_slopes)[:, None] @ self.values)[:, 0] + shift[:, None]
        if not self.heavy_tails:
            return latents, np.ones((1, 1))
        latents = np.sinh(np.clip(latents, -_SINH_LIMIT, _SINH_LIMIT))
        return latents, np.sqrt(1 + latents**2)

    def _base(self, latents: np.ndarray, df: float, rounds: int) -> tuple[np.ndarray, ...]:
        fitted = student_scatter(latents.T, df, self.weight, rounds=rounds if self.student else 1)
        if self.student:
            self.weight = (df + self.size) / (df + fitted[2])
        return fitted

    def loss(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        log_slopes, shift, df = self.unpack(parameters)
        latents, cosh = self.latents(log_slopes, shift)
        loc, whitening, distance = self._base(latents, df, 2 + 16 // (self.size + 1))
        slope = (np.exp(log_slopes)[:, None] @ self.slopes)[:, 0]
        half, excess = (df + self.size) / 2, np.log1p(distance / df).mean()
        gammas = special.gammaln(half) - special.gammaln(df / 2) if self.student else 0.0
        log_likelihood = (
            np.log(slope * cosh).sum() / self.rows
            + np.log(np.diag(whitening)).sum()
            + gammas
            - self.size / 2 * np.log(df)
            - half * excess
        )
        pull = whitening.T @ whitening @ (latents - loc[:, None]) * self.weight * cosh
        if self.heavy_tails:
            pull -= latents / cosh
        by_slope = (self.values @ pull[..., None] - self.slopes @ (1 / slope)[..., None])[..., 0]
        rough = log_slopes @ self.penalty
        gradient = np.column_stack(
            [pull.mean(axis=1), by_slope * np.exp(log_slopes) / self.rows + rough]
        )
        digammas = special.digamma(half) - special.digamma(df / 2)
        by_df = (df * (excess - digammas) + self.size - np.mean(self.weight * distance)) / 2
        loss = np.sum(rough * log_slopes) / 2 - log_likelihood
        return loss, np.r_[gradient.ravel(), by_df * self.student]

    def curvature(self, parameters: np.ndarray) -> np.ndarray:
        """The Gauss–Newton approximation of the loss's Hessian, at zero log-slopes."""
        log_slopes, shift, df = self.unpack(parameters)
        latents, cosh = self.latents(log_slopes, shift)
        if self.student:
            self.weight = 1 / (1 + np.sum(latents**2, axis=0))
        whitening = self._base(latents, df, 10)[1]
        width = log_slopes.shape[1] + 1
        jacobian = np.concatenate([np.ones((self.size, 1, self.rows)), self.values], axis=1)
        jacobian *= (cosh * np.sqrt(self.weight))[:, None]
        jacobian = jacobian.reshape(-1, self.rows)
        hessian = jacobian @ jacobian.T * np.kron(whitening.T @ whitening, np.ones((width, width)))
        curvature = self.slopes @ self.slopes.transpose(0, 2, 1) + self.rows * self.penalty
        hessian += linalg.block_diag(*np.pad(curvature, [(0, 0), (1, 0), (1, 0)]))
        hessian += np.diag(1 + 1e-10 * np.diag(hessian))
        return linalg.block_diag(hessian / self.rows, 0.5)
