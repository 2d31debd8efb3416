"""The tridiagonal Gaussian by CCA, behind parametric maps or splines."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from mienf_tf.engine.families import gaussian_mi
from mienf_tf.engine.inference.interval import Encoding
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing import copula, powers
from mienf_tf.engine.preprocessing.transform import Transform
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer
from mienf_tf.engine.search.folds import FEW_DRAWS, CrossValidation
from mienf_tf.numerics import cca, splines
from mienf_tf.scorers.densities import Tridiagonal
from mienf_tf.scorers.maps import Linear, Spline
from mienf_tf.scorers.scorer import Overfitting, Scorer

_KNOTS, _ROWS_PER_KNOT = (7, 21), 20
# The splines' curvature matrix is this wide at most.
_SPLINE_WEIGHTS = 900
_MOST_QUANTILES = 400
# Where a pair's noise is all that of its ranks, they are reckoned to cost about twice this.
_ALL_RANK_NOISE = 0.2


def reads(cv: CrossValidation) -> bool:
    return cv.takes("tridiagonal", "gaussian") and not cv.has_labels


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if reads(cv):
        yield Offer(cost(cv), lambda _: candidate(cv, cv.warped), headroom=0.1)
        # A map that helps one column's density may still bend its relation to another.
        yield Offer(
            cost(cv),
            lambda _: None if cv.warped is cv.affine else candidate(cv, cv.affine),
            headroom=0.1,
        )


def spline_offers(cv: CrossValidation) -> Iterator[Offer]:
    if reads(cv) and (knots := affordable_knots(cv)):
        yield Offer(cost(cv, knots[0]), lambda _: candidate(cv, cv.warped, knots[0]))
        if cv.draws >= FEW_DRAWS:  # ranks undo any monotone map, but are noisy
            yield Offer(cost(cv, 1), lambda _: _of_scores(cv))
        if cv.x.size and cv.y.size and not cv.has_wide_side:
            yield Offer(cost(cv, 1), lambda _: _of_powers(cv))


def _of_powers(cv: CrossValidation) -> Candidate | None:
    """None unless they fit better than the usual maps, by Schwarz's criterion."""

    def raised(exponents: np.ndarray) -> Transform:
        pairs = zip(cv.sides, np.split(exponents, [cv.x.size]), strict=True)
        return cv.raw.then("powers", *(powers.as_map(side.numbers, own) for side, own in pairs))

    first = powers.likeliest(cv.raw.numbers)
    ours, usual = (
        copula.gaussian_likelihood(each.numbers) + each.log_dets.sum(axis=1).mean()
        for each in (raised(first), cv.warped)
    )
    if ours < usual + len(first) * np.log(cv.draws) / (2 * cv.draws):
        return None
    return candidate(cv, raised(powers.likeliest(cv.raw.numbers, first)))


def _of_scores(cv: CrossValidation) -> Candidate:
    """Ranks have noise of their own. Where little else is left, the MI may be any amount higher."""
    made = candidate(cv, _as_scores(cv))
    pairs = cca.canonical(*(side.numbers for side in made.transform.sides))
    lost = gaussian_mi.lost_to_ranks(pairs, cv.draws).value
    made.encoding = lambda _: Encoding(at_its_limit=lost > _ALL_RANK_NOISE)
    return made


def _as_scores(cv: CrossValidation) -> Transform:
    """Its knots were placed on all rows, which flatters each column's density by Akaike's term."""
    knots = min(cv.rows // _ROWS_PER_KNOT, _MOST_QUANTILES)
    found = cv.raw.then(
        "scores", *(copula.to_scores(side.numbers, None, knots) for side in cv.sides)
    )
    flattery = np.array([side.size for side in cv.sides]) * knots / cv.draws
    return dataclasses.replace(found, log_dets=found.log_dets - flattery)


def cost(cv: CrossValidation, knots: int = 0) -> Cost:
    """Splines take some forty passes over the rows."""
    return Cost(cv.rows * (cv.x.size + cv.y.size) * (1 + 2 * knots) / 1e7)


def affordable_knots(cv: CrossValidation) -> list[int]:
    size = cv.x.size + cv.y.size
    return [k for k in _KNOTS if size * k <= _SPLINE_WEIGHTS and k * _ROWS_PER_KNOT <= cv.rows]


def more_knots(knots: int, parent: Candidate) -> Iterator[Offer]:
    cv = parent.cv
    if more := [count for count in affordable_knots(cv) if count > knots]:
        headroom = parent.shortfall(parent) / 2
        yield Offer(
            cost(cv, more[0]), lambda _: candidate(cv, parent.transform, more[0]), headroom=headroom
        )


def candidate(cv: CrossValidation, transform: Transform, knots: int = 0) -> Candidate:
    """Optional splines, then CCA, onto the tridiagonal Gaussian."""
    size_x, size_y = transform.x.size, transform.y.size

    def make(split: Split) -> Scorer:
        rows = transform.numbers[cv.training_rows(split)]
        fitted = splines.fit(rows, knots) if knots else None
        found = cca.canonical(*np.hsplit(fitted.latents if fitted else rows, [size_x]))
        draws = len(rows) / cv.design_effect
        kept = cca.pairs_worth_keeping(found.pair_mi, size_x, size_y, draws)
        pair_mi = np.where(np.arange(len(found.pair_mi)) < kept, found.pair_mi, cca.NO_MI)
        unkept = (size_x - kept) * (size_y - kept)
        theory = Overfitting(detection_limit=3 * np.sqrt(unkept) / draws)
        if unkept and cv.has_wide_side:
            x, y = np.hsplit(fitted.latents if fitted else rows, [size_x])
            left = _unpaired(x, found.to_x[:, :kept]), _unpaired(y, found.to_y[:, :kept])
            theory = Overfitting(detection_limit=cca.hidden_mi(*left, draws))
        if not unkept:  # then a plain Gaussian's training and held-out errors are known exactly
            theory = Overfitting(cca.optimism(size_x, size_y, len(rows)), 0.25 if knots else 0.1)
        maps = Linear(found.to_x, found.mean_x), Linear(found.to_y, found.mean_y)
        scorer = Scorer(*maps, Tridiagonal(pair_mi, size_x, size_y), "tridiagonal", theory)
        return scorer.behind(spline_maps(fitted, size_x)) if fitted else scorer

    name = transform.name + (f" + {knots}-knot splines + linear" if knots else " + linear")
    follow_ups = functools.partial(more_knots, knots) if knots else lambda _: ()
    return Candidate(cv, transform, name, make, follow_ups=follow_ups)


def _unpaired(side: np.ndarray, to_pairs: np.ndarray) -> np.ndarray:
    """The centred side, less its regression on the paired coordinates, which are white."""
    centred = side - side.mean(axis=0)
    paired = centred @ to_pairs
    return centred - paired @ (paired.T @ centred / len(side))


def spline_maps(fitted: splines.Splines, size_x: int) -> list[Spline]:
    """The fitted splines as a map of x and a map of y."""
    return [
        Spline(fitted.positions[c], fitted.log_slopes[c], fitted.shift[c], fitted.heavy_tails)
        for c in (slice(size_x), slice(size_x, None))
    ]
