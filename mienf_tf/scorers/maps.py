"""Fitted maps of one side. Each computes what the flow of the same name does."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.numerics import calendar
from mienf_tf.numerics.shapes import Shape
from mienf_tf.numerics.splines import spline_bases

#: Latents, and each row's log-determinant or one for all rows.
Mapped = tuple[np.ndarray, np.ndarray | float]

_ROWS_AT_ONCE = 2000


class Map:
    """Takes [rows, columns] of one side, and perhaps the same rows of `given`."""

    @property
    def is_invertible(self) -> bool:
        return True

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        raise NotImplementedError

    def in_pieces(
        self, x: np.ndarray, given: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The latents and each row's log-determinant, in bounded memory."""
        latents, log_det = [], np.zeros(len(x))
        for start in range(0, len(x), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            piece, log_det[rows] = self(x[rows], None if given is None else given[rows])
            latents.append(piece)
        return np.concatenate(latents), log_det


class Encoder(Map):
    """A map that may lose information. It can never invent any."""

    @property
    def is_invertible(self) -> bool:
        return False

    def encode(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        return self.encode(x), 0.0


@dataclasses.dataclass(frozen=True)
class Chain(Map):
    maps: Sequence[Map] = ()

    @property
    def is_invertible(self) -> bool:
        return all(step.is_invertible for step in self.maps)

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        total: np.ndarray | float = 0.0
        for step in self.maps:
            x, log_det = step(x, given)
            total = total + log_det
        return x, total


@dataclasses.dataclass(frozen=True)
class Blocks(Map):
    """Gives each map its own run of `sizes` columns, after reordering them by `order`."""

    maps: Sequence[Map]
    sizes: Sequence[int]
    order: Sequence[int] | None = None

    @property
    def is_invertible(self) -> bool:
        return all(block.is_invertible for block in self.maps)

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        x = x if self.order is None else x[:, list(self.order)]
        parts = zip(self.maps, np.split(x, np.cumsum(self.sizes)[:-1], axis=1), strict=True)
        latents, log_dets = zip(*(block(part, given) for block, part in parts), strict=True)
        return np.hstack(latents), sum(log_dets)


@dataclasses.dataclass(frozen=True)
class Standardize(Map):
    loc: np.ndarray
    scale: np.ndarray

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        return (x - self.loc) / self.scale, -np.log(self.scale).sum()


@dataclasses.dataclass(frozen=True)
class Linear(Map):
    matrix: np.ndarray
    loc: np.ndarray

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        return (x - self.loc) @ self.matrix, self._log_det

    @functools.cached_property
    def _log_det(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[1])


def warped(shape: float, u: np.ndarray, margin: np.ndarray | float) -> tuple[np.ndarray, ...]:
    """One `Shape`'s map of standardised values, and the log of its slope."""
    if shape == Shape.PLAIN:
        return u, np.zeros_like(u)
    if shape == Shape.HEAVY:
        return np.arcsinh(u), -np.log1p(u**2) / 2
    if shape == Shape.ONE_BOUND:
        inside = np.log1p(np.maximum(u, 0))
        beyond, log_slope = warped(Shape.HEAVY, np.minimum(u, 0), margin)
        return inside + beyond, log_slope - inside
    if shape == Shape.TWO_BOUNDS:
        inside = np.clip(u, margin, 1 - margin)
        probit = special.ndtri(inside)
        steepness = (probit**2 + math.log(2 * math.pi)) / 2
        beyond, log_slope = warped(Shape.HEAVY, (u - inside) * np.exp(steepness), margin)
        return probit + beyond, steepness + log_slope
    inside = np.clip(u, 0, 1)
    beyond, log_slope = warped(Shape.HEAVY, (u - inside) / margin, margin)
    return inside + margin * beyond, log_slope


@dataclasses.dataclass(frozen=True)
class Warp(Map):
    """The rows of `table` are each column's `Shape`, centre, scale and margin."""

    table: np.ndarray

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        shapes, loc, scale, margin = self.table
        latents, log_det = (x - loc) / scale, -np.log(np.abs(scale)).sum()
        for shape in set(shapes) - {Shape.PLAIN}:
            columns = shapes == shape
            latents[:, columns], log_slope = warped(shape, latents[:, columns], margin[columns])
            log_det = log_det + log_slope.sum(axis=1)
        return latents, log_det


@dataclasses.dataclass(frozen=True)
class Spline(Map):
    positions: np.ndarray
    log_slopes: np.ndarray
    shift: np.ndarray
    heavy_tails: bool

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        slopes = np.exp(self.log_slopes)[:, None]
        values, slope = ((slopes @ basis)[:, 0].T for basis in spline_bases(x.T, self.positions))
        values, log_slope = values + self.shift, np.log(slope)
        if self.heavy_tails:
            log_slope += np.logaddexp(values, -values) - math.log(2)
            values = np.sinh(values)
        return values, log_slope.sum(axis=1)


@dataclasses.dataclass(frozen=True)
class Ranks(Map):
    """Carries each column's k-th knot to k, along straight lines. `knots` is [columns, knots]."""

    knots: np.ndarray

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        latents, log_det = np.empty(x.shape[::-1]), np.zeros(len(x))
        for place, (values, knots) in enumerate(zip(x.T.copy(), self.knots, strict=True)):
            cell, widths = np.searchsorted(knots[1:-1], values, "right"), np.diff(knots)
            latents[place] = cell + (values - knots[cell]) / widths[cell]
            log_det -= np.log(widths)[cell]
        return latents.T, log_det


@dataclasses.dataclass(frozen=True)
class Cells(Encoder):
    """How many knots lie at or below the first column."""

    knots: np.ndarray

    def encode(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.knots, x[:, :1], "right").astype(float)


class Calendar(Encoder):
    """The `calendar.PARTS` of the first column."""

    def encode(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack(calendar.parts_of(x[:, 0]))


class Sorted(Encoder):
    """Each row's values in rising order."""

    def encode(self, x: np.ndarray) -> np.ndarray:
        return np.sort(x, axis=1)


@dataclasses.dataclass(frozen=True)
class Gaps(Map):
    """Replaces NaN and infinity by each column's entry of `stand_ins`."""

    stand_ins: np.ndarray

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        return np.where(np.isfinite(x), x, self.stand_ins), 0.0


@dataclasses.dataclass(frozen=True)
class Columns(Map):
    """Raw columns to the `numbers`, followed by a code for each of the `labels`.

    A code is the value's place among the label's sorted values, and any other value gets the
    next. In a column that is both, a labelled value is replaced by the column's entry of `fills`.
    """

    numbers: list[int]
    labels: dict[int, np.ndarray]
    fills: dict[int, float]

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        numbers, codes = x[:, self.numbers], np.zeros((len(x), len(self.labels)))
        for index, (column, values) in enumerate(self.labels.items()):
            if len(values):
                place = np.minimum(np.searchsorted(values, x[:, column]), len(values) - 1)
                found = values[place] == x[:, column]
                codes[:, index] = np.where(found, place, len(values))
                if column in self.fills:
                    numbers[found, self.numbers.index(column)] = self.fills[column]
        return np.hstack([numbers, codes]), 0.0


@dataclasses.dataclass(frozen=True)
class OneHot(Map):
    """Writes the label codes that end a row, which have `levels` values each, one-hot."""

    levels: Sequence[int]

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        first = x.shape[1] - len(self.levels)
        hot = [x[:, [first + k]] == np.arange(count) for k, count in enumerate(self.levels)]
        return np.hstack([x[:, :first], *hot]), 0.0


@dataclasses.dataclass(frozen=True)
class WithGiven(Map):
    """Appends the `size_given` values of `given` to each row."""

    size_given: int

    def __call__(self, x: np.ndarray, given: np.ndarray | None = None) -> Mapped:
        assert given is not None
        return np.hstack([x, given]), 0.0
