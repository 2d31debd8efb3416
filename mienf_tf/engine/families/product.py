"""Splits the columns into independent blocks, so that each block can get a base of its own."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import optimize
from scipy.sparse import csgraph

from mienf_tf.engine.inference.interval import Encoding
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.transform import Transform
from mienf_tf.engine.search import goodness_of_fit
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
from mienf_tf.numerics import rank_tests, unmixing
from mienf_tf.scorers.densities import Product
from mienf_tf.scorers.maps import Blocks, Linear
from mienf_tf.scorers.scorer import Overfitting, Scorer

#: The columns of x and of y that belong together.
Block = tuple[list[int], list[int]]

# Fourth cumulants grow with the fourth power of the columns, and the test of pairs with the square.
_MAX_UNMIXED_COLUMNS, _MAX_COLUMNS = 12, 200
# Unmixed pairs are fitted if they hold this share of all pairwise dependence.
_PAIRED_SHARE = 0.8
# Rows times the MI that could hide between blocks: one link just too weak to be seen.
_UNSEEN_LINK = 12.0


def offers(cv: CrossValidation, *, inner: Sequence[Family]) -> Iterator[Offer]:
    """Each block is searched among the `inner` families."""
    is_named = cv.settings.base == "product"
    if not cv.takes("product") or not (
        is_named or 2 < cv.x.raw_width + cv.y.raw_width <= _MAX_COLUMNS
    ):
        return
    linked = functools.cache(lambda: _independent_blocks(cv))

    def offer(transform: Transform, blocks: list[Block]) -> Offer:
        settings = dataclasses.replace(cv.settings, base="auto")
        whole = dataclasses.replace(cv, settings=settings).with_sides(given=None)
        searches = [
            Search(
                whole.with_sides(x=transform.x.among(x), y=transform.y.among(y)),
                inner,
            )
            for x, y in blocks
        ]
        cost = Cost(sum(search.offered_work for search in searches))
        return Offer(cost, lambda _: _candidate(cv, transform, blocks, searches))

    def as_given(search: Standing) -> Offer | None:
        if len(linked()) > 1:
            return offer(cv.raw, linked())
        return offer(cv.raw, _matched_pairs(cv.raw)[0]) if is_named else None

    def unmixed(search: Standing) -> Offer | None:
        if max(len(x) + len(y) for x, y in linked()) <= 2:
            return None
        matrices = unmixing.independent_pairs(cv.affine.x.values, cv.affine.y.values)
        transform = cv.affine.then("unmixed", *(Linear(m, np.zeros(len(m))) for m in matrices))
        blocks, share = _matched_pairs(transform)
        return offer(transform, blocks) if share > _PAIRED_SHARE else None

    testing = Cost(cv.rows * (cv.x.width + cv.y.width) / 1e6, 0.05)
    yield Offer(testing, as_given)
    if not cv.has_labels and 1 < max(cv.x.width, cv.y.width) <= _MAX_UNMIXED_COLUMNS:
        yield Offer(Cost(3 * testing.growing, 0.1), unmixed)


def _as_blocks(labels: np.ndarray, size_x: int) -> list[Block]:
    """Blocks from a label for each column. Those with one side only are merged, side by side."""
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    blocks = [(m[m < size_x].tolist(), (m[m >= size_x] - size_x).tolist()) for m in members]
    only_x = sorted(column for x, y in blocks if not y for column in x)
    only_y = sorted(column for x, y in blocks if not x for column in y)
    lone: list[Block] = [(only_x, []), ([], only_y)]
    return [block for block in blocks if all(block)] + [block for block in lone if any(block)]


def _independent_blocks(cv: CrossValidation) -> list[Block]:
    """The connected parts of the graph of pairwise dependence."""
    graph = rank_tests.links(np.hstack([cv.x.values, cv.y.values]), cv.design_effect)
    return _as_blocks(csgraph.connected_components(graph)[1], cv.x.width)


def _matched_pairs(transform: Transform) -> tuple[list[Block], float]:
    """Each column with its best match on the other side, and their share of all dependence."""
    size_x = transform.x.width
    statistic = rank_tests.dependence(np.hstack([transform.x.values, transform.y.values]))
    in_x, in_y = optimize.linear_sum_assignment(-statistic[:size_x, size_x:])
    labels = np.arange(len(statistic))
    labels[size_x + in_y] = in_x
    excess = np.triu(statistic - rank_tests.WAVES**2, 1)
    return _as_blocks(labels, size_x), excess[in_x, size_x + in_y].sum() / max(excess.sum(), 1.0)


def _candidate(
    cv: CrossValidation, transform: Transform, blocks: list[Block], searches: list[Search]
) -> Candidate:
    """Joins the best candidate of each block."""
    winners = [search.finish().best for search in searches]
    sizes = [(len(x), len(y)) for x, y in blocks]
    unlinked = cv.x.width * cv.y.width > sum(a * b for a, b in sizes)
    kinds = collections.Counter(winner.base.split()[0] for winner in winners)
    name = "product of " + ", ".join(f"{count} {kind}" for kind, count in kinds.items())

    def make(split: Split) -> Scorer:
        each = [winner.whole(split.fold) for winner in winners]
        map_x, map_y = (
            Blocks(
                [scorer.maps[side] for scorer in each],
                [size[side] for size in sizes],
                [column for block in blocks for column in block[side]],
            )
            for side in range(2)
        )
        theories = [scorer.overfitting for scorer in each]
        theory = Overfitting(
            float(np.mean([part.optimism for part in theories])),
            max(part.optimism_error for part in theories),
            sum(part.detection_limit for part in theories) + _UNSEEN_LINK * unlinked / cv.rows,
            any(part.smooths for part in theories),
        )
        return Scorer(
            map_x, map_y, Product([scorer.density for scorer in each], sizes), name, theory
        )

    @functools.cache
    def shortfall(candidate: Candidate) -> float:
        """Couplings add only within a block of several columns, or between blocks."""
        rows = goodness_of_fit.probed_rows(cv, np.arange(cv.rows))
        parts = [
            np.hstack([side.values[rows] for side in search.cv.warped.sides]) for search in searches
        ]
        if not goodness_of_fit.look_independent(*parts):
            return unknown_shortfall(candidate)
        several = (w for w, size in zip(winners, sizes, strict=True) if min(size) and max(size) > 1)
        # A block that needs a mixture may be bent by columns outside it, too weakly for that test.
        return sum(unknown_shortfall(w) if w.smooths else w.shortfall(w) for w in several)

    coarseness = sum(winner.encoding(winner).coarseness for winner in winners)
    encoding = Encoding(coarseness=coarseness)
    flow = f"{transform.name} + blocks"
    return Candidate(cv, transform, flow, make, shortfall=shortfall, encoding=lambda _: encoding)
