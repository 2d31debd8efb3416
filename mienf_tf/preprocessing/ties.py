"""Reads raw columns as numbers and codes, and spreads ties by noise that carries nothing."""

from __future__ import annotations

import numpy as np

from mienf_tf.data.gaps import below_all
from mienf_tf.data.kinds import Layout
from mienf_tf.data.side import Side
from mienf_tf.scorers.maps import Blocks, Chain, Columns, Gaps, Map, Ranks


class Reader:
    """The first maps of a side under one layout, fitted to its raw values."""

    def __init__(self, layout: Layout, side: Side) -> None:
        self.layout, self.gaps, values = layout, side.gaps, side.values
        self._words = side.vocabulary
        #: For each column with atoms, its other values in order.
        self._others = {
            column: np.sort(values[~np.isin(values[:, column], layout.labels[column]), column])
            for column in layout.atoms
        }
        self.maps: list[Map] = [self._stand_ins(values)] if side.takes_gaps else []
        if layout.numbers != list(range(values.shape[1])) or layout.labels:
            fills = {column: float(np.median(others)) for column, others in self._others.items()}
            self.maps.append(Columns(layout.numbers, layout.labels, fills))
        if layout.ranked:
            self.maps.append(self._ranks())

    def _stand_ins(self, values: np.ndarray) -> Gaps:
        """A gap in a column that had none is a typical number, or else an unknown label."""
        stand_ins = np.median(values[:: 1 + len(values) // 1000], axis=0)
        for column in {*self.layout.labels} - {*self.layout.numbers} | {*self._words}:
            stand_ins[column] = below_all(values[:, column])
        stand_ins[list(self.gaps)] = list(self.gaps.values())
        return Gaps(stand_ins)

    def _ranks(self) -> Map:
        """Moves unevenly spaced values to their ranks, which no monotone change can alter."""
        layout = self.layout
        each = [Ranks(layout.ranked[c]) if c in layout.ranked else Chain() for c in layout.numbers]
        codes = [len(layout.labels)] if layout.labels else []
        return Blocks([*each, *(Chain() for _ in codes)], [1] * len(each) + codes)

    def read(self, raw: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        layout, raw = self.layout, np.array(raw, float) if self.maps or self.layout.steps else raw
        if self.maps and isinstance(self.maps[0], Gaps):
            raw = self.maps[0](raw)[0]
        values = Chain(self.maps)(raw)[0]
        for column, others in self._others.items():
            at_atom = np.isin(raw[:, column], layout.labels[column])
            places = rng.random(at_atom.sum()) * (len(others) - 1)
            drawn = np.interp(places, np.arange(len(others)), others)
            if (knots := layout.ranked.get(column)) is not None:
                drawn = np.interp(drawn, knots, np.arange(len(knots)))
            values[at_atom, layout.numbers.index(column)] = drawn
        for place, column in enumerate(layout.numbers if layout.steps else ()):
            if column in layout.steps:
                values[:, place] += layout.steps[column] * (rng.random(len(raw)) - 0.5)
        return values
