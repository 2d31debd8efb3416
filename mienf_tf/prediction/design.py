"""Columns as the matrix that learners read."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from mienf_tf.data import kinds, limits
from mienf_tf.data.column import Column
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.preprocessing import warps
from mienf_tf.scorers.maps import Blocks, Chain, Columns, Map, OneHot
from mienf_tf.scorers.regressions import Network

#: A label with more classes enters a regression by their estimated effects, and not one-hot.
MOST_INDICATORS = 64
#: A learner of all inputs reads at most so many principal components of them.
COMPONENTS = 256
# A wide side that is itself predicted has so many.
_SHORT = 32
# Principal components settle on so many rows.
_PROBED_ROWS = 3000


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """Each row's `values`: standardised numbers, and then the codes of labels with `levels`.

    `map` makes them of the columns' filled values. The last `reread` labels are tied numbers, read
    a second time in case they name classes, as postcodes do.
    """

    map: Map
    values: np.ndarray
    levels: Sequence[int] = ()
    reread: int = 0

    @classmethod
    def of(cls, columns: Sequence[Column]) -> Design:
        """A number's gap becomes a typical value, and a label that marks it."""
        numbers = [k for k, column in enumerate(columns) if not column.is_label]
        labels = {k: column.distinct for k, column in enumerate(columns) if column.is_label}
        gapped = [k for k in numbers if columns[k].has_gaps and len(columns[k].counts) > 1]
        labels |= {k: columns[k].distinct[:1] for k in gapped}
        fills = {k: float(np.nanmedian(columns[k].values)) for k in gapped}
        tied = [k for k in numbers if kinds.may_be_classes(columns[k].counts)]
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
        return cls(Chain([coded, tamed]), tamed(values)[0], levels, len(tied))

    @property
    def numbers(self) -> int:
        return self.values.shape[1] - len(self.levels)

    @property
    def originals(self) -> list[int]:
        """The places of all inputs but the second readings."""
        return list(range(self.values.shape[1] - self.reread))

    def width_of(self, place: int) -> int:
        """How many values an input takes up, one-hot."""
        return 1 if place < self.numbers else self.levels[place - self.numbers]

    def select(self, places: Sequence[int]) -> Map:
        return Columns(list(places), {}, {})

    def one_hot(self, places: Sequence[int]) -> Map:
        """To these inputs, in rising order, with the labels written one-hot."""
        levels = [self.width_of(place) for place in places if place >= self.numbers]
        return Chain([self.select(places), *[OneHot(levels)] * bool(levels)])

    @functools.cached_property
    def compact(self) -> list[int]:
        """The numbers, and the labels that are worth writing one-hot."""
        return [place for place in self.originals if self.width_of(place) <= MOST_INDICATORS]

    @functools.cached_property
    def whole(self) -> tuple[Map, np.ndarray]:
        """The map to all `compact` inputs or their principal components, and its values.

        That is the reading which suits an embedding, where no single column stands out.
        """
        whole = self.one_hot(self.compact)
        if sum(map(self.width_of, self.compact)) > COMPONENTS:
            probed = whole(self.values[:: -(-len(self.values) // _PROBED_ROWS)])[0]
            whole = Chain([whole, components(Manifold(probed, pixels=True), COMPONENTS)])
        return whole, whole.in_pieces(self.values)[0]


def components(shape: Manifold, count: int) -> Network:
    """The largest gets a spread of 1, like a table's column."""
    axes = shape.axes[:, :count] / math.sqrt(shape.variances[0])
    return Network.linear(axes, -shape.loc @ axes)


def leading_components(values: np.ndarray, *, pixels: bool) -> list[Column]:
    return list(map(Column, Manifold(values, pixels=pixels).components[:, :_SHORT].T))


def shortened(columns: Sequence[Column]) -> list[Column]:
    """For a side that is predicted column by column: many numbers become a few components."""
    numbers = [column for column in columns if column.is_number]
    if len(numbers) <= limits.WIDE_COLUMNS:
        return list(columns)
    design, labels = Design.of(numbers), [column for column in columns if not column.is_number]
    return labels + leading_components(design.values[:, : design.numbers], pixels=False)


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)
