"""Score tests that tell which inputs, and which pairs of them, bear on a fit's errors.

A learner runs them on its training rows alone, as in iterated sure independence screening (Fan
and Lv, 2008). Every input is cut into cells, so all tests share one sparse matrix product.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from mienf_tf.engine.preprocessing.design import Design, standardised
from mienf_tf.numerics.scatter import orthonormal

# A number's cells, which are also pooled in runs of this length.
_CELLS, _RUN = 64, 8
# The level's shares: for a line, a parabola, the runs, and all cells.
_SHARES = np.array([0.5, 0.2, 0.2, 0.1])
# Many outputs are summed into so many for single inputs, and for pairs.
_OUTPUTS, _PAIRED_OUTPUTS = 32, 3
#: Products of two inputs are searched among so many.
MOST_CROSSED = 2000
# Products of three are searched among so many inputs with two values.
_MOST_BINARY = 64
# So many of the largest are tested, and so many lines against the classes of a large label.
_TESTED_PRODUCTS, _SLOPES = 100, 16
# In standard deviations. One far value must not set a covariance.
_LARGEST = 4.0


class PValues(NamedTuple):
    #: For each input, of any effect; and for each number, of an effect that its cells show.
    overall: np.ndarray
    fine: np.ndarray


class Screen:
    def __init__(self, design: Design) -> None:
        self._design, values, size = design, design.values, design.size
        self._starts = np.cumsum([0, *[_CELLS] * size, *design.levels])
        cells = np.empty(values.shape, np.int32)
        # The logistic function is close enough to a Gaussian's distribution function, and faster.
        cells[:, :size] = _CELLS / 2.001 * (1 + np.tanh(0.85 * values[:, :size], dtype=np.float32))
        cells[:, size:] = values[:, size:]
        cells += self._starts[:-1].astype(np.int32)
        ends = np.arange(len(cells) + 1, dtype=np.int32) * len(self._starts[1:])
        shape = self._starts[-1], len(cells)
        self._summing = sparse.csc_array(
            (np.ones(cells.size, np.float32), cells.ravel(), ends), shape
        )

    def singles(
        self, rows: np.ndarray, errors: np.ndarray, weights: np.ndarray, inflation: float
    ) -> PValues:
        """For the `errors` of some `rows`. Dependent rows inflate a variance by `inflation`."""
        errors = _white(errors, weights, _OUTPUTS)
        squares, outputs = np.mean(errors**2, axis=1), errors.shape[1]
        terms = np.zeros((len(self._design.values), outputs + 3), np.float32)
        terms[rows] = np.c_[errors / math.sqrt(inflation), squares, squares**2, weights]
        sums, size = (self._summing @ terms).astype(float), self._design.size
        by_cell = _among_cells(sums, self._starts[:-1])
        if not size:
            return PValues(by_cell, by_cell[:0])
        cells = sums[: size * _CELLS].reshape(size, _CELLS, -1)
        runs = cells.reshape(-1, _RUN, outputs + 3).sum(axis=1)
        by_run = _among_cells(runs, np.arange(size) * (_CELLS // _RUN))
        scores = special.ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
        tests = [_along(cells, scores), _along(cells, scores**2), by_run, by_cell[:size]]
        overall = np.min(np.array(tests) / _SHARES[:, None], axis=0)
        return PValues(np.r_[overall, by_cell[size:]], by_cell[:size])

    @functools.cached_property
    def _lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers and the labels' indicators, standardised, and the input behind each."""
        design, places = self._design, self._design.compact
        lines = standardised(design.indicators(places)(design.values)[0].astype(np.float32))
        owners = np.repeat(places, [design.width_of(place) for place in places]).astype(int)
        return lines.clip(-_LARGEST, _LARGEST), owners

    def pairs(
        self,
        rows: np.ndarray,
        errors: np.ndarray,
        weights: np.ndarray,
        inflation: float,
        alone: np.ndarray,
    ) -> np.ndarray:
        """For each input, the p-value of its best product with another, among all its products.

        In a very wide table, the inputs with the least p-values `alone` are tried.
        """
        (lines, owners), found = self._lines, np.ones(len(alone))
        tried = np.sort(np.argsort(alone[owners], kind="stable")[:MOST_CROSSED])
        lines = lines[rows] if len(tried) == len(owners) else lines[np.ix_(rows, tried)]
        owners, errors = owners[tried], _white(errors, weights, _PAIRED_OUTPUTS)
        is_pair = owners[:, None] < owners
        for error in errors.T.astype(np.float32) if is_pair.any() else ():
            # Two symmetric products, of the rows of either sign, take half the time of one.
            above, below = (lines[e > 0] * np.sqrt(e[e > 0, None]) for e in (error, -error))
            sizes = np.abs(above.T @ above - below.T @ below) * is_pair
            first = np.argsort(-sizes.max(axis=1), kind="stable")[:_TESTED_PRODUCTS]
            first = first[is_pair[first].any(axis=1)]
            second = sizes[first].argmax(axis=1)
            products = lines[:, first] * lines[:, second]
            products -= products.mean(axis=0)
            variances = np.maximum(error**2 @ products**2, np.sum(products**2, axis=0)) + 1e-9
            squares = (error @ products).astype(float) ** 2 / variances / inflation
            p_values = special.chdtrc(1, squares) * len(owners) * errors.shape[1]
            for ends in (first, second):
                np.minimum.at(found, owners[ends], p_values)
        return found

    def triples(
        self, rows: np.ndarray, errors: np.ndarray, weights: np.ndarray, inflation: float
    ) -> np.ndarray:
        """As `pairs`, for products of three inputs with two values, of which no two need show."""
        found, places = np.ones(self._design.width), self._binary
        if not 3 <= len(places) <= _MOST_BINARY:
            return found
        signs = standardised(self._design.values[np.ix_(rows, places)]).astype(np.float32)
        signs, error = signs.clip(-2, 2), _white(errors, weights, 1).astype(np.float32)
        tests = math.comb(len(places), 3)
        for first in range(len(places) - 2):
            later, scaled = signs[:, first + 1 :], error * signs[:, [first]]
            variances = np.maximum((later * scaled).T ** 2 @ later**2, len(rows))
            squares = np.triu(((later * scaled).T @ later) ** 2 / variances, 1)
            ends = first + 1 + np.array(np.unravel_index(np.argmax(squares), squares.shape))
            p_value = special.chdtrc(1, float(squares.max()) / inflation) * tests
            np.minimum.at(found, places[[first, *ends]], p_value)
        return found

    @functools.cached_property
    def _binary(self) -> np.ndarray:
        values = self._design.values[:, self._design.originals]
        is_extreme = (values == values.min(axis=0)) | (values == values.max(axis=0))
        return np.flatnonzero(is_extreme.all(axis=0) & (np.ptp(values, axis=0) > 0))

    def slopes(
        self,
        rows: np.ndarray,
        errors: np.ndarray,
        weights: np.ndarray,
        inflation: float,
        alone: np.ndarray,
    ) -> np.ndarray:
        """As `pairs`, for a slope that differs among the classes of a label too large for that."""
        (lines, owners), found = self._lines, np.ones(len(alone))
        large = np.setdiff1d(self._design.originals, self._design.compact).astype(int)
        tried = np.argsort(alone[owners], kind="stable")[: _SLOPES if len(large) else 0]
        for line in tried:
            each = self.singles(rows, errors * lines[rows, line, None], weights, inflation)
            p_values = each.overall[large] * len(tried)
            found[large] = np.minimum(found[large], p_values)
            found[owners[line]] = min(found[owners[line]], p_values.min() * len(large))
        return found


def _white(errors: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    """At `most` so many uncorrelated sums of the weighted errors, with unit variance."""
    if errors.shape[1] > most + 1:
        errors = errors @ (np.arange(errors.shape[1])[:, None] % (most + 1) == np.arange(most + 1))
    errors = (errors - weights @ errors / weights.sum()) * weights[:, None]
    white = orthonormal(errors)[:, -most:] * math.sqrt(len(errors))
    return white if white.size else np.zeros((len(errors), 1))


def _along(cells: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The p-values of a trend along the cells' `scores`, from [numbers, cells, sums]."""
    errors, squares, sizes = cells[..., :-3], cells[..., -3], cells[..., -1]
    centred = scores - (sizes @ scores / sizes.sum(axis=1))[:, None]
    variances = np.maximum(*(np.sum(centred**2 * each, axis=1) for each in (squares, sizes)))
    totals = np.sum(np.einsum("nc,nco->no", centred, errors) ** 2, axis=1)
    return special.chdtrc(errors.shape[-1], totals / (variances + 1e-9))


def _among_cells(sums: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The p-values of analyses of variance, among the runs of cells that begin at `starts`.

    The statistic's mean and variance are those under random signs of the errors, so they hold for
    tiny cells and for rare classes. Its shape is a scaled χ²'s (Satterthwaite, 1946).
    """
    errors, (squares, fourths, sizes) = sums[:, :-3], sums[:, -3:].T
    inverse, outputs = np.where(sizes > 0, 1 / np.maximum(sizes, 1e-9), 0.0), errors.shape[1]
    rest = 1 - sizes / sizes.sum() * len(starts)  # centring takes so much less from each cell
    excess = (np.sum(errors**2, axis=1) - outputs * squares * rest) * inverse
    pairs = np.maximum(squares**2 - fourths, np.maximum(sizes - 1, 0) * sizes / 2)
    excess, variance, cells = (
        np.add.reduceat(each, starts)
        for each in (excess, 2 * outputs * pairs * inverse**2 * rest, sizes > 1.0)
    )
    degrees = outputs * np.maximum(cells - 1, 1)
    scaled = degrees + excess * np.sqrt(2 * degrees / np.maximum(variance, 1))
    return special.chdtrc(degrees, np.maximum(scaled, 0))
