"""How a density reads a side: each column as a number, a label, both, or not at all."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from mienf_tf.data import Column, limits, names
from mienf_tf.engine.preprocessing.derived import own_columns
from mienf_tf.notices import Notice, listed
from mienf_tf.numerics import ties
from mienf_tf.scorers.maps import Blocks, Chain, Columns, Gaps, Map, Ranks

# Among other columns a rarer atom is not worth the closed-form fits that a label rules out.
_COMMON_ATOM_SHARE = 0.1
# A column is a linear combination of others if this little of its spread is its own.
_COLLINEAR = 1e-6
# An array with several axes and more values than this is read as a picture.
_FEWEST_PIXELS = 16


def parts_of(side: Sequence[Column]) -> list[Column]:
    return [part for column in side for part in column.parts]


def has_pixels(side: Sequence[Column]) -> bool:
    return len(side) == 1 and len(side[0].shape) > 1 and side[0].width > _FEWEST_PIXELS


def raw_rows(side: Sequence[Column]) -> np.ndarray:
    """[rows, parts], with a stand-in for each gap. An idle column is blanked."""
    if len(side) == 1:
        return side[0].filled.reshape(len(side[0].filled), -1)
    return np.column_stack([0 * c.filled if c.is_idle else c.filled for c in side])


def identifiers_in(side: Sequence[Column]) -> list[Column]:
    """A lone column of numbers is what the user asks about, even if it counts the rows."""
    parts = [] if has_pixels(side) else parts_of(side)
    return [part for part in parts if (len(parts) > 1 or part.is_label) and part.names_its_rows]


@dataclasses.dataclass(eq=False)
class Coding:
    """From a side's `raw` rows to its `numbers`, followed by codes of its `labels`, by position.

    `labels` maps a column to its values. A column in both `numbers` and `labels` has atoms.
    `steps` maps a tied column to the width over which its ties are spread while fitting, and
    `ranked` maps an unevenly spaced one to its values, which are first replaced by their ranks.
    `combinations` are numbers that are linear in others, which a density must leave out.
    """

    side: Sequence[Column]
    raw: np.ndarray
    numbers: list[int] = dataclasses.field(default_factory=list)
    labels: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    steps: dict[int, float] = dataclasses.field(default_factory=dict)
    ranked: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    combinations: list[int] = dataclasses.field(default_factory=list)
    #: Whether it has too many columns to look at each. It is then (height, width, channels) too,
    #: if it is a picture.
    is_wide: bool = False
    picture: tuple[int, ...] | None = None
    #: Whether its `numbers` are the raw columns themselves, labels and ties included.
    is_exact: bool = False

    @classmethod
    def of_pixels(cls, side: Sequence[Column]) -> Coding:
        raw = raw_rows(side)
        return cls(side, raw, list(range(raw.shape[1])), is_wide=True, picture=_picture(side[0]))

    @classmethod
    def of(
        cls, side: Sequence[Column], raw: np.ndarray, others: np.ndarray, known: np.ndarray | None
    ) -> tuple[Coding, dict[str, list[int]]]:
        """With the columns that each kind of note is about.

        The `others` help to tell class numbers from counts. A number that the `known` columns
        determine linearly has nothing left to say.
        """
        parts, named = parts_of(side), {*identifiers_in(side)}
        is_varying = raw.min(axis=0) < raw.max(axis=0)
        identifiers = [k for k, part in enumerate(parts) if part in named]
        varying = [k for k in np.flatnonzero(is_varying).tolist() if parts[k] not in named]
        picture = _picture(side[0]) if has_pixels(side) else None
        is_wide = bool(picture) or is_varying.sum() > limits.WIDE_COLUMNS
        plain = [k for k in varying if is_wide and not parts[k].is_label]
        coding = cls(side, raw, plain, is_wide=is_wide, picture=picture)
        ranks = functools.cache(lambda: ties.probed_ranks(others))
        for place in (k for k in varying if not is_wide or parts[k].is_label):
            coding._add(place, parts[place], ranks, alone=is_varying.sum() == 1)
        redundant = coding._drop_redundant(known)
        remarks: dict[str, list[int]] = {
            "constant_column": [
                k for k in np.flatnonzero(~is_varying).tolist() if parts[k] not in named
            ],
            "identifier_column": identifiers,
            "redundant_column": redundant,
            "discrete_column": [k for k in coding.labels if k not in coding.numbers],
            "inflated_column": [
                k for k in coding.atoms if len(coding.labels[k]) > parts[k].has_gaps
            ],
            "rounded_column": list(coding.steps),
        }
        if not coding.used:
            # A constant is a label with one value. A side that `given` determines has none to tell.
            coding.labels[0] = np.zeros(0) if is_varying[0] else raw[:1, 0]
        return coding, remarks

    def _add(
        self, place: int, column: Column, ranks: Callable[[], np.ndarray], *, alone: bool
    ) -> None:
        distinct, counts = column.present
        rows, is_label = counts.sum(), column.verdict
        if is_label is None:
            is_label = column.is_label or ties.are_few(len(distinct), rows)
            is_label = is_label or (
                column.may_be_classes and ties.is_unordered(column.filled, ranks())
            )
        if is_label:
            self.labels[place] = column.distinct
            return
        self.numbers.append(place)
        if step := ties.lattice_step(distinct) if 1 < len(distinct) < rows else None:
            self.steps[place] = step
        elif ties.is_coarse(counts):
            self.steps[place], self.ranked[place] = 1.0, distinct
        atoms = ties.atoms(distinct, counts) & (column.verdict is None)
        atoms &= alone or counts[atoms].sum() > _COMMON_ATOM_SHARE * rows
        if atoms.any() or column.has_gaps:  # among numbers a gap is an atom, and the first
            self.labels[place] = np.r_[column.distinct[: column.has_gaps], distinct[atoms]]

    def _drop_redundant(self, known: np.ndarray | None) -> list[int]:
        """Drops labels that repeat an earlier one, and numbers that follow from earlier ones."""
        dropped, seen = [], set()
        for place in [k for k in self.labels if k not in self.numbers]:
            _, first, codes = np.unique(self.raw[:, place], return_index=True, return_inverse=True)
            if (partition := first[codes].tobytes()) in seen:
                dropped.append(place)
            seen.add(partition)
        inputs = len(self.numbers) + (0 if known is None else known.shape[1])
        if not self.is_wide and 1 < inputs < len(self.raw) - 1:
            dropped += self._determined_numbers(known)
        self.numbers = [place for place in self.numbers if place not in dropped]
        for place in dropped:
            for by_place in (self.labels, self.steps, self.ranked):
                by_place.pop(place, None)
        return dropped

    def _determined_numbers(self, known: np.ndarray | None) -> list[int]:
        """Those that are monotone in an earlier one, or linear in several, by Gram and Schmidt."""
        found, seen, basis = [], set[bytes](), np.zeros((len(self.raw), 0))
        if known is not None:
            centred = known - known.mean(axis=0)
            basis = linalg.orth(centred / (np.abs(centred).max(axis=0) + 1e-300))
        for place in self.numbers:
            values = self.raw[:, place]
            residual = values - values.mean()
            residual /= np.abs(residual).max()
            # A robust spread, so that one huge row cannot make two columns look alike.
            typical = np.median(np.abs(residual - np.median(residual))) or residual.std()
            for _ in range(2):
                residual -= basis @ (basis.T @ residual)
            orders = {np.argsort(sign * values, kind="stable").tobytes() for sign in (1, -1)}
            if (len(values) >= 100 and orders & seen) or residual.std() < _COLLINEAR * typical:
                found.append(place)
                if known is None and not orders & seen:
                    self.combinations.append(place)  # a total may predict far better than its parts
                continue
            if np.any(np.diff(values) < 0) and np.any(np.diff(values) > 0):
                seen |= orders
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
        return found

    def as_they_are(self) -> Coding:
        """The columns that are of any use, for a model that takes labels and ties as they come."""
        return Coding(self.side, self.raw, sorted([*self.used, *self.combinations]), is_exact=True)

    def of_one(self, place: int, others: np.ndarray) -> Coding:
        """One column alone, out of the same raw rows."""
        coding = Coding(self.side, self.raw)
        coding._add(place, self.parts[place], lambda: ties.probed_ranks(others), alone=True)
        return coding

    @functools.cached_property
    def parts(self) -> list[Column]:
        return parts_of(self.side)

    @property
    def used(self) -> list[int]:
        return sorted({*self.numbers, *self.labels})

    @property
    def columns(self) -> list[Column]:
        return [self.parts[place] for place in self.used]

    @property
    def atoms(self) -> list[int]:
        return [place for place in self.labels if place in self.numbers]

    @property
    def levels(self) -> list[int]:
        return [max(len(values) + (k in self.numbers), 1) for k, values in self.labels.items()]

    @property
    def constant_pixels(self) -> np.ndarray:
        """Any one picture, with 0 wherever a pixel varies."""
        constant = np.array(self.raw[0], float)
        constant[self.numbers] = 0
        return constant.reshape(self.picture)

    @property
    def _takes_gaps(self) -> bool:
        return all(column.keeps_gaps for column in self.side)

    @property
    def _idle(self) -> list[int]:
        own = own_columns(self.side)
        return [k for k, part in enumerate(parts_of(own)) if part.is_idle] if len(own) > 1 else []

    @functools.cached_property
    def _beside_atoms(self) -> dict[int, np.ndarray]:
        """For each column with atoms, its other values in order."""
        raw = self.raw
        return {k: np.sort(raw[~np.isin(raw[:, k], self.labels[k]), k]) for k in self.atoms}

    @functools.cached_property
    def maps(self) -> list[Map]:
        maps: list[Map] = [self._stand_ins()] if self._takes_gaps else []
        if self.numbers != list(range(self.raw.shape[1])) or self.labels:
            fills = {k: float(np.median(others)) for k, others in self._beside_atoms.items()}
            maps.append(Columns(self.numbers, self.labels, fills))
        return [*maps, self._ranks()] if self.ranked else maps

    def _stand_ins(self) -> Gaps:
        """A gap in a column that had none is a typical number, or else an unknown label."""
        stand_ins = np.median(self.raw[:: 1 + len(self.raw) // 1000], axis=0)
        has_gaps = np.concatenate([column.gaps for column in self.side]) > 0
        for place, part in enumerate(self.parts):
            is_label = part.is_label or (place in self.labels and place not in self.numbers)
            if is_label or has_gaps[place]:
                stand_ins[place] = part.stand_in
        return Gaps(stand_ins)

    def _ranks(self) -> Map:
        """Moves unevenly spaced values to their ranks, which no monotone change can alter."""
        each = [Ranks(self.ranked[k][None]) if k in self.ranked else Chain() for k in self.numbers]
        codes = [len(self.labels)] if self.labels else []
        return Blocks([*each, *(Chain() for _ in codes)], [1] * len(each) + codes)

    def read(self, raw: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Ties are spread over their step, and an atom's number is drawn from the other values.
        That noise is independent of everything, so it leaves the MI as it is.
        """
        raw = np.array(raw, float) if self.maps or self.steps else raw
        if self._takes_gaps:
            raw = self.maps[0](raw)[0]
        values = Chain(self.maps)(raw)[0]
        for column, others in self._beside_atoms.items():
            at_atom = np.isin(raw[:, column], self.labels[column])
            places = rng.random(at_atom.sum()) * (len(others) - 1)
            drawn = np.interp(places, np.arange(len(others)), others)
            if (knots := self.ranked.get(column)) is not None:
                drawn = np.interp(drawn, knots, np.arange(len(knots)))
            values[at_atom, self.numbers.index(column)] = drawn
        for place, column in enumerate(self.numbers if self.steps else ()):
            if column in self.steps:
                values[:, place] += self.steps[column] * (rng.random(len(raw)) - 0.5)
        return values

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a raw row."""
        own = own_columns(self.side)
        return own[0].shape if len(own) == 1 else (sum(column.width for column in own),)

    @property
    def schema(self) -> dict[str, Any]:
        """What a stored model needs to read new rows of this side."""
        own = own_columns(self.side)
        titles = names.unique_names([column.name for column in own])
        words = {t: c.words for t, c in zip(titles, own, strict=True) if c.words is not None}
        is_named = any(column.title is not None for column in self.side)
        schema: dict[str, Any] = {"columns": titles if is_named else None, "vocabulary": words}
        schema |= {"takes_gaps": True} if self._takes_gaps else {}
        return schema | ({"unused": self._idle} if self._idle else {})


def _picture(column: Column) -> tuple[int, ...]:
    height, width = column.shape[:2]
    return height, width, column.width // (height * width)


_REMARKS = {
    "constant_column": "constant columns carry no information and were left out",
    "identifier_column": "columns that identify rows were left out",
    "redundant_column": "these columns add nothing to others, which determine them",
    "discrete_column": "these columns were read as discrete",
    "inflated_column": "these columns mix a common value with continuous ones",
    "rounded_column": "these columns were read as rounded numbers",
    "outliers": "far outliers were pulled in, in their order",
}


def note(code: str, role: str, columns: Sequence[Column]) -> Notice:
    return Notice(code, f"In {role}, {_REMARKS[code]}: {listed([c.name for c in columns])}.")
