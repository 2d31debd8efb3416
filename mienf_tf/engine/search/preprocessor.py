"""From an ask's columns to what candidates read. Nothing is built before a family needs it."""

from __future__ import annotations

import dataclasses
import functools
import math

from mienf_tf.data import Column, Table
from mienf_tf.engine.ask import Ask
from mienf_tf.engine.prediction import conditioning, exact
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.prediction.predictor import Predictor
from mienf_tf.engine.preprocessing import angles, coding, confounders, warps
from mienf_tf.engine.preprocessing.coding import Coding
from mienf_tf.engine.preprocessing.derived import own_columns
from mienf_tf.engine.preprocessing.design import Approach, Design
from mienf_tf.engine.settings import Settings, is_layer
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice
from mienf_tf.numerics import manifold
from mienf_tf.options import MIN_PICTURES, MIN_PIXELS, Stream

# With fewer rows than this for each of its columns, a side's covariance is too noisy to invert.
_ROWS_PER_COLUMN = 6


def prepared(table: Table, ask: Ask, settings: Settings) -> Ask:
    """With angles cut anew, and what is worked out of `given` and of dates. The MI is the same."""
    searches = not settings.sieves and settings.tolerance != math.inf
    ask = confounders.extended(table, angles.turned(table, ask), searches=searches)
    x, y = (confounders.dated(table, *sides) for sides in ((ask.x, ask.y), (ask.y, ask.x)))
    return ask._replace(x=x, y=y)


def useful(ask: Ask) -> Ask:
    """Its single columns, without identifiers and constants, unless a side has nothing else."""

    def kept(side: list[Column]) -> list[Column]:
        parts, named = coding.parts_of(side), {*coding.identifiers_in(side)}
        if len(parts) < 2:
            return parts
        return [p for p in parts if p not in named and p.levels > 1] or [
            min(parts, key=lambda p: p.levels)
        ]

    return Ask(*(kept(list(side)) for side in ask))


class Preprocessor:
    """Of an `ask` whose columns are known in every row of the `table`."""

    def __init__(self, table: Table, ask: Ask, folds: Folds) -> None:
        self.table, self._folds, self._settings = table, folds, folds.settings
        self.ask, self.asked = prepared(table, ask, folds.settings), ask
        self._choices = dict(zip("xy", folds.settings.flows, strict=True))
        self.notes: list[Notice] = []
        #: Sides that lie near a manifold, and that the user's choice of flow leaves unencoded.
        self.unencoded: list[str] = []

    @functools.cached_property
    def columns(self) -> Ask:
        """What closed forms and tests read."""
        return useful(self.ask)

    @functools.cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.table, self._folds.groups, self._settings)

    @functools.cached_property
    def is_unbounded(self) -> bool:
        rows, width = self.table.rows, self.ask.width
        cost = min(rows, exact.WIDE_ROWS) * width * min(width, rows) / 2e9
        return self._settings.clock.allows(cost) and exact.is_exact(*map(own_columns, self.ask[:3]))

    @property
    def lacks_rows(self) -> bool:
        """With more columns than rows, any linear relation may hide, unless the columns follow from
        a few others, as pixels do.
        """
        sides = [side for side in self.ask[:2] if not coding.has_pixels(side)]
        if sum(column.width for side in sides for column in side) < self.table.rows:
            return False
        wide = [self.plain[role] for role in "xy" if not self.plain[role].has_pixels]
        free = [side for side in wide if not (side.is_wide and side.manifold.dimension)]
        return sum(side.size for side in free) >= self.table.rows

    @functools.cached_property
    def codings(self) -> dict[str, Coding]:
        raw = {role: coding.raw_rows(side) for role, side in self.ask.sides.items()}
        found = {}
        for role, side in self.ask.sides.items():
            known = None if role == "given" else raw.get("given")
            found[role], remarks = Coding.of(
                side, raw[role], raw["x" if role == "y" else "y"], known
            )
            parts = found[role].parts
            self.notes += [
                coding.note(code, role, passed)
                for code, places in remarks.items()
                if (passed := own_columns([parts[k] for k in places]))
            ]
        return found

    @functools.cached_property
    def plain(self) -> dict[str, Design]:
        """Each side, before `given` is taken out of it."""
        self._rng = Stream.TIES.rng(self._settings.seed)
        return {role: self._design(role) for role in self.codings}

    @functools.cached_property
    def sides(self) -> dict[str, Design]:
        """With what `given` predicts taken out. Of a wide side, its code is conditioned instead."""
        if "given" not in self.plain:
            return self.plain
        self._settings.clock.tick("Regressing on given")
        narrow = {role: self.plain[role] for role in "xy" if not self.plain[role].is_wide}
        found = conditioning.residuals(self._folds, self.plain["given"], list(narrow.values()))
        return self.plain | {role: each.side for role, each in zip(narrow, found, strict=True)}

    def _design(self, role: str) -> Design:
        choice = self._choices.get(role)
        if choice == "glow" or is_layer(choice, "Glow") or is_layer(choice, "InjectiveGlow"):
            return self._for_glow(role)
        design = self._fenced(role, Design.coded_by(self.codings[role], self._rng, "density"))
        if role == "given":
            return design.through(design.lift(design.marginal_maps(1.0)[0]))
        return dataclasses.replace(design, approach=self._approach(role, design))

    def _for_glow(self, role: str) -> Design:
        side, shape = self.ask.sides[role], self.codings[role].shape
        if len(shape) not in (2, 3) or self.ask.given:
            raise InputError(
                f"Glow needs (N, H, W) or (N, H, W, C) images and no `given`, and a row of {role} "
                f'has shape {shape}. For one image side, pass flow=("glow", "auto").'
            )
        if side[0].width < MIN_PIXELS or self.table.rows < MIN_PICTURES:
            raise InputError(
                f"Glow needs {MIN_PICTURES} or more images of {MIN_PIXELS} or more pixels, "
                f'and {role} has {self.table.rows} of {side[0].width}. Use flow="auto".'
            )
        return Design.coded_by(Coding.of_pixels(side), self._rng, "picture")

    def _approach(self, role: str, design: Design) -> Approach:
        choice, is_wide = self._choices[role], self.codings[role].is_wide
        if choice not in ("auto", "injective"):
            if manifold.is_thin(design.numbers):
                self.unencoded.append(role)
            return "density"
        if design.size < 2:
            return "density"
        lacks_density = (
            choice == "injective"
            or design.has_pixels
            or design.size > max(self.table.rows / _ROWS_PER_COLUMN, 4)
            or (is_wide and (not self._settings.all_is_ours or bool(self.ask.given)))
            or manifold.is_thin(design.numbers)
        )
        return "code" if lacks_density else "both" if is_wide else "density"

    def _fenced(self, role: str, design: Design) -> Design:
        coded = self.codings[role]
        if not (found := design.size and len(coded.shape) == 1 and warps.fences(design.numbers)):
            return design
        wild = [coded.parts[coded.numbers[place]] for place in found[1]]
        self.notes.append(coding.note("outliers", role, wild))
        return design.through(design.lift(found[0]))
