"""Statistics of dependence that need no fitted model, for a permutation test."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import scipy  # which loads each part when it is first used
from scipy import sparse, spatial, special

from mienf_tf.data import Column, Groups
from mienf_tf.engine.contingency import scalar_pair
from mienf_tf.engine.contingency.smoothed_table import Spectrum
from mienf_tf.engine.inference.permutation import Statistics
from mienf_tf.numerics.scatter import orthonormal, principal
from mienf_tf.numerics.ties import is_coarse
from mienf_tf.options import fixed_rng

# Sums of squared covariances between the sides' scores of one kind, and their weights in the
# level. The classical tests get most, since a user would have run one of them instead.
_SHARES = {
    "ranks": 1.0,  # Spearman, Kruskal and Wallis, and χ²
    "values": 1.4,  # Pearson, regression and analysis of variance
    "classes": 1.5,  # the same, where a few numbers stand for classes
    "sizes": 0.07,
    "bends": 0.07,
}
# The weight of each statistic that looks for one shape among very many.
_MINOR_SHARE = 0.025
# A side's columns share so many curves, and each keeps at least two.
_CURVES = 200
# A number with up to so many values, which mostly come again, may be the code of a class.
_CODES = 12
# Cochran's (1954) least expected count.
_ROWS_A_CELL = 5
# A row has so many neighbours, found in at most so many dimensions, and is compared with them in
# at most so many scores.
_NEIGHBOURS, _DIMENSIONS, _COMPARED = (2, 6), 8, 16
# The chance that independent rows are taken for a design.
_TOO_EVEN = 0.002
# Eight statistics of neighbours, which are much alike, have this weight each.
_NEIGHBOUR_SHARE = 0.008
# The rows are cut into so many clusters, coarsely and finely, and each cut has this weight.
_CLUSTERS, _CLUSTER_SHARE = (5, 20), 0.1
# In standard deviations. A farther outlier would take a cluster for itself.
_FARTHEST = 4


class ScoreFunctions:
    """[rows, any] `values` of standardised functions of a side, and the places of each kind."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns, self._parts, self._width = columns, list[np.ndarray](), 0
        most, rows = max(_CURVES // len(columns), 2), len(columns[0].values)
        #: For each column: a label's contrasts, or a number's normal score and cosines.
        self.curves = [self._added(each.curves[:, :most]) for each in columns]
        numbers = [each for each in columns if each.is_number]
        labels = [c for each, c in zip(columns, self.curves, strict=True) if not each.is_number]
        bends = [c[:2] for each, c in zip(columns, self.curves, strict=True) if each.is_number]
        smooth = (c for each, c in zip(columns, self.curves, strict=True) if each.is_continuous)
        self.of_continuous = np.concatenate([np.zeros(0, int), *smooth])
        lines = _white(np.hstack([np.zeros((rows, 0)), *(_line(c, c.values) for c in numbers)]))
        values = [self._added(lines)]
        coded = [each for each in numbers if each.levels <= _CODES and is_coarse(each.counts)]
        classes = [self._added(Column(each.values, "label").curves) for each in coded]
        others = [_line(each, each.values) for each in numbers if coded and each not in coded]
        kinds = {
            "ranks": [self._added(_line(each, each.ranks)) for each in numbers],
            "values": values,
            "classes": [*classes, *map(self._added, others)] or values,
            "sizes": [each[1:] for each in bends],
            "bends": bends,
        }
        self.kinds = {kind: np.concatenate([*places, *labels]) for kind, places in kinds.items()}
        #: The share of the values' variance that is not in their one farthest row.
        self.bulk = 1 - float(np.max(lines**2, initial=0.0)) / rows
        self.values = np.hstack(self._parts, dtype=np.float32)

    def _added(self, values: np.ndarray) -> np.ndarray:
        self._parts.append(values)
        self._width += values.shape[1]
        return np.arange(self._width - values.shape[1], self._width)

    @functools.cached_property
    def local(self) -> list[np.ndarray]:
        """For each count of `_CLUSTERS`: white scores of each one's share, centre and spread.

        A lone column has none, since its curves do the same.
        """
        numbers = [each.filled[:, None] for each in self._columns if each.is_number]
        if len(numbers) < 2:
            return []
        points = np.clip(np.hstack([*map(_white, numbers)]), -_FARTHEST, _FARTHEST)
        points = points @ principal(points - points.mean(axis=0), _DIMENSIONS)[1]
        room = len(points) / _ROWS_A_CELL / (points.shape[1] + 2)
        return [_in_clusters(points, count) for count in _CLUSTERS if count <= room]

    @functools.cached_property
    def neighbours(self) -> list[sparse.csr_array]:
        """[rows, rows] marks for each of the `_NEIGHBOURS`. Among tied rows they are random."""
        # Values tell which neighbour is nearer, and ranks keep outliers from crowding the rest.
        points = np.column_stack(
            [_white(c.ranks[:, None]) + _white(c.filled[:, None]) for c in self._columns]
        )
        if points.shape[1] > _DIMENSIONS:
            points = points @ principal(points, _DIMENSIONS)[1]
        points += fixed_rng().normal(0, 1e-6, points.shape)
        rows, slack = len(points), points.shape[1] / _DIMENSIONS  # an exact search is slow in many
        nearest = spatial.KDTree(points).query(points, max(_NEIGHBOURS) + 1, eps=slack)[1]
        marks = (
            (np.ones(rows * k, np.float32), nearest[:, 1 : k + 1].ravel(), np.arange(rows + 1) * k)
            for k in _NEIGHBOURS
        )
        return [sparse.csr_array(each, (rows, rows)) for each in marks]


def _white(values: np.ndarray) -> np.ndarray:
    return orthonormal(values - values.mean(axis=0)) * len(values) ** 0.5


def _in_clusters(points: np.ndarray, count: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # tied rows may leave a cluster empty
        centres, nearest = scipy.cluster.vq.kmeans2(points, count, minit="++", seed=0)
    offsets, found = points - centres[nearest], []
    terms = np.c_[np.ones(len(points)), offsets, np.linalg.norm(offsets, axis=1)]
    for cluster in np.unique(nearest):
        white = orthonormal(terms[nearest == cluster]) * len(points) ** 0.5
        found.append(np.zeros((white.shape[1], len(points)), np.float32))
        found[-1][:, nearest == cluster] = white.T
    return np.vstack(found).T


def _line(column: Column, values: np.ndarray) -> np.ndarray:
    """The standardised `values` of the rows that have one, and a mark for those that do not."""
    absent = np.isnan(column.values)
    centred = np.where(absent, 0.0, values - values[~absent].mean())
    return _white(np.c_[centred / np.abs(centred).max(), absent])


def covariances(x: ScoreFunctions, y: ScoreFunctions) -> Statistics:
    """The sums of `_SHARES`, and the largest curve in any one column of either side."""
    sums: dict[bytes, tuple[np.ndarray, np.ndarray, float]] = {}
    for kind, share in _SHARES.items():
        places = x.kinds[kind], y.kinds[kind]
        if kind == "values":  # a far outlier leaves them no power
            share = max(share * (x.bulk * y.bulk) ** 2, _MINOR_SHARE)
        if kind == "classes":  # and so does a table with few rows for each degree of freedom
            share *= min(len(x.values) / (_ROWS_A_CELL * len(places[0]) * len(places[1])), 1)
        sums.setdefault(b" ".join(each.tobytes() for each in places), (*places, share))

    def of(orders: np.ndarray) -> np.ndarray:
        paired = np.take(y.values, orders, axis=0)
        squares = (x.values.T @ paired) ** 2
        found = [squares[:, a[:, None], b].sum(axis=(1, 2)) for a, b, _ in sums.values()]
        found += [_best_curve(squares, x, y), _best_curve(squares.mT, y, x)]
        return np.column_stack(found)

    shares = [*(share for _, _, share in sums.values()), _MINOR_SHARE, _MINOR_SHARE]
    return Statistics(of, shares, y.values.shape[1] * sum(x.values.shape))


def _best_curve(squares: np.ndarray, source: ScoreFunctions, target: ScoreFunctions) -> np.ndarray:
    """The largest χ² of one column's curves with one of the target's scores, about as a z-score."""
    lines = squares[:, :, target.kinds["ranks"]] / len(source.values)
    each = [
        np.sqrt(2 * lines[:, places].sum(axis=1).max(axis=1)) - (2 * len(places)) ** 0.5
        for places in source.curves
    ]
    return np.max(each, axis=0)


def largest_covariance(x: ScoreFunctions, y: ScoreFunctions) -> float:
    """In standard errors, were the rows independent."""
    return float(np.abs(x.values.T @ y.values).max() / len(x.values) ** 0.5)


def are_designed(x: ScoreFunctions, y: ScoreFunctions) -> bool:
    """Whether the rows are spread more evenly than independent ones, as Sobol's points are.

    Which rows are neighbours is then set by the design's rule, and not by chance.
    """
    of_x, of_y = (side.values[:, side.of_continuous] for side in (x, y))
    is_large = (of_x.T @ of_y) ** 2 / len(of_x) > special.chdtri(1, 0.5)
    return bool(special.bdtr(is_large.sum(), is_large.size, 0.5) < _TOO_EVEN)


def neighbours(x: ScoreFunctions, y: ScoreFunctions) -> Statistics:
    """How alike in one side the rows are that lie close in the other (Friedman and Rafsky, 1983).

    That sees a curve however fast it turns, and columns that matter only together.
    """
    sides = [side.values[:, side.kinds["bends"][:_COMPARED]] for side in (x, y)]
    # Each is summed over all of those scores, and over each column's first.
    sums = [
        np.array([np.ones(len(places)), np.isin(places, [c[0] for c in side.curves])]).T
        for side in (x, y)
        for places in [side.kinds["bends"][:_COMPARED]]
    ]

    def alike(near: ScoreFunctions, other: int, orders: np.ndarray) -> Iterator[np.ndarray]:
        moved = np.take(sides[other], orders.T, axis=0).reshape(orders.shape[1], -1)
        for marks in near.neighbours:
            yield np.einsum("ij,ij->j", marks @ moved, moved).reshape(len(orders), -1) @ sums[other]

    def of(orders: np.ndarray) -> np.ndarray:
        # They are about Gaussian, so their squares have the exponential tail that a χ² has.
        return (
            np.maximum(np.hstack([*alike(x, 1, orders), *alike(y, 0, _inverses(orders))]), 0) ** 2
        )

    return Statistics(
        of, [_NEIGHBOUR_SHARE] * 4 * len(_NEIGHBOURS), max(side.size for side in sides)
    )


def regions(x: ScoreFunctions, y: ScoreFunctions) -> Statistics:
    """Whether y's mean varies among or within x's clusters: the score test of a Gaussian mixture.

    It sees a change in one corner of several columns, which is faint in each alone.
    """
    means = y.values[:, y.kinds["ranks"][:_COMPARED]]

    def of(orders: np.ndarray) -> np.ndarray:
        moved = np.take(means, orders.T, axis=0).reshape(orders.shape[1], -1)
        squares = (np.sum((each.T @ moved) ** 2, axis=0) for each in x.local)
        return np.column_stack([each.reshape(len(orders), -1).sum(axis=1) for each in squares])

    return Statistics(of, [_CLUSTER_SHARE] * len(x.local), means.size)


def swapped(found: Statistics) -> Statistics:
    """For statistics that were made with y as the first side."""

    def of(orders: np.ndarray) -> np.ndarray:
        return found.of(_inverses(orders))

    return found._replace(of=of)


def _inverses(orders: np.ndarray) -> np.ndarray:
    inverses = np.empty_like(orders)
    np.put_along_axis(inverses, orders, np.arange(orders.shape[1]), axis=1)
    return inverses


def smoothed_table(x: Column, y: Column, groups: Groups) -> Statistics:
    """The strongest smoothed χ², which is the score test of the model behind a ranking."""
    of_x, of_y = scalar_pair.cells_to_test(x, y, groups)
    spectrum, size = Spectrum(of_x, of_y), len(of_x) * len(of_y)

    def of(orders: np.ndarray) -> np.ndarray:
        places = of_y.cells[orders] + of_x.cells * len(of_y)
        places += size * np.arange(len(orders))[:, None]
        counts = np.bincount(places.ravel(), minlength=size * len(orders))
        scores = spectrum.scores(counts.reshape(-1, len(of_x), len(of_y)), groups.design_effect)
        return scores.max(axis=(1, 2))[:, None]

    return Statistics(of, [_MINOR_SHARE], size + len(x.values))
