"""Linear discriminants, and the MI of the Gaussian classes that they estimate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from mienf_tf.numerics.logs import log_sum_exp

# The MI of a model is a mean over so many draws, or over fewer with very many classes.
_DRAWS, _DRAWN_LOGITS = 20_000, 2_000_000


def class_sums(
    values: np.ndarray, label: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    members = sparse.csr_array((weights, (label, np.arange(len(label)))), (count, len(label)))
    return members @ values


def pmi_of(logits: np.ndarray, label: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """log p(class | row) − log p(class), from log-likelihood ratios."""
    return logits[np.arange(len(label)), label] - log_sum_exp(logits + log_prior)


class Tempered(NamedTuple):
    """Noisy centres overstate both a discriminant and its offset. These factors undo that."""

    slope: float
    offset: float
    #: The mean PMI that they earn.
    nats: float

    @classmethod
    def of(
        cls, linear: np.ndarray, norms: np.ndarray, label: np.ndarray, log_prior: np.ndarray
    ) -> Tempered:
        """For the logits slope · `linear` − offset · `norms` / 2, on rows that they never saw."""
        own = np.array([linear[np.arange(len(label)), label].mean(), -norms[label].mean() / 2])
        scale = max(float(linear.std()), 1e-12)

        def loss(factors: np.ndarray) -> tuple[float, np.ndarray]:
            slope, offset = factors / scale
            logits = slope * linear + (log_prior - offset * norms / 2)
            totals = log_sum_exp(logits)
            chances = np.exp(np.maximum(logits - totals[:, None], -50))
            expected = np.vdot(chances, linear) / len(label), -chances.mean(axis=0) @ norms / 2
            return totals.mean() - own @ (slope, offset), (np.array(expected) - own) / scale

        start, bounds = np.full(2, min(scale, 1.0) / 2), [(0, 2 * scale)] * 2
        limits = {"ftol": 1e-4, "maxfun": 15}
        best = optimize.minimize(loss, start, jac=True, bounds=bounds, options=limits)
        slope, offset = best.x / scale
        return cls(slope, offset, -float(best.fun))


def true_centres(white: np.ndarray, shares: np.ndarray, signal: float, rows: float) -> np.ndarray:
    """Centres like the sample's `white` ones, but without the spread that noise gave them.

    The eigenvalues of their covariance are moved along a line, until their sum is the `signal` and
    the sum of their squares is its unbiased estimate, from the moments of a noncentral Wishart.
    """
    roots, (count, size) = np.sqrt(shares)[:, None], white.shape
    axes, lengths, _ = linalg.svd(roots * white, full_matrices=False, check_finite=False)
    rank = min(count - 1, size)
    seen, both = lengths[:rank] ** 2, size + count
    squares = np.sum(seen**2) - seen.sum() ** 2 / max(rows - both, 1)
    squares -= both * (2 * signal / rows + size * (count - 1) / rows**2)
    kept = math.sqrt(np.clip((squares / rank - (signal / rank) ** 2) / (seen.var() + 1e-300), 0, 1))
    variances = np.maximum(signal / rank + kept * (seen - seen.mean()), 0)
    variances *= signal / (variances.sum() + 1e-300)
    return axes[:, :rank] * np.sqrt(variances) / roots


def learning_loss(
    centres: np.ndarray, shares: np.ndarray, size: int, rows: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The MI of unit Gaussians at these `centres`, and what discriminants lose of it that are
    fitted to so many `rows` of `size` columns. This is a parametric bootstrap of their sufficient
    statistics, with Bartlett's decomposition for the covariance.
    """
    count, degrees = len(shares), max(rows - len(shares), size + 2)
    centres, log_prior = np.pad(centres, [(0, 0), (0, size - centres.shape[1])]), np.log(shares)
    fitted = centres + rng.normal(size=centres.shape) / np.sqrt(rows * shares)[:, None]
    fitted -= shares @ fitted
    factor = np.tril(rng.normal(size=(size, size)), -1)
    factor += np.diag(np.sqrt(rng.chisquare(degrees - np.arange(size))))
    slopes = linalg.cho_solve((factor / math.sqrt(degrees), True), fitted.T, check_finite=False)
    # Only the span of both sets of slopes matters, so the noise is drawn in that.
    both = np.hstack([centres.T, slopes])
    reduced = both if 2 * count >= size else np.linalg.qr(both, mode="r")
    draws = min(_DRAWS, _DRAWN_LOGITS // count)
    label = np.searchsorted(np.cumsum(shares)[:-1], (np.arange(draws) + 0.5) / draws)
    noise = rng.normal(size=(draws // 2, len(reduced))) @ reduced
    noise = np.stack([noise, -noise], axis=1).reshape(-1, 2 * count)  # antithetic pairs
    label = label[: len(noise)]
    exact, learnt = np.hsplit((centres @ both)[label] + noise, 2)
    mi = float(pmi_of(exact - np.sum(centres**2, axis=1) / 2, label, log_prior).mean())
    found = Tempered.of(learnt, np.sum(fitted * slopes.T, axis=1), label, log_prior).nats
    return mi, max(mi - found, 0.0)
