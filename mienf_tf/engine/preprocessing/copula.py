"""Each column's map to normal or Student scores, and the choice among such maps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mienf_tf.engine.preprocessing import warps
from mienf_tf.numerics.log_determinants import cholesky
from mienf_tf.numerics.scatter import student_scatter
from mienf_tf.scorers.maps import Chain, Map, Ranks, Spline, Standardize

# A knot for so many rows, between these counts.
_ROWS_PER_KNOT, _FEWEST_KNOTS, _MOST_KNOTS = 20, 9, 65
# A common scale shows well in so many rows and columns.
_PROBED_ROWS, _PROBED_COLUMNS = 2000, 32
# Past so many degrees of freedom, those columns cannot tell a Student from a Gaussian.
_LEAST_DF, _MOST_DF = 0.3, 60.0
_ROUNDS = 3


class Marginals(NamedTuple):
    """A map of each side, after which all columns follow a Gaussian, or a Student with `df`."""

    name: str
    maps: list[Map]
    df: float | None
    #: The weights that were fitted for each column.
    weights: int = 0


def _knots(rows: int) -> int:
    return int(np.clip(rows // _ROWS_PER_KNOT, _FEWEST_KNOTS, _MOST_KNOTS))


def to_scores(values: np.ndarray, df: float | None, count: int) -> Map:
    """A broken line through so many quantiles of each column. One with ties is only rescaled.

    The knots are evenly spaced in the normal score, or in the arcsinh of the Student score.
    """
    rows, size = values.shape
    edge = 1 / (rows + 1)
    reach = -special.ndtri(edge) if df is None else -math.asinh(special.stdtrit(df, edge))
    grid = np.linspace(-reach, reach, count)
    levels = special.ndtr(grid) if df is None else special.stdtr(df, np.sinh(grid))
    places, ordered = np.clip(levels / edge - 1, 0, rows - 1), np.sort(values.T, axis=1)
    knots = np.array([np.interp(places, np.arange(rows), column) for column in ordered])
    is_tied = np.diff(knots).min(axis=1) <= 0
    spreads = np.where(np.ptp(ordered, axis=1) > 0, ordered.std(axis=1), 1.0)
    knots[is_tied] = (ordered.mean(axis=1, keepdims=True) + spreads[:, None] * grid)[is_tied]
    centred = Standardize(np.full(size, (len(grid) - 1) / 2), np.full(size, 1 / np.ptp(grid[:2])))
    if df is None:
        return Chain([Ranks(knots), centred])
    sinh = Spline(np.zeros((size, 1)), np.zeros((size, 1)), np.zeros(size), heavy_tails=True)
    return Chain([Ranks(knots), centred, sinh])


def _student_likelihood(distances: np.ndarray, size: int, df: float) -> float:
    """The mean log-density at these squared distances, under a unit scatter."""
    peak = math.lgamma((df + size) / 2) - math.lgamma(df / 2) - size / 2 * math.log(df * math.pi)
    return peak - (df + size) / 2 * float(np.mean(np.log1p(distances / df)))


def student_fit(rows: np.ndarray, df: float) -> tuple[float, np.ndarray]:
    """A Student's mean log-likelihood, and the weights that make its rows about Gaussian."""
    start = 1 / (df + np.einsum("ij,ij->i", rows, rows))
    _, whitening, distances = student_scatter(rows, df, start, rounds=_ROUNDS)
    size, log_det = rows.shape[1], np.log(np.diag(whitening)).sum()

    def loss(log_scale: float) -> float:
        scaled = distances * math.exp(-log_scale)
        return size * log_scale / 2 - _student_likelihood(scaled, size, df)

    best = optimize.minimize_scalar(loss, bounds=(-10, 10), method="bounded")
    return log_det - best.fun, (df + size) / (df + distances * math.exp(-best.x))


def gaussian_likelihood(rows: np.ndarray) -> float:
    factor = cholesky(np.cov(rows.T, bias=True))
    return (
        -float(np.log(np.diag(factor)).sum()) - rows.shape[1] * math.log(2 * math.pi * math.e) / 2
    )


def _degrees(sides: Sequence[np.ndarray]) -> float | None:
    """Of the likeliest Student copula of a few columns, or None for a Gaussian one."""
    probed = np.hstack([side[:_PROBED_ROWS, : _PROBED_COLUMNS // len(sides)] for side in sides])
    places = np.argsort(np.argsort(probed, axis=0, kind="stable"), axis=0, kind="stable")
    levels = np.arange(1, len(probed) + 1) / (len(probed) + 1)

    def loss(log_df: float) -> float:
        df = math.exp(log_df)
        scores = special.stdtrit(df, levels)
        alone = probed.shape[1] * _student_likelihood(scores**2, 1, df)
        return float(alone - student_fit(scores[places], df)[0])

    bounds = math.log(_LEAST_DF), math.log(2 * _MOST_DF)
    best = optimize.minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 0.03})
    return math.exp(best.x) if best.x < math.log(_MOST_DF) else None


def likeliest(sides: Sequence[np.ndarray], *, bends: bool, tails: Sequence[bool]) -> Marginals:
    """By Akaike's criterion, on as many first columns as a covariance can be fitted to.

    `bends` allows maps that are not affine. `tails` lists whether the tails may be heavy.
    """
    rows = len(sides[0])
    probed = [side[:, : max(rows // (4 * len(sides)), 1)] for side in sides]
    df = _degrees(probed) if any(tails) else None
    choices = [df if is_heavy else None for is_heavy in tails if df or not is_heavy]

    def made(columns: Sequence[np.ndarray], df: float | None, is_bent: bool) -> Marginals:
        if not is_bent:
            return Marginals("affine", [warps.affine(side) for side in columns], df)
        return Marginals(
            "scores", [to_scores(side, df, _knots(rows)) for side in columns], df, _knots(rows)
        )

    def criterion(option: Marginals) -> float:
        mapped = [step.in_pieces(side) for step, side in zip(option.maps, probed, strict=True)]
        values = np.hstack([latents for latents, _ in mapped])
        fit = (
            gaussian_likelihood(values) if option.df is None else student_fit(values, option.df)[0]
        )
        return (
            fit + sum(logs.mean() for _, logs in mapped) - option.weights * values.shape[1] / rows
        )

    options = [
        made(probed, each, is_bent)
        for each in choices or [_MOST_DF]
        for is_bent in ([False, True] if bends else [False])
    ]
    best = max(options, key=criterion) if len(options) > 1 else options[0]
    is_whole = all(a.shape == b.shape for a, b in zip(probed, sides, strict=True))
    return best if is_whole else made(sides, best.df, best.weights > 0)
