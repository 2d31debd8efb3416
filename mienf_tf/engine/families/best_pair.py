"""A fit of some columns is a candidate for all of them, since leaving columns out is an injective
flow. So a total is never less than its best pair of columns.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.contingency import scalar_pair
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search.candidate import (
    Candidate,
    Cost,
    Family,
    Offer,
    Standing,
    unknown_shortfall,
)
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.search.queue import Search
from mienf_tf.options import Stream

# The pairs with the largest χ² of so many curves get a table, up to so many of them.
_CURVES, _PAIRS = 6, 3
# The best of k log-likelihood ratios of noise is about log k. Held-out rows have also chosen each
# table's smoothing and power, which multiplies that.
_CHOICE = 3
# The table that finds a pair cannot show more.
_MOST_NATS = 4.0


def offers(cv: CrossValidation, *, inner: Sequence[Family]) -> Iterator[Offer]:
    """The pair gets the best model of the `inner` families."""
    is_ours = cv.settings.all_is_ours and cv.given is None
    if not is_ours or cv.x.raw_width * cv.y.raw_width < 2 or cv.x.is_block or cv.y.is_block:
        return

    def screened(search: Standing) -> Offer:
        nats, places = _best(cv)
        return Offer(
            Cost(cv.rows / 2e4, 0.1),
            lambda _: _candidate(cv, places, inner),
            reach=lambda leader: nats - leader.held_out - leader.gap / 2,
        )

    width = cv.x.raw_width + cv.y.raw_width
    cost = Cost(cv.rows * width / 2e6, 0.02)
    is_cheap = width <= limits.WIDE_COLUMNS
    yield Offer(cost, screened, is_essential=is_cheap, reach=_room)


def _room(leader: Candidate) -> float:
    """A pair that is worth having must beat all that the leader has found."""
    return leader.shortfall(leader) if leader.held_out < _MOST_NATS else 0.0


def _best(cv: CrossValidation) -> tuple[float, list[int]]:
    """Its MI, less what choosing it on these rows may have added, and its raw columns."""
    codings = [side.exact.coding for side in cv.sides]
    assert codings[0] and codings[1]
    x, y = codings[0].columns, codings[1].columns
    curves = [[column.curves[:, :_CURVES] for column in side] for side in (x, y)]
    squares = (np.hstack(curves[0]).T @ np.hstack(curves[1])) ** 2
    of_x, of_y = (
        np.repeat(np.eye(len(each)), [c.shape[1] for c in each], axis=1) for each in curves
    )
    order = np.argsort(-(of_x @ squares @ of_y.T), axis=None, kind="stable")[:_PAIRS]
    nats, i, j = max(
        (scalar_pair.fit(x[i], y[j], cv.fold, cv.groups).nats, i, j)
        for i, j in (divmod(int(place), len(y)) for place in order)
    )
    return nats - _CHOICE * (1 + math.log(len(x) * len(y))) / cv.draws, [
        codings[0].used[i],
        codings[1].used[j],
    ]


def _candidate(cv: CrossValidation, places: list[int], inner: Sequence[Family]) -> Candidate:
    whole, rng = cv.sides, cv.rng(Stream.TIES)
    for side, (design, place) in enumerate(zip(whole, places, strict=True)):
        assert design.coding is not None
        coding = design.coding.of_one(place, whole[1 - side].values)
        cv = cv.with_side(side, Design.coded_by(coding, rng, "density"))
    best = Search(cv, inner).finish().best
    made = dataclasses.replace(
        best, flow=f"one pair + {best.flow}", follow_ups=lambda _: (), shortfall=unknown_shortfall
    )
    made.fits = best.fits
    return made
