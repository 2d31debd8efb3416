"""Reads raw columns as numbers and codes, and spreads ties by noise that carries nothing."""

from __future__ import annotations

import numpy as np

from mienf_tf import flows
from mienf_tf.data.kinds import Layout
from mienf_tf.flows.internal import Blocks, Cells, Columns


class Reader:
    """The first flows of a side under one layout, fitted to its raw `values`."""

    def __init__(self, layout: Layout, values: np.ndarray) -> None:
        self.layout = layout
        #: For each column with atoms, its other values in order.
        self._others = {
            column: np.sort(values[~np.isin(values[:, column], layout.labels[column]), column])
            for column in layout.atoms
        }
        self.flows: list[flows.Flow] = []
        if layout.numbers != list(range(values.shape[1])) or layout.labels:
            fills = [(column, np.median(others)) for column, others in self._others.items()]
            self.flows.append(Columns(layout.numbers, list(layout.labels.items()), fills))
        if layout.ranked:
            self.flows.append(self._ranks())
        flows.Chain(self.flows).build((None, values.shape[1]))

    def _ranks(self) -> flows.Flow:
        """Moves unevenly spaced values to their ranks, which no monotone change can alter."""
        layout = self.layout
        each = [
            Cells.at(layout.ranked[column][None], smooth=True)
            if column in layout.ranked
            else flows.Chain()
            for column in layout.numbers
        ]
        codes = [len(layout.labels)] if layout.labels else []
        return Blocks([*each, *(flows.Chain() for _ in codes)], [1] * len(each) + codes)

    def read(self, raw: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        layout, raw = self.layout, np.array(raw, float) if self.flows or self.layout.steps else raw
        values = raw
        for flow in self.flows:
            values = flow.transform(values)[0].numpy()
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
