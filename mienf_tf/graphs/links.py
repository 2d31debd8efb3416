"""One link's test, MI and sign."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mienf_tf.clock import CUT_SHORT
from mienf_tf.data.column import Column
from mienf_tf.data.rows import Groups
from mienf_tf.errors import TooFewRowsError
from mienf_tf.graphs.linear import Partials
from mienf_tf.inference import interval
from mienf_tf.inference.combinations import Ranged, ranged
from mienf_tf.inference.interval import Scores
from mienf_tf.prediction import cells, conditional_independence, sieve
from mienf_tf.prediction.conditional_independence import Outcome
from mienf_tf.prediction.given import Given
from mienf_tf.prediction.past import Lagged
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.tables.adjusted import MODERATED
from mienf_tf.tables.pair import Pair

# A link's shape is read from the target's mean in so many bins of the source.
_BINS = 8
# It is monotone unless it turns back beyond this level, and by this share of its variation.
_TURN_LEVEL, _TURN_SHARE = 0.01, 0.05
_TREND_LEVEL = 0.05
_UNKNOWN = Ranged(math.nan, math.nan, math.nan)


class Measured(NamedTuple):
    information: Ranged
    p_value: float
    sign: int = 0
    warnings: str = ""
    #: Were the rows a series, where their order suggests that they are.
    p_in_series: float = 0.0


class Link(NamedTuple):
    source: int
    target: int
    lag: int
    measured: Measured
    is_required: bool = False


class Question(NamedTuple):
    """The source is also regressed on what stands `beside` it, which makes the test sturdier."""

    source: Column
    target: Column
    given: Columns
    beside: Columns


def tested(predictor: Predictor, asked: Question) -> Outcome | None:
    """None if too few rows have all these columns."""
    source, target, given, beside = asked
    try:
        return conditional_independence.test(predictor, [source], [target], given, beside_x=beside)
    except TooFewRowsError:
        return None


def measure(
    predictor: Predictor,
    asked: Question,
    found: Outcome | None,
    level: float,
    series: Groups | None = None,
) -> Measured:
    """A link whose p-value is above the `level` gets no MI. `series` is the rows' other reading."""
    if found is None:
        return Measured(_UNKNOWN, 1.0, warnings="too_few_rows")
    if found.p_value > level:
        return Measured(_UNKNOWN, found.p_value)
    information = _information(predictor, asked, found).clipped()
    codes = " ".join(["unbounded"] * math.isinf(information.value) + found.doubt)
    sign = sign_of(asked.source, asked.target, found)
    return Measured(information, found.p_value, sign, codes, found.p_among(series) if series else 0)


def _information(predictor: Predictor, asked: Question, found: Outcome) -> Ranged:
    """Residuals hold the MI of two numbers, unless their link varies with what is given."""
    (source, target, given, beside), known = asked, found.known
    # With no direction, the MI is given all other columns, for which both ends' blankets stand.
    if not isinstance(source, Lagged):
        wider = predictor.given(list(dict.fromkeys([*given, *beside])), [source, target])
        stays_a_table = predictor.given([*wider.columns, source], [target]).is_table
        if stays_a_table or not cells.suffice(known, [source, target]):
            given, known = wider.columns, wider
    ends = [each.at(known.rows) for each in (source, target)]
    # Tied values show their predictions in their residuals, which is harmless on one side only.
    if any(each.has_few_values for each in ends) or not any(each.is_continuous for each in ends):
        return predictor.added([target], [source], given)
    is_moderated = found.covariances.p_moderated < MODERATED
    if found.is_straight and not is_moderated:
        left = known.less_lines(np.column_stack([each.filled for each in ends])).T
    elif predictor.sieves:
        left = np.array([sieve.of_number(c, known).standardised[2][:, 0] for c in (source, target)])
    else:
        return predictor.added([target], [source], given)
    pair = Pair(Column(left[0]), Column(left[1]), known.folds.groups)
    if (row := pair.row(predictor.settings.seed, predictor.settings.effort.tolerance)) is None:
        return predictor.added([target], [source], given)
    if not is_moderated:
        return Ranged(row.mi, row.low, row.high)
    gains = sieve.gains(target, source, known)
    by_products = interval.infer(Scores(gains, gains), known.folds.groups, interval.UNCORRECTED)
    return max(Ranged(row.mi, row.low, row.high), ranged(by_products))


def sign_of(source: Column, target: Column, found: Outcome) -> int:
    """1 or −1 if the target's residual rises or falls with the source's, and else 0."""
    if source.is_label or target.is_label:
        return 0
    known: Given = found.known
    x, y = (
        left * np.sign(left @ (column.at(known.rows).ranks - len(left) / 2))
        for left, column in zip(found.residuals, (source, target), strict=True)
    )
    along = source.at(known.rows) if source.has_few_values else Column(x)
    bins = along.places if source.has_few_values else (along.ranks * _BINS // len(x)).astype(int)
    bins, weights = np.unique(bins, return_inverse=True)[1], known.folds.weights
    sizes = np.bincount(bins, weights)
    means = np.bincount(bins, weights * y) / sizes - np.average(y, weights=weights)
    noise, sign = y.var() * known.folds.design_effect, int(np.sign(x @ (weights * y)))
    turned = sign * means - optimize.isotonic_regression(sign * means, weights=sizes).x
    limit = max(special.chdtri(len(sizes) / 2, _TURN_LEVEL) * noise, _TURN_SHARE * sizes @ means**2)
    # A link that acts only on the spread, or whose sign varies, has no trend.
    has_trend = np.corrcoef(x, y)[0, 1] ** 2 * known.folds.draws > special.chdtri(1, _TREND_LEVEL)
    return sign if has_trend and sizes @ turned**2 <= limit else 0


def by_partial_correlation(found: Partials, first: int, second: int) -> Measured:
    """For a link that there was no time to test. The interval is Fisher's, of the correlation."""
    mi = found.mi[first, second]
    centre, reach = math.acosh(math.exp(mi)), 1.96 / math.sqrt(max(found.draws, 1))
    low, high = (math.log(math.cosh(max(end, 0))) for end in (centre - reach, centre + reach))
    p_value, sign = found.p_values[first, second], int(found.signs[first, second])
    return Measured(Ranged(mi, low, high), p_value, sign, CUT_SHORT.code)
