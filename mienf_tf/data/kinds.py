"""Decides what each column is: a number, a label, both, or of no use."""

from __future__ import annotations

import dataclasses
import re

import numpy as np

from mienf_tf.data import limits
from mienf_tf.data.side import Side
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed

# Up to this many values, a table of their shares is cheaper than the edges of spread ties.
_FEW_VALUES = 12
# A side with more tied columns is too large a table, and goes through an encoder.
_FEW_TIED_COLUMNS = 6
# A value this common among otherwise distinct ones is an atom, such as an inflated zero.
_ATOM_SHARE, _COMMON_ATOM_SHARE = 0.02, 0.1
# A column is a linear combination of others if this little of its spread is its own.
_COLLINEAR = 1e-6
_IDENTIFIER = re.compile(r"(.*[ _.-])?(id|index|row|key|uuid)|unnamed.*|.*(?-i:[a-z]I[Dd])", re.I)


class IdentifierError(InputError):
    """A side holds nothing but identifiers."""


@dataclasses.dataclass
class Layout:
    """How a side's raw columns become numbers followed by label codes.

    `labels` maps a column to its values. A column in both `numbers` and `labels` has atoms.
    `cells` maps a rounded column to its step, over which its ties are spread while fitting.
    """

    numbers: list[int] = dataclasses.field(default_factory=list)
    labels: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    cells: dict[int, float] = dataclasses.field(default_factory=dict)
    needs_encoder: bool = False

    @property
    def atoms(self) -> list[int]:
        return [column for column in self.labels if column in self.numbers]

    @property
    def levels(self) -> list[int]:
        return [len(values) + (column in self.numbers) for column, values in self.labels.items()]


def lay_out(side: Side, others: np.ndarray, notes: list[Notice]) -> Layout:
    """Reads a side without missing values. `others` helps to tell class numbers from counts."""
    values = side.values
    varying = np.flatnonzero(values.min(axis=0) < values.max(axis=0)).tolist()

    def note(code: str, columns: list[int], text: str) -> None:
        if columns:
            names = listed([side.columns[column] for column in columns])
            notes.append(Notice(code, f"In {side.name}, {text}: {names}."))

    constant = sorted(set(range(values.shape[1])) - set(varying))
    note("constant_column", constant, "constant columns carry no information and were left out")
    wide = (len(side.shape) > 1 and values.shape[1] > 16) or len(varying) > limits.WIDE_COLUMNS
    examined = [c for c in varying if not wide or c in side.vocabulary or side.discrete.get(c)]
    counted = {c: np.unique(values[:, c], return_counts=True) for c in examined}
    identifiers = [c for c in examined if _is_identifier(side, c, counted[c][0], len(varying) == 1)]
    if identifiers and len(identifiers) == len(varying):
        names = listed([side.columns[column] for column in identifiers])
        raise IdentifierError(
            f"Nearly every row of {names} has a value of its own, like an identifier, so no "
            "dependence can be measured. Choose another column."
        )
    note("identifier_column", identifiers, "columns that identify rows were left out")

    layout = Layout([c for c in varying if c not in counted], needs_encoder=wide)
    for column in (c for c in examined if c not in identifiers):
        _place(layout, side, column, *counted[column], others if len(varying) == 1 else None)
    guessed = [c for c in layout.labels if c not in side.vocabulary and c not in side.discrete]
    if len(guessed) > _FEW_TIED_COLUMNS and side.name != "given":
        layout.numbers = sorted({*layout.numbers, *guessed})
        layout.labels = {c: levels for c, levels in layout.labels.items() if c not in guessed}
        layout.cells, layout.needs_encoder = {}, True
        note("tied_columns", guessed, "many columns have ties, and were read as numbers")
    note(
        "redundant_column",
        _drop_redundant(layout, values),
        "columns that others determine were left out",
    )
    pure = [c for c in layout.labels if c not in layout.numbers]
    note("discrete_column", pure, "these columns were read as discrete")
    note("inflated_column", layout.atoms, "these columns mix a common value with continuous ones")
    note("rounded_column", list(layout.cells), "these columns were read as rounded numbers")
    if not layout.numbers and not layout.labels:
        layout.labels[0] = values[:1, 0]  # a constant is a label with one value
    return layout


def _is_identifier(side: Side, column: int, distinct: np.ndarray, alone: bool) -> bool:
    rows = len(side.values)
    if column in side.vocabulary or side.discrete.get(column):
        return len(distinct) > rows / 2
    if alone or column in side.discrete or len(distinct) < rows or np.any(distinct % 1):
        return False
    counts_rows = distinct[0] in (0, 1) and distinct[-1] < 1.2 * rows
    in_order = bool(np.all(np.diff(side.values[:, column]) > 0))
    return (counts_rows and in_order) or bool(_IDENTIFIER.fullmatch(side.columns[column]))


def _place(
    layout: Layout,
    side: Side,
    column: int,
    distinct: np.ndarray,
    counts: np.ndarray,
    others: np.ndarray | None,
) -> None:
    rows, verdict = counts.sum(), side.discrete.get(column)
    step = lattice_step(distinct) if len(distinct) < rows else None
    if verdict is None:
        few = len(distinct) <= min(_FEW_VALUES if step else 2 * _FEW_VALUES, max(rows / 8, 3))
        classes = others is not None and step == 1 and _is_unordered(side.values[:, column], others)
        verdict = column in side.vocabulary or few or classes
    if verdict:
        if len(distinct) > limits.MAX_CLASSES:
            raise InputError(
                f"Column {side.columns[column]!r} has {len(distinct):,} classes, and the limit "
                f"is {limits.MAX_CLASSES:,}. Merge the rare ones."
            )
        layout.labels[column] = distinct
        return
    layout.numbers.append(column)
    if step:
        layout.cells[column] = step
    if column not in side.discrete:
        padded = np.pad(counts, 1)
        towers = counts > 3 * np.maximum(padded[:-2], padded[2:]) + 3
        towers &= counts >= _ATOM_SHARE * rows
        atoms = towers & (
            (distinct == 0) | np.isin(distinct, distinct[[0, -1]]) | (counts > 0.3 * rows)
        )
        # Heaps all along the range are careless rounding. And among other columns a rare atom
        # is not worth the closed-form fits that a label rules out.
        heaped = np.count_nonzero(towers & ~atoms) > 1
        if (
            atoms.any()
            and not heaped
            and (others is not None or counts[atoms].sum() > _COMMON_ATOM_SHARE * rows)
        ):
            layout.labels[column] = distinct[atoms]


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


def _is_unordered(column: np.ndarray, others: np.ndarray) -> bool:
    """Whether neighbouring whole numbers differ in the other data as much as distant ones do."""
    _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    common = counts >= 3
    if len(counts) > min(limits.MAX_CLASSES, len(column) / 5) or common.sum() < 8:
        return False
    ranks = others[:, :: 1 + others.shape[1] // 64].argsort(axis=0).argsort(axis=0) / len(column)
    means = np.array([np.bincount(codes, rank) / counts for rank in ranks.T]).T[common]
    noise = np.mean(1 / counts[common]) / 12
    jumps = np.mean(np.diff(means, axis=0) ** 2, axis=0) / 2
    return bool(np.any((jumps > 3 * noise) & (jumps > 0.5 * means.var(axis=0))))


def _drop_redundant(layout: Layout, values: np.ndarray) -> list[int]:
    """Drops numbers that are linear or monotone in earlier ones, and labels that repeat one."""
    dropped, seen = [], set()
    for column in [c for c in layout.labels if c not in layout.numbers]:
        _, first, codes = np.unique(values[:, column], return_index=True, return_inverse=True)
        if (partition := first[codes].tobytes()) in seen:
            dropped.append(column)
        seen.add(partition)
    if not layout.needs_encoder and 1 < len(layout.numbers) < len(values) - 1:
        basis = np.empty((len(values), 0))
        for column in layout.numbers:
            own = values[:, column] - values[:, column].mean()
            own /= np.abs(own).max()
            # A robust spread, so that one huge row cannot make two columns look alike.
            typical = np.median(np.abs(own - np.median(own))) or own.std()
            for _ in range(2):
                own -= basis @ (basis.T @ own)
            orders = {
                np.argsort(sign * values[:, column], kind="stable").tobytes() for sign in (1, -1)
            }
            if own.std() < _COLLINEAR * typical or (len(values) >= 100 and orders & seen):
                dropped.append(column)
                continue
            if np.any(np.diff(values[:, column]) < 0) and np.any(np.diff(values[:, column]) > 0):
                seen |= orders
            basis = np.column_stack([basis, own / np.linalg.norm(own)])
    layout.numbers = [column for column in layout.numbers if column not in dropped]
    for column in dropped:
        layout.labels.pop(column, None)
        layout.cells.pop(column, None)
    return dropped
