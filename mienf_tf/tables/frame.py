"""A table's columns, made ready for the predictor once, on the rows that count."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from mienf_tf.checks import leaks
from mienf_tf.data import censoring, gaps, limits, rows
from mienf_tf.data.column import Column
from mienf_tf.data.identifiers import IdentifierError
from mienf_tf.data.side import as_groups
from mienf_tf.data.weights import weighted
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.notices import Notice, listed
from mienf_tf.prediction import design
from mienf_tf.tables.batch import Batch, Pairs, leaks_into
from mienf_tf.tables.sources import Source, Sources


def refusals(
    columns: Sources, places: Sequence[int], target: Source | None, batch: Batch
) -> dict[int, InputError]:
    """The identifiers and nearly empty columns among these. Any other fault is raised."""
    pairs, refused = (
        Pairs(len(places), lambda k: (columns[places[k]], target or columns[places[k]])),
        {},
    )
    for number, place in enumerate(places):
        try:
            batch.read(pairs, number)
        except (IdentifierError, TooFewRowsError) as error:
            refused[place] = error
    # scikit-learn expects a selector to take a handful of rows.
    if len(refused) == len(places) > 0 and columns.rows >= limits.MIN_ROWS:
        raise refused[places[0]]
    return dict(refused)


def measurable(
    columns: Sources, places: Sequence[int], target: Source | None, batch: Batch
) -> list[int]:
    """All but the `refusals`, of which it warns."""
    if refused := refusals(columns, places, target, batch):
        names = listed([columns.names[place] for place in refused])
        text = f"These columns were passed over, as identifiers or for too few rows: {names}."
        warnings.warn(text, stacklevel=4)
    identifiers = [place for place, error in refused.items() if isinstance(error, IdentifierError)]
    if target and (found := [p for p in identifiers if leaks_into(columns[p], target)]):
        warnings.warn(f"{listed(list(columns.names[found]))}: {leaks.ADVICE}", stacklevel=4)
    return [place for place in places if place not in refused]


class Frame:
    """The rows are those with a weight and a group, or a random sample if they are very many.

    `sides` are two lists of columns. Order matters only if both have memory.
    """

    def __init__(self, sides: tuple[Sequence[Source], Sequence[Source]], batch: Batch) -> None:
        self._keeps_gaps, count = batch.missing == "keep", len(sides[0][0].matrix)
        usable, codes, weights = np.ones(count, bool), None, None
        if batch.groups is not None:
            codes = as_groups(batch.groups, batch.missing).values[:, 0]
            usable &= ~np.isnan(codes)
        if batch.weights is not None:
            weights = batch.weights_of(count)
            usable &= weights > 0
        drawn = np.random.default_rng([batch.seed, 1]).permutation(np.flatnonzero(usable))
        self.rows = np.sort(drawn[: limits.FIT_ROWS])
        x, y = (
            np.column_stack(
                [gaps.filled(c.matrix[self.rows, 0]) for c in side[: limits.PROBED_COLUMNS]]
            )
            for side in sides
        )
        self.warnings: list[Notice] = batch.warnings
        self.warnings += [censoring.WARNING] * any(each.is_censored for each in sides[1])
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

    def columns(self, *sources: Source) -> list[Column]:
        return [c for each in sources for c in each.columns(self.rows, keeps_gaps=self._keeps_gaps)]

    def targets(self, source: Source) -> list[Column]:
        """Each is predicted in turn, so an embedding's numbers become a few components."""
        return design.shortened(self.columns(source))
