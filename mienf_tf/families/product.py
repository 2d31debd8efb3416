"""Splits the columns into independent blocks, so that each block can get a base of its own."""

from __future__ import annotations

import collections
import itertools

import numpy as np
from scipy import optimize, special, stats
from scipy.sparse import csgraph

from mienf_tf import bases, flows
from mienf_tf.bases._triangle import whitening_of
from mienf_tf.flows._compose import Blocks
from mienf_tf.selection.candidate import Candidate, Layers
from mienf_tf.selection.folds import CrossValidation, Features, Transform

#: The columns of x and of y that belong together.
Block = tuple[list[int], list[int]]

# Columns are compared through this many cosines of their ranks.
_WAVES = 6
# The chance of joining any two columns that are in truth independent.
_FALSE_LINKS = 0.01
# With less of its dependence lopsided than this, a pair may still be fitted best as elliptical.
_LOPSIDED_SHARE = 0.05
# Fourth cumulants grow with the fourth power of the columns.
MAX_UNMIXED_COLUMNS = 12


def dependence(values: np.ndarray, most_rows: int = 20_000) -> np.ndarray:
    """For each two columns, a statistic that is χ² with `_WAVES`² degrees if independent."""
    values = values[:: -(-len(values) // most_rows)]
    rows, size = values.shape
    ranks = (stats.rankdata(values, axis=0) - 0.5) / rows
    waves = np.cos(np.pi * ranks.T[:, :, None] * np.arange(1, _WAVES + 1))
    waves -= waves.mean(axis=1, keepdims=True)
    spread, axes = np.linalg.eigh(waves.transpose(0, 2, 1) @ waves)
    waves = waves @ (axes / np.sqrt(np.maximum(spread, 1e-6))[:, None])
    flat = waves.transpose(1, 0, 2).reshape(rows, -1)
    return rows * ((flat.T @ flat) ** 2).reshape(size, _WAVES, size, _WAVES).sum(axis=(1, 3))


def links(values: np.ndarray, design_effect: float) -> np.ndarray:
    """For each two columns, whether they depend on each other beyond doubt."""
    threshold = special.chdtri(_WAVES**2, 2 * _FALSE_LINKS / values.shape[1] ** 2)
    return dependence(values) / design_effect > threshold


def looks_elliptical(pair: np.ndarray, design_effect: float) -> bool:
    """Whether two columns' ranks look the same when swapped and when both are reversed.

    A Gaussian's and a Student's do, under any monotone map of each column.
    """
    ranks = (stats.rankdata(pair, axis=0) - 0.5) / len(pair)
    orders = np.arange(1, _WAVES + 1)
    first, second = np.cos(np.pi * ranks.T[:, :, None] * orders)
    moments = 2 * first.T @ second / np.sqrt(len(pair) * design_effect)
    even = moments * ((orders[:, None] + orders) % 2 == 0)
    rest = np.sum((moments - (even + even.T) / 2) ** 2)
    return bool(rest < special.chdtri(_WAVES**2, 1e-6) + _LOPSIDED_SHARE * np.sum(moments**2))


def closest_pairs(x: np.ndarray, y: np.ndarray, count: int) -> list[tuple[int, int]]:
    """The columns of x and of y that depend on each other most."""
    strength = dependence(np.hstack([x, y]), most_rows=2000)[: x.shape[1], x.shape[1] :]
    return [divmod(int(place), y.shape[1]) for place in np.argsort(-strength, axis=None)[:count]]


def _as_blocks(labels: np.ndarray, size_x: int) -> list[Block]:
    """Blocks from a label for each column. Those with one side only are merged, side by side."""
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    blocks = [(m[m < size_x].tolist(), (m[m >= size_x] - size_x).tolist()) for m in members]
    only_x = sorted(column for x, y in blocks if not y for column in x)
    only_y = sorted(column for x, y in blocks if not x for column in y)
    lone: list[Block] = [(only_x, []), ([], only_y)]
    return [block for block in blocks if all(block)] + [block for block in lone if any(block)]


def independent_blocks(cv: CrossValidation, view: Transform) -> list[Block]:
    """The connected parts of the graph of pairwise dependence."""
    graph = links(np.hstack([view.x.values, view.y.values]), cv.design_effect)
    return _as_blocks(csgraph.connected_components(graph)[1], view.x.values.shape[1])


def matched_pairs(view: Transform) -> tuple[list[Block], float]:
    """Each column with its best match on the other side, and their share of all dependence."""
    size_x, statistic = (
        view.x.values.shape[1],
        dependence(np.hstack([view.x.values, view.y.values])),
    )
    in_x, in_y = optimize.linear_sum_assignment(-statistic[:size_x, size_x:])
    labels = np.arange(len(statistic))
    labels[size_x + in_y] = in_x
    excess = np.triu(statistic - _WAVES**2, 1)
    return _as_blocks(labels, size_x), excess[in_x, size_x + in_y].sum() / max(excess.sum(), 1.0)


def unmixed(cv: CrossValidation) -> Transform:
    """The linear view in which independent pairs, if there are any, lie along the axes.

    CCA cannot find them where correlations are equal or zero, nor ICA where a side is Gaussian.
    Third and fourth cumulants within and across the sides are all diagonal in the right axes.
    """
    view = cv.affine
    centred = [side.values - side.values.mean(axis=0) for side in (view.x, view.y)]
    whitenings = [whitening_of(side.T @ side / cv.rows).T for side in centred]
    white = np.hstack([side @ w for side, w in zip(centred, whitenings, strict=True)])
    radius = np.linalg.norm(white, axis=1)
    white = white[radius < np.quantile(radius, 0.998)]
    rows, size = white.shape
    products = (white[:, :, None] * white[:, None, :]).reshape(rows, -1)
    c = products.mean(axis=0).reshape(size, size)
    third = (white.T @ products / rows).reshape(size, size, size)
    fourth = (products.T @ products / rows).reshape(size, size, size, size)
    fourth -= sum(np.einsum(f"{pairing}->abij", c, c) for pairing in ("ab,ij", "ai,bj", "aj,bi"))
    # Weighted by the inverse of each order's noise.
    slices = np.concatenate([4 * (c @ c)[None], 2 * third, fourth.reshape(-1, size, size)])
    parts = (slice(view.x.size), slice(view.x.size, None))
    linear = [
        flows.Linear._at(
            whitening @ _diagonalising(slices[:, part, part]), np.zeros(len(whitening))
        )
        for whitening, part in zip(whitenings, parts, strict=True)
    ]
    return view.then("unmixed", *linear)


def _diagonalising(matrices: np.ndarray) -> np.ndarray:
    """The rotation that makes symmetric matrices most nearly diagonal, by Jacobi sweeps."""
    matrices, rotation = matrices.copy(), np.eye(matrices.shape[-1])
    for _ in range(20):
        largest = 0.0
        for pair in map(list, itertools.combinations(range(len(rotation)), 2)):
            p, q = pair
            on, off = matrices[:, p, p] - matrices[:, q, q], 2 * matrices[:, p, q]
            angle = np.arctan2(2 * on @ off, on @ on - off @ off) / 4
            turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            matrices[:, :, pair] = matrices[:, :, pair] @ turn
            matrices[:, pair, :] = turn.T @ matrices[:, pair, :]
            rotation[:, pair] = rotation[:, pair] @ turn
            largest = max(largest, abs(angle))
        if largest < 1e-4:
            break
    return rotation


def product(
    cv: CrossValidation, view: Transform, blocks: list[Block], winners: list[Candidate]
) -> Candidate:
    """Joins one candidate for each block."""
    sizes = [(len(x), len(y)) for x, y in blocks]

    def joined(side: int, own: list[flows.Flow]) -> flows.Flow:
        order = [column for block in blocks for column in block[side]]
        return Blocks(own, [size[side] for size in sizes], order)

    def make(fold: int) -> Layers:
        parts = [winner.whole(fold) for winner in winners]
        return Layers(
            joined(0, [part.flow_x for part in parts]),
            joined(1, [part.flow_y for part in parts]),
            bases.Product([part.base for part in parts], sizes=sizes),
            trouble=next((part.trouble for part in parts if part.trouble), None),
            slack=max(part.slack for part in parts),
            detection_limit=sum(part.detection_limit for part in parts)
            + _unlinked(view.x, view.y, sizes) / cv.rows,
        )

    kinds = collections.Counter(winner.base.split()[0] for winner in winners)
    name = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    trained = any(winner.trained for winner in winners)
    flow = f"{view.name} + {'trained ' * trained}blocks"
    return Candidate(cv, view, f"product of {name}", flow, make, trained=trained)


def _unlinked(x: Features, y: Features, sizes: list[tuple[int, int]]) -> float:
    """Rows times the MI that could hide between blocks: one link just too weak to be seen."""
    return 12.0 * (x.values.shape[1] * y.values.shape[1] > sum(a * b for a, b in sizes))
