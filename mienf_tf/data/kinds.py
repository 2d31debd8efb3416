"""Decides what each column is: a number, a label, both, or of no use."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg

from mienf_tf.data import limits
from mienf_tf.data.identifiers import IdentifierError, numbers_its_rows
from mienf_tf.data.side import Side
from mienf_tf.notices import Notice, listed

# Up to this many values, a table of their shares is cheaper than the edges of spread ties.
_FEW_VALUES = 12
# A value this common among otherwise distinct ones is an atom, such as an inflated zero.
_ATOM_SHARE, _COMMON_ATOM_SHARE = 0.02, 0.1
# A column is a linear combination of others if this little of its spread is its own.
_COLLINEAR = 1e-6


@dataclasses.dataclass
class Layout:
    """How a side's raw columns become numbers followed by label codes.

    `labels` maps a column to its values. A column in both `numbers` and `labels` has atoms.
    `steps` maps a tied column to the width over which its ties are spread while fitting, and
    `ranked` maps an unevenly spaced one to its values, which are first replaced by their ranks.
    `combinations` are numbers that are linear in others, which a density must leave out.
    """

    numbers: list[int] = dataclasses.field(default_factory=list)
    labels: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    steps: dict[int, float] = dataclasses.field(default_factory=dict)
    ranked: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    combinations: list[int] = dataclasses.field(default_factory=list)
    identifiers: list[int] = dataclasses.field(default_factory=list)
    is_wide: bool = False

    @property
    def atoms(self) -> list[int]:
        return [c for c in self.labels if c in self.numbers]

    @property
    def levels(self) -> list[int]:
        return [
            max(len(values) + (column in self.numbers), 1) for column, values in self.labels.items()
        ]

    @property
    def used(self) -> list[int]:
        return sorted({*self.numbers, *self.labels})


def lay_out(side: Side, others: np.ndarray, known: np.ndarray, notes: list[Notice]) -> Layout:
    """Reads a side without missing values. `others` helps to tell class numbers from counts.

    A number that the `known` columns determine linearly has nothing left to say.
    """
    values = side.values
    varying = np.flatnonzero(values.min(axis=0) < values.max(axis=0)).tolist()

    def note(code: str, columns: list[int], text: str) -> None:
        if columns:
            names = listed([side.columns[column] for column in columns])
            notes.append(Notice(code, f"In {side.name}, {text}: {names}."))

    constant = sorted(set(range(values.shape[1])) - set(varying))
    blanked = [c for c in constant if side.unused.get(c) == "identifier_column"]
    text = "constant columns carry no information and were left out"
    note("constant_column", [c for c in constant if c not in blanked], text)
    is_block = len(side.shape) > 1 and values.shape[1] > 16
    wide = is_block or len(varying) > limits.WIDE_COLUMNS
    examined = [c for c in varying if not wide or side.is_label(c)]
    counted = {c: np.unique(_present(side, c), return_counts=True) for c in examined}
    # A lone column of numbers is what the user asks about, even if it counts the rows.
    suspects = [c for c in varying if side.is_label(c) or (len(varying) > 1 and not is_block)]
    identifiers = [
        c
        for c in suspects
        if len(present := _present(side, c)) >= min(limits.MIN_ROWS, len(values))
        and is_identifier(side, c, present)
    ]
    if (identifiers or blanked) and len(identifiers) == len(varying):
        raise IdentifierError.naming([side.columns[column] for column in identifiers + blanked])
    note("identifier_column", identifiers + blanked, "columns that identify rows were left out")

    plain = sorted({*varying} - {*counted, *identifiers})
    layout = Layout(plain, identifiers=identifiers, is_wide=wide)
    ranks = functools.cache(lambda: probed_ranks(others))
    for column in (c for c in examined if c not in identifiers):
        _place(layout, side, column, *counted[column], ranks, alone=len(varying) == 1)
        _add_gap(layout, side, column)
    note(
        "redundant_column",
        _drop_redundant(layout, values, known),
        "these columns add nothing to others, which determine them",
    )
    pure = [c for c in layout.labels if c not in layout.numbers]
    note("discrete_column", pure, "these columns were read as discrete")
    inflated = [c for c in layout.atoms if len(layout.labels[c]) > (c in side.gaps)]
    note("inflated_column", inflated, "these columns mix a common value with continuous ones")
    note("rounded_column", list(layout.steps), "these columns were read as rounded numbers")
    if not layout.numbers and not layout.labels:
        # A constant is a label with one value. A side that `given` determines has none to tell.
        layout.labels[0] = values[: int(0 in constant), 0]
    return layout


def _present(side: Side, column: int) -> np.ndarray:
    values = side.values[:, column]
    return values[values != side.gaps.get(column, np.nan)]


def is_identifier(side: Side, column: int, present: np.ndarray) -> bool:
    """Judges a column by the values that are `present` in it."""
    if side.is_label(column):
        return len(np.unique(present)) > len(present) / 2
    return column not in side.discrete and numbers_its_rows(side.columns[column], present)


def _add_gap(layout: Layout, side: Side, column: int) -> None:
    """A gap is one more label, and the first. Among numbers it is an atom."""
    if column in side.gaps:
        layout.labels[column] = np.r_[side.gaps[column], layout.labels.get(column, [])]


def _place(
    layout: Layout,
    side: Side,
    column: int,
    distinct: np.ndarray,
    counts: np.ndarray,
    other_ranks: Callable[[], np.ndarray],
    *,
    alone: bool,
) -> None:
    rows, verdict = counts.sum(), side.discrete.get(column)
    step = lattice_step(distinct) if 1 < len(distinct) < rows else None
    if verdict is None:
        verdict = (
            column in side.vocabulary
            or are_few(len(distinct), rows)
            or (may_be_classes(counts) and is_unordered(side.values[:, column], other_ranks()))
        )
    if verdict:
        layout.labels[column] = distinct
        return
    _place_as_number(layout, column, distinct, counts, step)
    found = atoms(distinct, counts) & (column not in side.discrete)
    # Among other columns a rare atom is not worth the closed-form fits that a label rules out.
    if found.any() and (alone or counts[found].sum() > _COMMON_ATOM_SHARE * rows):
        layout.labels[column] = distinct[found]


def are_few(values: int, rows: int) -> bool:
    return values <= min(_FEW_VALUES, max(rows / 8, 3))


def atoms(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which of a number's sorted values tower over their neighbours, as an inflated zero does."""
    rows, none = counts.sum(), np.zeros(len(counts), bool)
    if are_few(len(counts), rows) or counts.max() < _ATOM_SHARE * rows:
        return none
    padded = np.concatenate([[0], counts, [0]])
    towers = counts > 3 * np.maximum(padded[:-2], padded[2:]) + 3
    towers &= counts >= _ATOM_SHARE * rows
    special = (distinct == 0) | (counts > 0.3 * rows)
    special[[0, -1]] = True
    # Heaps all along the range are careless rounding.
    return none if np.count_nonzero(towers & ~special) > 1 else towers & special


def _place_as_number(
    layout: Layout, column: int, distinct: np.ndarray, counts: np.ndarray, step: float | None
) -> None:
    layout.numbers.append(column)
    if step:
        layout.steps[column] = step
    elif is_coarse(counts):
        layout.steps[column], layout.ranked[column] = 1.0, distinct


def is_coarse(counts: np.ndarray) -> bool:
    """Whether a column's values, each seen so many times, mostly come again."""
    return bool(np.mean(counts > 1) > 0.5)


def may_be_classes(counts: np.ndarray) -> bool:
    return is_coarse(counts) and len(counts) <= min(limits.MAX_CLASSES, counts.sum() / 3)


def lattice_step(distinct: np.ndarray) -> float | None:
    """The step to which sorted distinct values were rounded, if ties from it are likely."""
    gaps = np.diff(distinct)
    step = gaps.min()
    commonest = np.abs(gaps / step - 1) < 1e-2
    if commonest.mean() < 0.05 or commonest.sum() < min(2, len(gaps)):
        return None
    step = gaps[commonest].mean()
    near = gaps[gaps < 20 * step] / step
    return float(step) if np.all(np.abs(near - np.round(near)) < 0.1) else None


def probed_ranks(values: np.ndarray) -> np.ndarray:
    """Of up to 64 of the columns, from 0 to 1. Ties share a rank, or row order would leak in."""
    return pd.DataFrame(values[:, :: 1 + values.shape[1] // 64]).rank(pct=True).to_numpy()


def is_unordered(column: np.ndarray, ranks: np.ndarray) -> bool:
    """Whether neighbouring values differ in the other side's ranks as much as distant ones do."""
    _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    common = counts >= 3
    common[[0, -1]] = False  # a gap, a zero or a top code stands apart in any column
    if common.sum() < 8:
        return False
    means = np.array([np.bincount(codes, rank) / counts for rank in ranks.T]).T[common]
    noise = np.mean(1 / counts[common]) * ranks.var(axis=0)
    jumps = np.mean(np.diff(means, axis=0) ** 2, axis=0) / 2
    return bool(
        np.any((jumps > (1 + 8 / common.sum() ** 0.5) * noise) & (jumps > 0.5 * means.var(axis=0)))
    )


def _drop_redundant(layout: Layout, values: np.ndarray, known: np.ndarray) -> list[int]:
    """Drops numbers that are linear or monotone in earlier ones, and labels that repeat one."""
    dropped, seen = [], set()
    for column in [c for c in layout.labels if c not in layout.numbers]:
        _, first, codes = np.unique(values[:, column], return_index=True, return_inverse=True)
        if (partition := first[codes].tobytes()) in seen:
            dropped.append(column)
        seen.add(partition)
    if not layout.is_wide and 1 < len(layout.numbers) + known.shape[1] < len(values) - 1:
        centred = known - known.mean(axis=0)
        basis = (
            linalg.orth(centred / (np.abs(centred).max(axis=0) + 1e-300)) if known.size else known
        )
        for column in layout.numbers:
            residual = values[:, column] - values[:, column].mean()
            residual /= np.abs(residual).max()
            # A robust spread, so that one huge row cannot make two columns look alike.
            typical = np.median(np.abs(residual - np.median(residual))) or residual.std()
            for _ in range(2):
                residual -= basis @ (basis.T @ residual)
            orders = {
                np.argsort(sign * values[:, column], kind="stable").tobytes() for sign in (1, -1)
            }
            is_copy = len(values) >= 100 and orders & seen
            if is_copy or residual.std() < _COLLINEAR * typical:
                # A total may be far easier to predict from than its parts are.
                layout.combinations += [] if orders & seen or known.size else [column]
                dropped.append(column)
                continue
            if np.any(np.diff(values[:, column]) < 0) and np.any(np.diff(values[:, column]) > 0):
                seen |= orders
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    layout.numbers = [column for column in layout.numbers if column not in dropped]
    for column in dropped:
        layout.labels.pop(column, None)
        layout.steps.pop(column, None)
        layout.ranked.pop(column, None)
    return dropped
