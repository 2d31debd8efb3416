"""Noise models: a target's distribution around its prediction. Held-out rows choose among them.

Each is normalised over stored training rows, so none can score above the MI in expectation. They
have few parameters, which are fitted to the held-out predictions of all rows.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from mienf_tf.data import Column, limits
from mienf_tf.engine.contingency import scalar_pair
from mienf_tf.engine.contingency.binning import Binned
from mienf_tf.engine.inference.interval import LEARNER, Scores
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.prediction.targets import Target
from mienf_tf.engine.preprocessing.design import standardised
from mienf_tf.numerics import em
from mienf_tf.numerics.logs import log_sum_exp
from mienf_tf.options import Stream
from mienf_tf.scorers.densities import Density
from mienf_tf.scorers.maps import Cells, Chain, Columns, Map, OneHot
from mienf_tf.scorers.mixture import Mixture
from mienf_tf.scorers.noise import LocationScale, NoiseOverRows
from mienf_tf.scorers.over_rows import OverRows, rows_needed
from mienf_tf.scorers.regressions import Additive, Ensemble, Network
from mienf_tf.scorers.scorer import Scorer

# A spread or a log-odds may follow the mean along a broken line with knots at these quantiles.
_KNOTS = (0.0, 0.15, 0.5, 0.85, 1.0)
_MOST_PARTS, _FITTED_ROWS = 8, 5000


@dataclasses.dataclass(frozen=True)
class Noise:
    """`map` reads a prediction, `of_target` the target's filled values, and `density` both."""

    name: str
    map: Map
    of_target: Map
    density: Callable[[int], Density]
    #: Nats lost by reading numbers as cells.
    coarseness: float = 0.0

    def scorer(self, fold: int) -> Scorer:
        return Scorer(self.map, self.of_target, self.density(fold), self.name, LEARNER)

    def scores(self, folds: Folds, target: np.ndarray, *predictions: np.ndarray) -> Scores:
        """From each row's prediction by the fold that held it out, and by the fold before."""
        found, eta = np.empty((2, folds.rows)), self.of_target(target)[0]
        held_out, seen = (self.map(each)[0] for each in predictions)
        for fold in range(limits.FOLDS):
            first, second = folds.held_out(fold), folds.held_out(fold + 1)
            xi = np.vstack([held_out[first], seen[second]])
            density = self.density(fold)
            pmi = density.logs(xi, np.vstack([eta[first], eta[second]])).pmi
            found[0, first], found[1, second] = np.split(pmi, [first.sum()])
        share = folds.independent_share
        held, training = np.logaddexp(found + math.log1p(-share), math.log(share))
        return Scores(held, training, isinstance(density, OverRows) and density.caps(held))


def _stored(folds: Folds, fold: int, order: np.ndarray, nats: float) -> np.ndarray:
    """Training rows that stand for all, evenly spread along some `order`."""
    rows = folds.resampled(~folds.held_out(fold))
    rows, count = rows[np.argsort(order[rows], kind="stable")], min(rows_needed(nats), len(rows))
    return rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]


def _chances(
    name: str, folds: Folds, logits: Map, of_target: Map, prediction: np.ndarray, hot: np.ndarray
) -> Noise:
    size = hot.shape[1]
    chances = Ensemble([logits], np.eye(size), np.zeros(size), softmax=True)
    xi = chances(prediction)[0]

    def density(fold: int) -> Density:
        rows = _stored(folds, fold, prediction[:, 0] - prediction[:, -1] / 2, math.inf)
        return OverRows(xi[rows], hot[rows], None, swap=False)

    return Noise(name, chances, of_target, density)


def of_classes(folds: Folds, target: Target, logits: np.ndarray) -> Noise:
    return _chances("classes over rows", folds, Chain(), target.map, logits, target.values)


def _bends(prediction: np.ndarray, place: int) -> Additive:
    """Functions of one predicted value, which with a constant span the broken lines in it."""
    knots = np.unique(np.quantile(prediction[:, place], _KNOTS))
    knots = knots if len(knots) > 1 else knots + np.arange(2)
    return Additive([place], knots[None], np.eye(len(knots))[None, :, 1:])


def _penalty(folds: Folds, parameters: int) -> float:
    """In nats a row, by Hannan and Quinn's (1979) criterion."""
    return parameters * math.log(math.log(max(folds.draws, 16))) / folds.draws


def _log_spread(folds: Folds, terms: np.ndarray, sizes: np.ndarray) -> tuple[float, np.ndarray]:
    """The penalised Laplace likelihood of errors of these `sizes`, and the slopes that earn it."""
    terms, shares = np.c_[np.ones(len(terms)), terms], folds.weights / folds.rows
    solver = np.linalg.solve(
        terms.T * shares @ terms + np.eye(terms.shape[1]) / folds.rows, terms.T * shares
    )
    level = math.log(shares @ sizes + 1e-300)
    slopes, sizes = np.zeros(terms.shape[1]), sizes * math.exp(-level)
    for _ in range(12):  # Fisher scoring
        slopes += solver @ np.minimum(sizes * np.exp(-terms @ slopes) - 1, 5)
    logs = terms @ slopes
    likelihood = -shares @ (logs + sizes * np.exp(-logs))
    return likelihood - _penalty(folds, len(slopes)), slopes + level * np.eye(len(slopes))[0]


def spreads(folds: Folds, errors: np.ndarray, prediction: np.ndarray, first_size: int) -> Map:
    """The map from a prediction to the target's means, and then the logs of its spreads.

    A spread may follow the mean, and the errors' predicted size, which starts at `first_size`.
    """
    size, width = errors.shape[1], prediction.shape[1]
    lines, bias, bends, mixes = np.eye(width, 2 * size), np.zeros(2 * size), [], []
    lines[:, size:] = 0
    for place, sizes in enumerate(np.abs(errors.T)):
        bend = _bends(prediction, place)
        terms = np.c_[prediction[:, first_size + place], bend.encode(prediction)]
        masks = [np.repeat(used, [1, terms.shape[1] - 1]) for used in np.ndindex(2, 2)]
        fits = [_log_spread(folds, terms[:, mask > 0], sizes) for mask in masks]
        best = int(np.argmax([likelihood for likelihood, _ in fits]))
        slopes = np.zeros(terms.shape[1])
        bias[size + place], *slopes[masks[best] > 0] = fits[best][1]
        lines[first_size + place, size + place] = slopes[0]
        bends.append(bend)
        mixes.append(np.outer(slopes[1:], np.eye(2 * size)[size + place]))
    line = Network.linear(lines, bias)
    return Ensemble([line, *bends], np.vstack([np.eye(2 * size), *mixes]), 0 * bias)


def _mixture(folds: Folds, errors: np.ndarray) -> LocationScale:
    """Doubles the parts for as long as that earns its parameters."""
    chosen = folds.rng(Stream.NOISE_ROWS).permutation(folds.resampled(np.ones(folds.rows, bool)))[
        :_FITTED_ROWS
    ]
    rows, size = em.Rows([(errors[chosen], ())]), errors.shape[1]
    best, rng = (
        em.maximise(rows, np.ones((1, rows.count)), em.LIGHT_POOLING),
        folds.rng(Stream.MIXTURE_SPLITS),
    )
    while (parts := len(best.log_shares)) < _MOST_PARTS:
        more = em.fit(rows, em.split(best, rng), rounds=25)
        gain = more.assign(rows)[0].mean() - best.assign(rows)[0].mean()
        if gain < 1.5 * _penalty(folds, parts * math.comb(size + 2, 2)) * folds.rows / rows.count:
            break
        best = more
    return LocationScale(best.log_shares, best.loc, best.whitening)


def location_scale(folds: Folds, target: Target, prediction: np.ndarray, code: Map) -> Noise:
    """`code` gives the means and log-spreads. Standardised errors are a Gaussian mixture."""
    xi, eta = code(prediction)[0], target.values[:, : target.size]
    means, log_spreads = np.hsplit(xi, 2)
    critic = _mixture(folds, (eta - means) * np.exp(-log_spreads))
    nats = -np.log((eta - means).std(axis=0) + 1e-300).sum()
    order = means[:, 0] if target.size == 1 else folds.rng(Stream.STORED_ROWS).random(folds.rows)

    def density(fold: int) -> Density:
        rows = _stored(folds, fold, order, nats)
        return NoiseOverRows(xi[rows], eta[rows], critic, swap=False)

    parts = len(critic.log_shares)
    name = "gaussian" if parts == 1 else f"mixture of {parts}"
    return Noise(f"{name} over rows", code, target.map, density)


def ordered(folds: Folds, column: Column, prediction: np.ndarray, used: int) -> Noise:
    """For counts, grades and inflated zeros: log p(cell k) = aₖ + f(prediction)ᵀ Θ g(k) − log Z.

    That is Goodman's (1979) association model. With the count itself as g, it holds the Poisson
    and the negative binomial, since aₖ is free. Richer f and g must earn their parameters.
    They read the first `used` values of the prediction.
    """
    cut = scalar_pair.first_cells(column)
    hot, shares = np.eye(len(cut))[cut.cells], np.bincount(cut.cells, folds.weights) / folds.rows
    scores = special.ndtri(np.cumsum(shares) - shares / 2)
    values = np.bincount(cut.cells, column.filled) / np.bincount(cut.cells)
    of_cells = np.c_[values, scores, scores**2, np.eye(len(cut))[:, column.atoms[cut.firsts]]]
    of_cells = standardised(of_cells[cut.cells])[np.unique(cut.cells, return_index=True)[1]]
    bend, width = _bends(prediction, 0), prediction.shape[1]
    terms = np.c_[prediction, bend.encode(prediction)]
    centre, spread = terms.mean(axis=0), terms.std(axis=0) + 1e-9
    plain = np.zeros((terms.shape[1], of_cells.shape[1]), bool)
    plain[0, :2] = True
    bent = plain.copy()
    bent[width:, 0] = True
    rich = bent.copy()
    rich[:used] = np.ptp(prediction[:, :used], axis=0)[:, None] > 0
    fits = (
        _association(folds, (terms - centre) / spread, of_cells, hot, free)
        for free in (plain, bent, rich)
    )
    _, slopes, levels = max(fits, key=lambda fit: fit[0])
    slopes /= spread[:, None]
    logits = Ensemble([Chain(), bend], slopes, levels - centre @ slopes)
    of_target = Chain([cells(column, cut), OneHot([len(cut)])])
    return _chances("ordered classes over rows", folds, logits, of_target, prediction, hot)


def _association(
    folds: Folds, terms: np.ndarray, of_cells: np.ndarray, hot: np.ndarray, free: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The penalised likelihood, and the logits' slopes and levels, with Θ zero unless `free`."""
    rows = folds.rng(Stream.NOISE_ROWS).permutation(folds.rows)[:_FITTED_ROWS]
    shares = folds.weights[rows] / folds.weights[rows].sum()
    terms, hot, theta = terms[rows], hot[rows], np.zeros(free.shape)
    overall = shares @ hot + 0.1 / len(rows)
    # Each level is measured in about its standard errors, which evens out the curvature.
    steps, ridge = overall**-0.5, 0.1 / folds.draws

    def unpacked(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theta[free] = flat[len(steps) :]
        return theta @ of_cells.T, np.log(overall) + steps * flat[: len(steps)]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        slopes, levels = unpacked(flat)
        logs = terms @ slopes + levels
        logs -= log_sum_exp(logs)[:, None]
        excess = (np.exp(logs) - hot) * shares[:, None]
        gradient = np.r_[steps * excess.sum(axis=0), (terms.T @ excess @ of_cells)[free]]
        value = -shares @ np.einsum("nk,nk->n", logs, hot)
        return value + ridge * flat @ flat / 2, gradient + ridge * flat

    start, limits = np.zeros(len(steps) + free.sum()), {"maxiter": 50, "ftol": 1e-5}
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=limits)
    return -found.fun - _penalty(folds, free.sum()), *unpacked(found.x)


def cells(column: Column, cut: Binned) -> Map:
    """An unknown label falls past the last cell, which a table takes for not observed."""
    if column.is_label:
        return Chain([Columns([], {0: column.distinct}, {}), Cells(np.arange(len(cut)) + 0.5)])
    between = (column.distinct[cut.firsts[1:] - 1] + column.distinct[cut.firsts[1:]]) / 2
    return Cells(np.r_[between, np.finfo(float).max])


def table(x: Column, y: Column, fitted: scalar_pair.FittedTable, place: int = 0) -> Noise:
    """A smoothed table, which takes noise of any shape. x is at this `place` of a prediction."""
    cut, choice = fitted.table, fitted.choice
    assert choice is not None

    def density(fold: int) -> Density:
        return Mixture.of_table(choice.pmi[fold] + np.log(cut.independent))

    picked = [Columns([place], {}, {})] if place else []
    first = Chain([*picked, cells(x, cut.x)])
    return Noise("smoothed table", first, cells(y, cut.y), density, fitted.coarseness)
