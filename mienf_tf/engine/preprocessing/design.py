"""Columns as the matrix that a model reads."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from mienf_tf.data import Column, limits
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.preprocessing.angles import turning
from mienf_tf.engine.preprocessing.coding import Coding
from mienf_tf.numerics.manifold import Manifold, column_scales
from mienf_tf.numerics.scatter import principal
from mienf_tf.options import fixed_rng
from mienf_tf.scorers.maps import Blocks, Chain, Columns, Map, OneHot
from mienf_tf.scorers.regressions import Network

#: A label with more classes enters a regression by their estimated effects, and not one-hot.
MOST_INDICATORS = 64
#: A learner of all inputs reads at most so many principal components of them.
COMPONENTS = 256
# A wide side that is itself predicted has so many.
_SHORT = 32
# Principal components settle on so many rows.
_PROBED_ROWS, _MANIFOLD_ROWS = 3000, 10_000

#: What a side is offered to: densities of all its columns, encoders of a short code, both, or Glow.
Approach = Literal["density", "code", "both", "picture"]


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """A design matrix: each row's `values` are numbers, then the codes of labels with `levels`.

    They come from the user's raw rows by the `coding`, if there is one, and then by `map`, whose
    log-determinant is `log_det`. The last `reread` labels are tied numbers, read a second time in
    case they name classes, as postcodes do.
    """

    values: np.ndarray
    levels: Sequence[int] = ()
    map: Map = dataclasses.field(default_factory=Chain)
    log_det: np.ndarray | float = 0.0
    coding: Coding | None = None
    approach: Approach = "density"
    reread: int = 0

    @classmethod
    def of(cls, columns: Sequence[Column]) -> Design:
        """For a learner: standardised, with a number's gap as a typical value and a mark."""
        numbers = [k for k, column in enumerate(columns) if not column.is_label]
        labels = {k: column.distinct for k, column in enumerate(columns) if column.is_label}
        gapped = [k for k in numbers if columns[k].has_gaps and len(columns[k].counts) > 1]
        labels |= {k: columns[k].distinct[:1] for k in gapped}
        fills = {k: float(np.nanmedian(columns[k].values)) for k in gapped}
        tied = [k for k in numbers if columns[k].may_be_classes]
        tied = [k for k in tied if not columns[k].has_few_values]  # a curve fits any few effects
        labels |= {len(columns) + copy: columns[k].distinct for copy, k in enumerate(tied)}
        copies = list(range(len(columns), len(columns) + len(tied)))
        coded: Map = Columns(numbers + copies, labels, fills) if labels else Chain()
        if tied:  # a value that was never seen is still a number, and so no unknown label
            kept = np.delete(
                np.arange(len(numbers + copies) + len(labels)), len(numbers) + np.arange(len(tied))
            )
            copied = Columns([*range(len(columns)), *tied], {}, {})
            coded = Chain([copied, coded, Columns(kept.tolist(), {}, {})])
        values = coded(np.array([column.filled for column in columns]).T)[0]
        tamed = warps.tamed(values[:, : len(numbers)]) if numbers else Chain()
        if numbers and labels:
            tamed = Blocks([tamed, Chain()], [len(numbers), len(labels)])
        levels = [len(known) + (k in fills) for k, known in labels.items()]
        return cls(tamed(values)[0], levels, Chain([coded, tamed]), reread=len(tied))

    @classmethod
    def coded_by(cls, coding: Coding, rng: np.random.Generator, approach: Approach) -> Design:
        """For a density, with ties spread by noise."""
        return cls(coding.read(coding.raw, rng), coding.levels, coding=coding, approach=approach)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def size(self) -> int:
        """How many numbers there are."""
        return self.width - len(self.levels)

    @property
    def freedom(self) -> int:
        """How many weights a linear function of it has."""
        return self.size + sum(self.levels) - len(self.levels)

    @property
    def numbers(self) -> np.ndarray:
        return self.values[:, : self.size]

    @property
    def codes(self) -> np.ndarray:
        return self.values[:, self.size :]

    @property
    def raw_width(self) -> int:
        """How many raw columns it was: one with atoms became a number and a label."""
        return self.width - (len(self.coding.atoms) if self.coding else 0)

    @property
    def is_wide(self) -> bool:
        """Whether an encoder is worth a try."""
        return self.approach != "density"

    @property
    def has_density(self) -> bool:
        """Whether a bijection can carry it to a base."""
        return self.approach in ("density", "both")

    @property
    def has_pixels(self) -> bool:
        return bool(self.coding and self.coding.picture)

    @property
    def is_block(self) -> bool:
        """Whether it is an image, or another array whose single values mean little."""
        return self.has_pixels and not self.levels

    @property
    def image(self) -> tuple[int, ...] | None:
        """A row's shape, if Glow reads it."""
        return self.coding.picture if self.coding and self.approach == "picture" else None

    @functools.cached_property
    def exact(self) -> Design:
        """For what needs no density: the raw columns that are of any use, with their ties."""
        if self.coding is None or self.is_block:
            return self
        return Design.coded_by(self.coding.as_they_are(), fixed_rng(), self.approach)

    @property
    def as_picture(self) -> Design:
        """With every pixel, constant or not, if it is an image."""
        if self.coding is None or not self.is_block or self.image:
            return self
        return Design.coded_by(Coding.of_pixels(self.coding.side), fixed_rng(), "picture")

    @property
    def columns(self) -> Sequence[Column]:
        if self.coding and self.coding.is_exact:
            return self.coding.columns
        return [
            Column(values, "number" if place < self.size else "label")
            for place, values in enumerate(self.values.T)
        ]

    @functools.cached_property
    def manifold(self) -> Manifold:
        """Of the numbers. It never sees the other side, so all families and folds share it."""
        probed = self.numbers[:: -(-len(self.values) // _MANIFOLD_ROWS)]
        return Manifold(probed, pixels=self.has_pixels)

    def one_hot(self) -> np.ndarray:
        """The numbers, followed by the labels written one-hot."""
        return OneHot(self.levels)(self.values)[0]

    def among(self, chosen: Sequence[int]) -> Design:
        """Some columns, in rising order."""
        levels = [self.levels[column - self.size] for column in chosen if column >= self.size]
        return Design(self.values[:, list(chosen)], levels)

    def lift(self, of_numbers: Map) -> Map:
        """A map of the numbers as a map of the whole side."""
        if not (self.size and self.levels):
            return of_numbers if self.size else Chain()
        return Blocks([of_numbers, Chain()], [self.size, len(self.levels)])

    def through(self, step: Map) -> Design:
        """After a map of the whole side that leaves its labels as they are."""
        return self.after(step, *step.in_pieces(self.values))

    def after(self, step: Map, values: np.ndarray, log_det: np.ndarray) -> Design:
        both, log_det = Chain([self.map, step]), self.log_det + log_det
        return dataclasses.replace(self, values=values, map=both, log_det=log_det)

    def encoded(self, encoder: Map) -> Design:
        """Its code, which may itself be thin, as a side of its own."""
        values = encoder.in_pieces(self.values)[0]
        return Design(values, approach="code" if values.shape[1] > 1 else "density")

    def marginal_maps(self, design_effect: float) -> list[Map]:
        """Each number's likeliest parametric map, if any helps, and then the affine one."""
        warp = warps.likeliest(self.numbers, design_effect)
        return [*([warp] if warp else []), warps.affine(self.numbers)]

    def read(
        self, raw: np.ndarray, given: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """The values of any raw rows."""
        if self.coding:
            raw = self.coding.read(Chain(turning(self.coding.side))(raw)[0], rng)
        return self.map.in_pieces(raw, given)[0]

    @property
    def from_raw(self) -> Map:
        """As `read`, with no noise in the ties."""
        first = [*turning(self.coding.side), *self.coding.maps] if self.coding else []
        return Chain([*first, self.map])

    @property
    def originals(self) -> list[int]:
        """The places of all inputs but the second readings."""
        return list(range(self.values.shape[1] - self.reread))

    def width_of(self, place: int) -> int:
        """How many values an input takes up, one-hot."""
        return 1 if place < self.size else self.levels[place - self.size]

    def select(self, places: Sequence[int]) -> Map:
        return Columns(list(places), {}, {})

    def indicators(self, places: Sequence[int]) -> Map:
        """To these inputs, in rising order, with the labels written one-hot."""
        levels = [self.width_of(place) for place in places if place >= self.size]
        return Chain([self.select(places), OneHot(levels)] if levels else [self.select(places)])

    @functools.cached_property
    def compact(self) -> list[int]:
        """The numbers, and the labels that are worth writing one-hot."""
        return [place for place in self.originals if self.width_of(place) <= MOST_INDICATORS]

    @functools.cached_property
    def dense(self) -> tuple[Map, np.ndarray]:
        """The map to all `compact` inputs or their principal components, and its values.

        That is the reading which suits an embedding, where no single column stands out.
        """
        whole = self.indicators(self.compact)
        if sum(map(self.width_of, self.compact)) > COMPONENTS:
            probed = whole(self.values[:: -(-len(self.values) // _PROBED_ROWS)])[0]
            whole = Chain([whole, components(Manifold(probed, pixels=True), COMPONENTS)])
        return whole, whole.in_pieces(self.values)[0]


def components(shape: Manifold, count: int) -> Network:
    """The largest gets a spread of 1, like a table's column."""
    axes = shape.axes[:, :count] / math.sqrt(shape.variances[0])
    return Network.linear(axes, -shape.loc @ axes)


def leading_directions(values: np.ndarray, most: int) -> tuple[Map, bool]:
    """The map to at `most` so many principal components, and whether that loses any variance.

    Columns of full rank that are few enough stay as they are.
    """
    scales, loc = column_scales(values, pixels=False), values.mean(axis=0)
    variances, axes = principal((values - loc) / scales)
    if len(variances) == values.shape[1] <= most:
        return Chain(), False
    matrix = axes[:, :most] / np.sqrt(variances[:most]) / scales[:, None]
    return Network.linear(matrix, -loc @ matrix), len(variances) > most


def leading_components(values: np.ndarray, *, pixels: bool) -> list[Column]:
    return list(map(Column, Manifold(values, pixels=pixels).components[:, :_SHORT].T))


def shortened(columns: Sequence[Column]) -> list[Column]:
    """For a side that is predicted column by column: many numbers become a few components."""
    numbers = [column for column in columns if column.is_number]
    if len(numbers) <= limits.WIDE_COLUMNS:
        return list(columns)
    design, labels = Design.of(numbers), [column for column in columns if not column.is_number]
    return labels + leading_components(design.values[:, : design.size], pixels=False)


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)
