"""The ways to read target columns: as classes, or as numbers on some scale."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.data import Column, limits
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.preprocessing.design import Design, standardised
from mienf_tf.errors import InputError
from mienf_tf.scorers.maps import Blocks, Chain, Columns, Map, OneHot, Ranks, Standardize

# The broken line to a column's normal scores has so many knots.
_KNOTS = 13
# Two scales of a target that correlate this much are one.
_SAME_SCALE = 0.995


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """What learners predict of some `columns`. The first `size` of its `values` come by `map`.

    Those are one label written one-hot, or standardised numbers. Any others mark rows that a
    number cannot: its gaps, or an inflated zero.
    """

    columns: Sequence[Column]
    map: Map
    values: np.ndarray
    size: int
    is_label: bool = False
    #: For numbers, each column's part of the map.
    scales: Sequence[Map] = ()

    @property
    def filled(self) -> np.ndarray:
        """What `map` reads."""
        return np.array([column.filled for column in self.columns]).T

    @classmethod
    def of_classes(cls, column: Column) -> Target:
        if len(column.distinct) > limits.MAX_CLASSES + 1:
            raise InputError(
                f"The target has {len(column.distinct):,} classes, and at most "
                f"{limits.MAX_CLASSES:,} can be predicted. Merge the rare ones."
            )
        coded = Chain([Columns([], {0: column.distinct}, {}), OneHot([len(column.distinct)])])
        hot = coded(column.filled[:, None])[0]
        return cls([column], coded, hot, hot.shape[1], is_label=True)

    @classmethod
    def of_numbers(cls, columns: Sequence[Column], scales: Sequence[Map]) -> Target:
        """With one of its `scales` for each column."""
        whole = Blocks(scales, [1] * len(scales)) if len(scales) > 1 else scales[0]
        values = whole(np.array([column.filled for column in columns]).T)[0]
        if len(columns) == 1:
            marks = columns[0].places[:, None] == np.flatnonzero(columns[0].atoms)
            values = np.c_[values, standardised(marks.astype(float))]
        return cls(columns, whole, values, len(columns), scales=scales)

    @classmethod
    def of_any(cls, columns: Sequence[Column]) -> Target:
        """Numbers, and labels written one-hot, all standardised."""
        design = Design.of(columns)
        whole = Chain([design.map, design.indicators(design.originals)])
        values = standardised(design.indicators(design.originals)(design.values)[0])
        return cls(columns, whole, values, 0)


def scales_of(column: Column, design_effect: float) -> list[tuple[Map, np.ndarray]]:
    """Each distinct monotone map that standardises a number, and its values.

    They are none, the likeliest parametric one, and about the normal scores.
    """
    first: list[Map] = []
    present = column.values[~np.isnan(column.values), None]
    if column.has_gaps:
        typical = {0: float(np.median(present))}
        first = [Columns([0], {0: column.distinct[:1]}, typical), Columns([0], {}, {})]
    reach = -special.ndtri(1 / (len(present) + 1))
    levels = special.ndtr(np.linspace(-reach, reach, _KNOTS))
    knots = np.unique(np.quantile(present, np.r_[0, levels[1:-1], 1], method="nearest"))
    bends = [
        Chain(),
        warps.likeliest(present, design_effect),
        Ranks(knots[None]) if len(knots) > 2 else None,
    ]
    found: list[tuple[Map, np.ndarray]] = []
    for bend in filter(None, bends):
        bent = Chain([*first, bend])(column.filled[:, None])[0]
        standard = Standardize(bent.mean(axis=0), bent.std(axis=0) + 1e-300)
        values = standard(bent)[0][:, 0]
        if all(np.mean(values * other) < _SAME_SCALE for _, other in found):
            found.append((Chain([*first, bend, standard]), values))
    return found
