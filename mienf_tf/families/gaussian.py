"""The tridiagonal Gaussian by CCA, behind parametric maps or splines."""

from __future__ import annotations

import numpy as np

from mienf_tf import bases, flows
from mienf_tf.numerics import cca, splines
from mienf_tf.preprocessing.features import Transform
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Standing

_KNOTS, _ROWS_PER_KNOT = (7, 21), 20
# The splines' curvature matrix is this wide at most.
_SPLINE_WEIGHTS = 900
# The training and held-out errors of a plain Gaussian are known exactly, so it needs little slack.
_GAUSSIAN_SLACK = 0.1


def candidate(cv: CrossValidation, transform: Transform, knots: int = 0) -> Candidate:
    """Optional splines, then CCA, onto the tridiagonal Gaussian."""
    size_x, size_y = transform.x.size, transform.y.size

    def make(fold: int) -> Layers:
        rows = transform.numbers[cv.training(fold)]
        fronts: list[list[flows.Flow]] = [[], []]
        if knots:
            fitted = splines.fit(rows, knots)
            rows = fitted.latents
            fronts = [[flow] for flow in spline_flows(fitted, size_x)]
        found = cca.canonical(rows[:, :size_x], rows[:, size_x:])
        draws = len(rows) / cv.design_effect
        kept = cca.pairs_worth_keeping(found.pair_mi, size_x, size_y, draws)
        pair_mi = np.where(np.arange(len(found.pair_mi)) < kept, found.pair_mi, cca.NO_MI)
        unkept = (size_x - kept) * (size_y - kept)
        return Layers(
            flows.Chain([*fronts[0], flows.Linear._at(found.to_x, found.mean_x)]),
            flows.Chain([*fronts[1], flows.Linear._at(found.to_y, found.mean_y)]),
            bases.Tridiagonal()._started_at(log_mi=np.log(pair_mi)),
            optimism=0.5 if unkept else cca.optimism(size_x, size_y, len(rows)),
            slack=Layers.slack if knots or unkept else _GAUSSIAN_SLACK,
            detection_limit=3 * np.sqrt(unkept) / draws,
        )

    name = f"{transform.name}{f' + {knots}-knot splines' * bool(knots)} + linear"
    return Candidate(cv, transform, "tridiagonal", name, make)


def spline_flows(fitted: splines.Splines, size_x: int) -> list[flows.Flow]:
    """The fitted splines as a flow of x and a flow of y."""
    return [
        flows.Spline(knots=fitted.positions.shape[1], heavy_tails=fitted.heavy_tails)._started_at(
            positions=fitted.positions[columns],
            log_slopes=fitted.log_slopes[columns],
            shift=fitted.shift[columns],
        )
        for columns in (slice(size_x), slice(size_x, None))
    ]


def affordable_knots(cv: CrossValidation) -> list[int]:
    size = cv.x.size + cv.y.size
    return [k for k in _KNOTS if size * k <= _SPLINE_WEIGHTS and k * _ROWS_PER_KNOT <= cv.rows]


def reads(cv: CrossValidation) -> bool:
    return cv.takes("tridiagonal", "gaussian") and not cv.has_labels


def propose(search: Standing, evaluate: Evaluate) -> None:
    for transform in search.cv.transforms:
        evaluate(candidate(search.cv, transform))


def propose_splines(search: Standing, evaluate: Evaluate) -> None:
    add_splines(search, evaluate, search.cv.warped)


def add_splines(search: Standing, evaluate: Evaluate, transform: Transform) -> None:
    """More knots, for as long as they win and leave something to explain."""
    for knots in affordable_knots(search.cv):
        if not evaluate(candidate(search.cv, transform, knots)) or search.is_settled:
            return
