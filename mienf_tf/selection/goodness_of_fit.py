"""A quick check, with no training, of whether a model leaves any structure unexplained."""

from __future__ import annotations

import numpy as np
from scipy import spatial, special, stats

from mienf_tf.bases import Tridiagonal
from mienf_tf.bases.internal import WAKEFUL_MI
from mienf_tf.distributions import PairedDistribution, TridiagonalGaussian
from mienf_tf.numerics.scatter import whitening_of
from mienf_tf.selection.candidate import Candidate

# The chance that each of the tests below cries wolf. A false cry only costs time.
_LEVEL = 0.01
_ROWS, _NEIGHBOUR_ROWS = 12_000, 3_000
# Neighbours and triple products are informative, and affordable, in few dimensions only.
_FEW_DIMENSIONS = 12
_NO_DEPENDENCE = 0.003


def base_and_draws(candidate: Candidate, rows: np.ndarray) -> tuple[PairedDistribution, np.ndarray]:
    """The first fold's base at some rows' `given`, and one draw from it for each row."""
    cv = candidate.cv
    given = None if cv.given is None else cv.given.values[rows]
    base = candidate.fit(0).layers.base.distribution(given)
    seed = tuple(cv.rng(3).integers(2**31, size=2))
    return base, base.sample(() if base.batch_shape.rank else len(rows), seed=seed).numpy()


def whitened(real: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Both samples, stacked, with each column less what the ones before it predict in `drawn`."""
    low, centre, high = np.percentile(drawn, [5, 50, 95], axis=0)
    both = (np.vstack([real, drawn]) - centre) / np.where(high > low, (high - low) / 3.3, 1.0)
    own = both[len(real) :]
    own = own / np.sqrt(1 + np.mean(own**2, axis=1, keepdims=True))  # heavy tails must not rule
    white = both @ whitening_of(own.T @ own / len(own) + 1e-13 * np.eye(own.shape[1])).T
    return white / np.maximum(np.percentile(np.abs(white[len(real) :]), 90, axis=0) / 1.645, 1e-6)


def passes(candidate: Candidate) -> bool:
    """A model that smooths can match every moment and still blur, so it never passes."""
    return not (candidate.smooths or candidate.over_rows or _differs(candidate))


def _differs(candidate: Candidate) -> bool:
    """Whether the latents differ from draws of the base, by moments, density or neighbours."""
    cv, fit = candidate.cv, candidate.fit(0)
    rows = cv.rng(4).permutation(fit.rows)[: min(_ROWS, int(cv.rows / cv.design_effect))]
    base, drawn = base_and_draws(candidate, rows)
    real = fit.latents[rows]
    if not np.isfinite(real).all() or not np.isfinite(drawn).all():
        return True
    known = real[:, :0] if cv.given is None else cv.given.values[rows]
    if (
        base.size_x
        and base.size_y
        and not known.size
        and abs(fit.pmi[fit.held_out].mean()) < _NO_DEPENDENCE
    ):
        # With no dependence in the model its marginals do not matter: only the pairing is tested.
        if candidate.is_bijective:
            real = np.hstack([cv.warped.x.values, cv.warped.y.values])[rows]
        shuffled = np.hstack([real[:, : base.size_x], np.roll(real[:, base.size_x :], 1, axis=0)])
        spaces = [(real, shuffled, np.arange(real.shape[1]))]
    else:
        # The blur keeps a flat density from failing over differences that amount to nothing.
        blur = cv.rng(4).normal(0, 0.5, (2, len(rows)))
        densities = blur + np.stack([base.log_prob(sample) for sample in (real, drawn)])
        if stats.ks_2samp(*densities, method="asymp").pvalue < _LEVEL:
            return True
        latent, *own_axes = in_both_axes(candidate, rows, drawn)
        spaces = [
            (*latent, _telling(base)),
            *((*pair, np.arange(real.shape[1])) for pair in own_axes),
        ]
    for real, drawn, columns in spaces:
        sides = np.split(np.vstack([real, drawn]), [base.size_x], axis=1)
        radii = [np.log(np.mean(side**2, axis=1) + 0.1) for side in sides if side.shape[1]]
        for chosen in (columns, columns[::-1]):
            white = whitened(
                np.hstack([known, real[:, chosen]]), np.hstack([known, drawn[:, chosen]])
            )
            if _moments_differ(white, radii):
                return True
    return _neighbours_flock(white)


def _telling(base: PairedDistribution) -> np.ndarray:
    """Latent columns worth testing: CCA picks its idle pairs for their chance correlation."""
    columns = np.arange(base.size_x + base.size_y)
    if not isinstance(base, TridiagonalGaussian) or len(columns) <= _FEW_DIMENSIONS:
        return columns
    pairs = np.flatnonzero(np.exp(base.log_mi) > WAKEFUL_MI)
    return np.r_[pairs, base.size_x + pairs] if len(pairs) else columns[: _FEW_DIMENSIONS // 2]


def in_both_axes(
    candidate: Candidate, rows: np.ndarray, drawn: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Real rows and draws in the latent space and, after CCA, in the columns' own axes too.

    CCA mixes many columns, and the mix looks Gaussian whatever they are.
    """
    fit, transform = candidate.fit(0), candidate.transform
    pairs = [(fit.latents[rows], drawn)]
    closed_form = candidate.is_bijective and not candidate.trained
    if isinstance(fit.layers.base, Tridiagonal) and closed_form and drawn.shape[1] > 2:
        xi, eta = np.split(drawn, [transform.x.size], axis=1)
        back = [
            f.bijector().inverse(z) for f, z in ((fit.layers.flow_x, xi), (fit.layers.flow_y, eta))
        ]
        pairs.append((transform.numbers[rows], np.hstack(back)))
    return pairs


def _moments_differ(white: np.ndarray, radii: list[np.ndarray]) -> bool:
    values = np.clip(white, -4, 4).astype(np.float32)
    features = [np.ones(len(values)), values, np.abs(values), *radii]
    if values.shape[1] <= _FEW_DIMENSIONS:
        first, second = np.triu_indices(values.shape[1], 1)
        features.append(np.clip(values[:, first] * values[:, second], -4, 4))
    stacked = np.column_stack(features).astype(np.float32)
    stacked[:, 1:] -= stacked[:, 1:].mean(axis=0)
    halves = np.split(stacked, 2)
    means = [half.T @ half / len(half) for half in halves]
    squares = stacked**2
    variance = squares.T @ squares / len(squares) - ((means[0] + means[1]) / 2) ** 2
    scores = np.abs(means[0] - means[1]) / np.sqrt(4 * np.maximum(variance, 1e-6) / len(stacked))
    return bool(scores.max() > -special.ndtri(_LEVEL / scores.size))


def _neighbours_flock(white: np.ndarray, neighbours: int = 8) -> bool:
    if white.shape[1] > _FEW_DIMENSIONS:
        return False
    # Other rows from each, since a shuffled sample shares one side with the real one.
    real, drawn = np.split(white, 2)
    points = np.vstack(
        [real[: len(real) // 2][:_NEIGHBOUR_ROWS], drawn[-(len(real) // 2) :][:_NEIGHBOUR_ROWS]]
    )
    points = np.arcsinh(points) + np.random.default_rng(0).normal(0, 1e-6, points.shape)
    neighbours = min(neighbours, len(points) // 4)
    nearest = spatial.KDTree(points).query(points, neighbours + 1, eps=0.5)[1][:, 1:]
    is_real = np.arange(len(points)) < len(points) / 2
    alike = np.mean(is_real[nearest] == is_real[:, None])
    return bool(alike - 0.5 > -special.ndtri(_LEVEL) * np.sqrt(0.5 / nearest.size))
