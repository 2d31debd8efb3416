"""Exact relations among continuous columns, which make their MI infinite."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mienf_tf.data import limits
from mienf_tf.data.column import Column
from mienf_tf.numerics import relations
from mienf_tf.preprocessing import warps


def is_exact(x: Sequence[Column], y: Sequence[Column], given: Sequence[Column] = ()) -> bool:
    """Judges by the rows without a gap or an atom, and by the columns without ties."""
    apart = [np.isnan(each.values) | each.atoms[each.places] for each in (*x, *y, *given)]
    rows = ~np.logical_or.reduce(apart)
    if rows.sum() < limits.MIN_ROWS:
        return False
    sides = []
    for side in (x, y, given):
        columns = [each.values[rows] for each in side if each.is_number]
        values = np.column_stack(
            [np.zeros((rows.sum(), 0)), *filter(relations.is_continuous, columns)]
        )
        sides.append(warps.affine(values)(values)[0])
    return relations.obey_a_relation(*sides)
