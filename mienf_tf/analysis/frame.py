"""A table's columns, made ready for the predictor once, on the rows that count."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from mienf_tf.analysis.batch import Batch, Pairs
from mienf_tf.analysis.columns import Column, Columns
from mienf_tf.data import gaps, limits, rows
from mienf_tf.data.identifiers import IdentifierError
from mienf_tf.data.side import as_groups
from mienf_tf.data.weights import as_weights, weighted
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import Notice, listed
from mienf_tf.prediction import variables
from mienf_tf.prediction.variables import Variable


def refusals(
    columns: Columns, places: Sequence[int], target: Column | None, batch: Batch
) -> dict[int, InputError]:
    """The identifiers and nearly empty columns among these. Any other fault is raised."""
    pairs, refused = (
        Pairs(len(places), lambda k: (columns[places[k]], target or columns[places[k]])),
        {},
    )
    for number, place in enumerate(places):
        try:
            batch.pair(pairs, number)
        except (IdentifierError, TooFewRowsError) as error:
            refused[place] = error
    # scikit-learn expects a selector to take a handful of rows.
    if len(refused) == len(places) > 0 and columns.rows >= limits.MIN_ROWS:
        raise refused[places[0]]
    return dict(refused)


def measurable(
    columns: Columns, places: Sequence[int], target: Column | None, batch: Batch
) -> list[int]:
    """All but the `refusals`, of which it warns."""
    if refused := refusals(columns, places, target, batch):
        names = listed([columns.names[place] for place in refused])
        text = f"These columns were passed over, as identifiers or for too few rows: {names}."
        warnings.warn(text, stacklevel=4)
    return [place for place in places if place not in refused]


class Frame:
    """The rows are those with a weight and a group, or a random sample if they are very many.

    `sides` are two lists of columns. Order matters only if both have memory.
    """

    def __init__(self, sides: tuple[Sequence[Column], Sequence[Column]], batch: Batch) -> None:
        self._keeps_gaps, count = batch.missing == "keep", len(sides[0][0].matrix)
        usable, codes, weights = np.ones(count, bool), None, None
        if batch.groups is not None:
            codes = as_groups(batch.groups, batch.missing).values[:, 0]
            usable &= ~np.isnan(codes)
        if batch.weights is not None:
            weights = np.asarray(as_weights(batch.weights, batch.missing).values[:, 0], float)
            usable &= weights > 0
        drawn = np.random.default_rng([batch.seed, 1]).permutation(np.flatnonzero(usable))
        self.rows = np.sort(drawn[: limits.FIT_ROWS])
        x, y = (
            np.column_stack(
                [gaps.filled(c.matrix[self.rows, 0]) for c in side[: limits.PROBED_COLUMNS]]
            )
            for side in sides
        )
        self.warnings: list[Notice] = list(batch.warnings)
        if codes is None:
            groups, suspicion = rows.group(x, y, batch.order, [], self.warnings)
        else:
            groups, suspicion = rows.declared_groups(codes[self.rows], x, y), None
        weights = None if weights is None else weights[self.rows]
        #: The groups that are held out whole, and those that a test takes for independent.
        self.groups = self.draws = weighted(groups, weights)
        if suspicion and suspicion.groups.serial:
            self.draws = weighted(suspicion.groups, weights)
            self.warnings += [suspicion.notice] * suspicion.is_grave

    @property
    def codes(self) -> list[str]:
        return [warning.code for warning in self.warnings]

    @property
    def population(self) -> rows.Groups:
        """`groups`, with the design effect that the order suggests."""
        return dataclasses.replace(self.groups, design_effect=self.draws.design_effect)

    def variables(self, *columns: Column) -> list[Variable]:
        """Many numbers, such as an embedding's, become their principal components."""
        found = [
            Variable(
                lambda column=column, place=place: column.matrix[self.rows, place],  # type: ignore[misc]
                is_label=is_label,
                keeps_gaps=self._keeps_gaps,
            )
            for column in columns
            for place, is_label in enumerate(column.are_labels)
        ]
        return variables.shortened(found) if len(found) > limits.WIDE_COLUMNS else found
