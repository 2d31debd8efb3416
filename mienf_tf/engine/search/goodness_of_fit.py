"""A quick check, with no training, of whether a model leaves any structure unexplained."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import spatial, special

from mienf_tf.data import limits
from mienf_tf.engine.search.fits import Fits
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics.cca import WAKEFUL_MI
from mienf_tf.numerics.scatter import student_scatter, whitening_of
from mienf_tf.options import Stream, fixed_rng
from mienf_tf.scorers import maps
from mienf_tf.scorers.densities import Tridiagonal

# The chance of a false alarm from each of the tests below, which only costs time.
_LEVEL = 0.002
_ROWS, _NEIGHBOUR_ROWS = 12_000, 3_000
# Neighbours and triple products are informative, and affordable, in few dimensions only.
_FEW_DIMENSIONS = 12
_NO_DEPENDENCE = 0.003
# A side's covariance is taken out of so many times as many rows as it has columns.
_ROWS_A_COLUMN = 20


def draws(candidate: Fits, rows: np.ndarray) -> np.ndarray:
    """One draw for each of some rows, from the first fold's density at their `given`."""
    cv = candidate.cv
    return candidate.fit().scorer.density.sample(len(rows), cv.rng(Stream.DRAWS), cv.given_at(rows))


def log_densities(candidate: Fits, rows: np.ndarray, latents: np.ndarray) -> np.ndarray:
    """[3, rows]: the PMI of these latents, and the log-densities of their ξ and their η."""
    fit = candidate.fit()
    xi, eta = np.hsplit(latents, [fit.xi.shape[1]])
    with np.errstate(all="ignore"):
        return np.array(fit.scorer.density.logs(xi, eta, candidate.cv.given_at(rows)))


def probed_rows(cv: CrossValidation, among: np.ndarray) -> np.ndarray:
    """No more of these rows than there are independent draws."""
    return cv.thinned(among, cv.rng(Stream.TEST_OF_FIT))[: min(_ROWS, int(cv.draws))]


def whitened(real: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Both samples, stacked, with each column less what the ones before it predict in `drawn`."""
    low, centre, high = np.percentile(drawn, [5, 50, 95], axis=0)
    both = (np.vstack([real, drawn]) - centre) / np.where(high > low, (high - low) / 3.3, 1.0)
    of_draws = both[len(real) :]
    of_draws = of_draws / np.sqrt(
        1 + np.mean(of_draws**2, axis=1, keepdims=True)
    )  # heavy tails must not rule
    white = (
        both
        @ whitening_of(of_draws.T @ of_draws / len(of_draws) + 1e-13 * np.eye(of_draws.shape[1])).T
    )
    return white / np.maximum(np.percentile(np.abs(white[len(real) :]), 90, axis=0) / 1.645, 1e-6)


def passes(candidate: Fits) -> bool:
    """Whether the latents look like draws of the density, by moments, density and neighbours."""
    cv, fit = candidate.cv, candidate.fit()
    rows, size_x = probed_rows(cv, fit.typical_rows), fit.xi.shape[1]
    real, drawn = fit.latents(rows), draws(candidate, rows)
    if not np.isfinite(real).all() or not np.isfinite(drawn).all():
        return False
    known = np.empty((len(real), 0)) if cv.given is None else cv.given.values[rows]
    if size_x and fit.eta.size and not known.size and abs(candidate.held_out) < _NO_DEPENDENCE:
        # With no dependence in the model its marginals do not matter: only the pairing is tested.
        if candidate.is_bijective:
            return look_independent(cv.warped.x.values[rows], cv.warped.y.values[rows])
        return look_independent(fit.xi[rows], fit.eta[rows])
    if fit.scorer.overfitting.is_calibrated:
        return _have_one_shape(candidate, rows, drawn)
    # The blur keeps a flat density from failing over differences that amount to nothing.
    logs = np.array([log_densities(candidate, rows, z).sum(axis=0) for z in (real, drawn)])
    if _distributions_differ(logs + cv.rng(Stream.TEST_OF_FIT).normal(0, 0.5, logs.shape)):
        return False
    latent, *others = in_both_axes(candidate, rows, drawn)
    spaces = [(*latent, _telling(candidate)), *((*p, np.arange(real.shape[1])) for p in others)]
    return _look_alike([(a, b, _first(columns, size_x)) for a, b, columns in spaces], size_x, known)


def _have_one_shape(candidate: Fits, rows: np.ndarray, drawn: np.ndarray) -> bool:
    """Whatever their covariances, which a shrunk model is known to have only in part."""
    size_x = candidate.fit().xi.shape[1]
    columns = _first(np.arange(drawn.shape[1]), size_x, len(rows) // _ROWS_A_COLUMN + 1)

    def rounded(values: np.ndarray) -> np.ndarray:
        loc, whitening, _ = student_scatter(values[:, columns], 1.0, np.ones(len(values)), rounds=5)
        return (values[:, columns] - loc) @ whitening.T

    pairs = in_both_axes(candidate, rows, drawn)
    spaces = [(rounded(a), rounded(b), np.arange(len(columns))) for a, b in pairs]
    return _look_alike(spaces, int(np.sum(columns < size_x)), np.empty((len(rows), 0)))


def _first(columns: np.ndarray, size_x: int, most: int = limits.WIDE_COLUMNS) -> np.ndarray:
    """Of each side, at `most` so many, and no more than a narrow side has."""
    sides = columns[columns < size_x], columns[columns >= size_x]
    return np.concatenate([side[: min(most, limits.WIDE_COLUMNS)] for side in sides])


def marginal_misfit(candidate: Fits) -> float:
    """The nats by which a misfitted marginal is seen to inflate the PMI, however large that is.

    MI ≥ PMI − KL(η), and the same with ξ (Barber and Agakov, 2003). In d dimensions a divergence is
    about d times the mean log-ratio of a row's distances to the nearest draw and to the nearest
    other row (Wang, Kulkarni and Verdú, 2009). Three standard errors are taken off.
    """
    cv, fit, found = candidate.cv, candidate.fit(), []
    rows = probed_rows(cv, np.flatnonzero(fit.held_out))[: _NEIGHBOUR_ROWS // 3]
    drawn = np.hsplit(draws(candidate, rows), [fit.xi.shape[1]])
    for sides in zip((fit.xi[rows], fit.eta[rows]), drawn, strict=True):
        real, fake = (side[:, : limits.WIDE_COLUMNS] for side in sides)
        if real.shape[1] > _FEW_DIMENSIONS:  # a row's length then holds next to none of the MI
            real, fake = (z / np.linalg.norm(z, axis=1, keepdims=True) for z in (real, fake))
        squares = [spatial.distance.cdist(real, other, "sqeuclidean") for other in (fake, real)]
        to_fake, to_real = (np.where(table > 0, table, np.inf).min(axis=1) for table in squares)
        terms = real.shape[1] * np.log(to_fake / to_real) / 2
        # The draws' own noise doubles the variance.
        found.append(terms.mean() - 3 * terms.std() * np.sqrt(2 / len(rows)))
    return float(np.fmax(np.min(found), 0.0))


def look_independent(*parts: np.ndarray) -> bool:
    """Whether parts of rows in random order look like the same parts put together anew."""
    real = np.hstack(parts)
    shuffled = np.hstack([np.roll(part, shift, axis=0) for shift, part in enumerate(parts)])
    spaces = [(real, shuffled, np.arange(real.shape[1]))]
    return _look_alike(spaces, parts[0].shape[1], np.empty((len(real), 0)))


def _look_alike(spaces: Sequence[tuple[np.ndarray, ...]], size_x: int, known: np.ndarray) -> bool:
    """Each space holds real rows, drawn ones, and the columns of them to test."""
    for real, drawn, columns in spaces:
        sides = np.hsplit(np.vstack([real, drawn]), [size_x])
        radii = [np.log(np.mean(side**2, axis=1) + 0.1) for side in sides if side.shape[1]]
        for chosen in (columns, columns[::-1]):
            white = whitened(*(np.hstack([known, z[:, chosen]]) for z in (real, drawn)))
            if _moments_differ(white, radii):
                return False
    return not _neighbours_flock(white)


def _distributions_differ(samples: np.ndarray) -> bool:
    """By Kolmogorov and Smirnov's test of two equally long samples."""
    # scipy.stats would take longer to import than a small estimate takes.
    first, second = (np.searchsorted(np.sort(each), samples, "right") for each in samples)
    distance, root = np.abs(first - second).max() / samples.shape[1], (samples.shape[1] / 2) ** 0.5
    return bool(special.kolmogorov((root + 0.12 + 0.11 / root) * distance) < _LEVEL)


def _telling(candidate: Fits) -> np.ndarray:
    """Latent columns worth testing: CCA picks its idle pairs for their chance correlation."""
    fit = candidate.fit()
    density, columns = fit.scorer.density, np.arange(fit.xi.shape[1] + fit.eta.shape[1])
    pair_mi = density.pair_mi if isinstance(density, Tridiagonal) else None
    if pair_mi is None or len(columns) <= _FEW_DIMENSIONS:
        return columns
    pairs = np.flatnonzero(pair_mi > WAKEFUL_MI)
    return np.r_[pairs, fit.xi.shape[1] + pairs] if len(pairs) else columns[: _FEW_DIMENSIONS // 2]


def in_both_axes(
    candidate: Fits, rows: np.ndarray, drawn: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Real rows and draws in the latent space and, after CCA, in the columns' own axes too.

    CCA mixes many columns, and the mix looks Gaussian whatever they are.
    """
    fit = candidate.fit()
    pair = fit.latents(rows), drawn
    lasts = [m.maps[-1] if isinstance(m, maps.Chain) and m.maps else m for m in fit.scorer.maps]
    linear = [last for last in lasts if isinstance(last, maps.Linear)]
    if not isinstance(fit.scorer.density, Tridiagonal) or len(linear) < 2 or drawn.shape[1] <= 2:
        return [pair]

    def unmixed(latents: np.ndarray) -> np.ndarray:
        sides = zip(np.hsplit(latents, [fit.xi.shape[1]]), linear, strict=True)
        return np.hstack([side @ np.linalg.inv(last.matrix) + last.loc for side, last in sides])

    return [pair, (unmixed(pair[0]), unmixed(drawn))]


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
    points = np.arcsinh(points) + fixed_rng().normal(0, 1e-6, points.shape)
    neighbours = min(neighbours, len(points) // 4)
    nearest = spatial.KDTree(points).query(points, neighbours + 1, eps=0.5)[1][:, 1:]
    is_real = np.arange(len(points)) < len(points) / 2
    alike = np.mean(is_real[nearest] == is_real[:, None])
    return bool(alike - 0.5 > -special.ndtri(_LEVEL) * np.sqrt(0.5 / nearest.size))
