"""The entropy of columns, from counts or under a flow, and the cap that it puts on their MI."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.data import Column, Groups, limits
from mienf_tf.engine.inference.interval import Scores
from mienf_tf.engine.inference.term import Term
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.search.candidate import ClosedForm
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice
from mienf_tf.numerics import splines, ties
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Chain, Map, Spline
from mienf_tf.scorers.scorer import Overfitting

_KNOTS, _ROWS_PER_KNOT = (0, 7, 21, 45), 20
# Values that were never seen are worth a warning past so many nats.
_NOTABLE = 0.1


def are_discrete(columns: Sequence[Column]) -> bool:
    is_narrow = 0 < len(columns) <= limits.WIDE_COLUMNS
    return is_narrow and all(c.is_discrete and c.verdict is not False for c in columns)


def unobserved(column: Column) -> float:
    """In nats. Values seen once tell how much was not seen at all (Good, 1953)."""
    return -math.log1p(-np.count_nonzero(column.counts == 1) / (len(column.values) + 1))


def surprises(column: Column, groups: Groups) -> ClosedForm:
    """Each row's surprise at its value. Half of the gap is Miller's (1955) correction."""
    rows = len(column.values)
    surprise = -np.log(np.bincount(column.places, groups.weights) / rows)[column.places]
    scores = Scores(surprise, surprise + (len(column.counts) - 1) / rows)
    text = f"Many values of {column.name!r} came only once, so its entropy is probably higher."
    doubts = (Notice("coarse_fit", text),) if unobserved(column) > _NOTABLE else ()
    return ClosedForm(scores, Overfitting(0.5, 0.125, unobserved(column)), warnings=doubts)


def plug_in(column: Column, groups: Groups) -> float:
    shares = np.bincount(column.places, groups.weights) / len(column.values)
    return float(special.entr(shares).sum())


def capped(term: Term, side: Sequence[Column], groups: Groups) -> Term:
    """MI cannot exceed a discrete side's entropy, so that caps the estimate and each end."""
    if not are_discrete(side) or any(plug_in(c, groups) > term.mi + term.above for c in side):
        return term
    column, most = Column.combined(side), sum(math.log(len(c.counts)) for c in side)
    # The entropy of thinly filled cells reads low, and must not pull a better estimate down.
    # Good's correction is right for equal cells, and uneven ones need up to twice as much.
    ends = plug_in(column, groups), *surprises(column, groups).estimate(groups).interval
    ours = term.value, term.value - term.below, term.mi + term.above
    value, low, high = np.minimum(
        ours, np.minimum(np.add(ends, 2 * unobserved(column)), most)
    ).tolist()
    low = min(low, value)
    correction = max(term.correction - (term.value - value), 0.0)
    return term.but(
        value=value, below=value - low, above=high - max(value, 0.0), correction=correction
    )


def of_column(column: Column, groups: Groups, seed: int, draws: Groups) -> tuple[Term, bool]:
    """Its entropy, and whether that is differential: unless its values are whole, they measure."""
    distinct, may_count = column.present[0], column.verdict is not False
    are_whole = not np.any(distinct % 1)
    # Counts that are spread thinly are better read through a density of their dequantised values.
    is_filled = column.is_discrete and are_whole and unobserved(column) <= _NOTABLE / 10
    if column.levels < 3 or (may_count and (column.has_few_values or is_filled)):
        return surprises(column, groups).estimate(draws), False
    logs = _log_densities(column, groups, seed).estimate(draws)
    if not math.isfinite(logs.stderr):
        raise InputError(f"No density could be fitted to {column.name!r}. Is it discrete?")
    is_count = column.levels < len(column.values) and np.diff(distinct).min() == 1 and are_whole
    # A spline smooths, so it may have as much bias as variance.
    return logs.widened(0.0, logs.correction) * -1, not (is_count and may_count)


def _log_densities(column: Column, groups: Groups, seed: int) -> ClosedForm:
    """Ties are spread over their step. An atom, such as an inflated zero, has a mass."""
    rng, others = Stream.DEQUANTISING.rng(seed), ~column.atoms[column.places]
    distinct, counts = column.distinct[~column.atoms], column.counts[~column.atoms]
    step = ties.lattice_step(distinct) if counts.max() > 1 and len(distinct) > 2 else None
    widths = np.gradient(distinct) if step is None and ties.is_coarse(counts) else step or 0.0
    widths = (widths + 0 * distinct)[np.searchsorted(distinct, column.filled[others])]
    values = (column.filled[others] + widths * (rng.random(len(widths)) - 0.5))[:, None]
    parts = np.where(others, len(column.counts), column.places)
    held_out, training = np.tile(
        np.log(np.bincount(parts, groups.weights)[parts] / len(parts)), (2, 1)
    )
    rest, fold = groups.of_rows(others), groups.folds(seed)[others]
    firsts = filter(None, [warps.likeliest(values, groups.design_effect), warps.affine(values)])
    sizes = [knots for knots in _KNOTS if knots * _ROWS_PER_KNOT <= len(values)]
    options = [_under_flow(values, first, k, fold, rest, rng) for first in firsts for k in sizes]
    best = max(options, key=lambda scores: np.average(scores[0], weights=rest.weights))
    held_out[others] += best[0]
    training[others] += best[1]
    return ClosedForm(Scores(held_out, training), Overfitting())


def _under_flow(
    values: np.ndarray,
    first: Map,
    knots: int,
    fold: np.ndarray,
    groups: Groups,
    rng: np.random.Generator,
) -> np.ndarray:
    """[2, rows] held-out and training log-densities, under a spline onto a Gaussian."""
    found, (warped, log_det) = np.zeros((2, len(values))), first.in_pieces(values)
    for held_out in (fold == number for number in range(limits.FOLDS)):
        rows = np.flatnonzero(~held_out)
        if groups.weights is not None:
            rows = rng.choice(
                rows, 5 * len(rows), p=groups.weights[rows] / groups.weights[rows].sum()
            )
        spline: Map = Chain()
        if knots:
            fitted = splines.fit(warped[rows], knots)
            spline = Spline(fitted.positions, fitted.log_slopes, fitted.shift, fitted.heavy_tails)
        latents, change = spline.in_pieces(warped)
        spread = latents[rows].std()
        logs = -(((latents[:, 0] - latents[rows].mean()) / spread) ** 2 + math.log(2 * math.pi)) / 2
        logs += log_det + change - math.log(spread)
        found += np.array([held_out, ~held_out / (limits.FOLDS - 1)]) * logs
    return np.nan_to_num(found, nan=-1e30)
