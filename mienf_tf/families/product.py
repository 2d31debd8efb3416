"""Splits the columns into independent blocks, so that each block can get a base of its own."""

from __future__ import annotations

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import optimize
from scipy.sparse import csgraph

from mienf_tf import bases, flows
from mienf_tf.flows.internal import Blocks
from mienf_tf.numerics import rank_tests, unmixing
from mienf_tf.preprocessing.features import Transform
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Family, Search, Standing

#: The columns of x and of y that belong together.
Block = tuple[list[int], list[int]]

# Fourth cumulants grow with the fourth power of the columns, and the test of pairs with the square.
_MAX_UNMIXED_COLUMNS, _MAX_COLUMNS = 12, 200
# Unmixed pairs are fitted if they hold this share of all pairwise dependence: the pilot's test.
_PAIRED_SHARE = 0.8
# Tracing a product takes time for each of its blocks.
_MAX_TRAINED_BLOCKS = 10
# Rows times the MI that could hide between blocks: one link just too weak to be seen.
_UNSEEN_LINK = 12.0


def reads(cv: CrossValidation) -> bool:
    several = 2 < cv.x.raw_width + cv.y.raw_width <= _MAX_COLUMNS
    return cv.takes("product") and (several or cv.settings.base == "product")


def propose(
    search: Standing, evaluate: Evaluate, *, inner: Sequence[Family], refinement: Family
) -> None:
    """Each block is searched among `inner`, and `refinement` may train it later."""
    cv = search.cv

    def split(transform: Transform, blocks: list[Block]) -> None:
        settings = dataclasses.replace(cv.settings, base="auto")
        whole = dataclasses.replace(cv, given=None, settings=settings)
        searches = [
            Search(
                dataclasses.replace(whole, x=transform.x.columns(x), y=transform.y.columns(y)),
                inner,
            )
            for x, y in blocks
        ]
        linked = [own for own, block in zip(searches, blocks, strict=True) if all(block)]

        def joined() -> Candidate:
            found = _product(cv, transform, blocks, [own.best for own in searches])
            return dataclasses.replace(found, refine=refined)

        def refined() -> Candidate:
            for own in linked[:_MAX_TRAINED_BLOCKS]:
                own.run(refinement)
            return joined()

        def complete() -> None:
            before = [own.best for own in searches]
            if before != [own.finish().best for own in searches]:
                evaluate(joined())

        evaluate(joined(), then=complete, headroom=sum(own.headroom for own in linked))

    blocks = _independent_blocks(cv)
    if len(blocks) > 1 or cv.settings.base == "product":
        blocks = blocks if len(blocks) > 1 else _matched_pairs(cv.raw)[0]
        split(cv.raw, blocks)
    can_unmix = not cv.has_labels and 1 < max(cv.x.width, cv.y.width) <= _MAX_UNMIXED_COLUMNS
    if can_unmix and not search.is_settled and max(len(x) + len(y) for x, y in blocks) > 2:
        matrices = unmixing.independent_pairs(cv.affine.x.values, cv.affine.y.values)
        linear = [flows.Linear._at(matrix, np.zeros(len(matrix))) for matrix in matrices]
        unmixed = cv.affine.then("unmixed", *linear)
        blocks, share = _matched_pairs(unmixed)
        if share > _PAIRED_SHARE:
            split(unmixed, blocks)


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


def _product(
    cv: CrossValidation, transform: Transform, blocks: list[Block], winners: list[Candidate]
) -> Candidate:
    """Joins one candidate for each block."""
    sizes = [(len(x), len(y)) for x, y in blocks]
    unlinked = cv.x.width * cv.y.width > sum(a * b for a, b in sizes)

    def joined(side: int, own: list[flows.Flow]) -> flows.Flow:
        order = [column for block in blocks for column in block[side]]
        return Blocks(own, [size[side] for size in sizes], order)

    def make(fold: int) -> Layers:
        each = [winner.whole(fold) for winner in winners]
        return Layers(
            joined(0, [own.flow_x for own in each]),
            joined(1, [own.flow_y for own in each]),
            bases.Product([own.base for own in each], sizes=sizes),
            optimism=float(np.mean([own.optimism for own in each])),
            slack=max(own.slack for own in each),
            detection_limit=sum(own.detection_limit for own in each)
            + _UNSEEN_LINK * unlinked / cv.rows,
            trouble=next((own.trouble for own in each if own.trouble), None),
        )

    kinds = collections.Counter(winner.base.split()[0] for winner in winners)
    trained = any(winner.trained for winner in winners)
    keeps = np.all([winner.keeps for winner in winners], axis=0)
    return Candidate(
        cv,
        transform,
        "product of " + ", ".join(f"{count} {kind}" for kind, count in kinds.items()),
        f"{transform.name} + {'trained ' * trained}blocks",
        make,
        keeps=(bool(keeps[0]), bool(keeps[1])),
        sufficient=all(winner.loses_nothing for winner in winners),
        trained=trained,
        smooths=any(winner.smooths for winner in winners),
    )
