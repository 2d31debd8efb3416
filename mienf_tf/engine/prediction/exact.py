"""Exact relations among continuous columns, which make their MI infinite."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mienf_tf.data import Column, limits
from mienf_tf.engine.preprocessing import coding, warps
from mienf_tf.notices import Notice
from mienf_tf.numerics import relations
from mienf_tf.numerics.manifold import Manifold

UNBOUNDED = Notice(
    "unbounded",
    "MI looks unbounded: x and y obey an exact relation, and between continuous values that "
    "carries infinite information. Add noise at the precision you care about, round the values, "
    "or remove the columns that are computed from the other side.",
)
#: A wide side is probed on so many rows, along one principal component for every ten of them.
WIDE_ROWS, _ROWS_PER_COMPONENT = 3000, 10


def is_exact(x: Sequence[Column], y: Sequence[Column], given: Sequence[Column] = ()) -> bool:
    """Judges by the rows without a gap or an atom, and by the columns without ties."""
    sides = [_numbers_in(side) for side in (x, y, given)]
    if not (sides[0] and sides[1]):
        return False
    narrow = [column for side in sides if len(side) <= limits.WIDE_COLUMNS for column in side]
    usable = np.ones(len(x[0].values), bool)
    for column in narrow:
        usable &= ~column.atoms[column.places]
    rows = np.flatnonzero(usable)
    if len(narrow) < sum(map(len, sides)):
        rows = rows[:: 1 + len(rows) // WIDE_ROWS]
    if len(rows) < limits.MIN_ROWS:
        return False
    pixels = [coding.has_pixels(side) for side in (x, y, given)]
    return relations.obey_a_relation(*map(_standardised, sides, [rows] * 3, pixels))


def _numbers_in(side: Sequence[Column]) -> list[Column]:
    named = {*coding.identifiers_in(side)}
    return [part for part in coding.parts_of(side) if not part.is_label and part not in named]


def _standardised(side: list[Column], rows: np.ndarray, pixels: bool) -> np.ndarray:
    columns = (column.filled[rows] for column in side)
    kept = [values for values in columns if pixels or relations.is_continuous(values)]
    if not kept:
        return np.zeros((len(rows), 0))
    values, most = np.column_stack(kept), len(rows) // _ROWS_PER_COMPONENT
    if not pixels and (fences := warps.fences(values)):  # one wild row would pass for a line
        values = fences[0](values)[0]
    if pixels or len(kept) > min(limits.WIDE_COLUMNS, max(most, 4)):
        values = Manifold(values, pixels=pixels).components[:, :most]
    return warps.affine(values)(values)[0]
