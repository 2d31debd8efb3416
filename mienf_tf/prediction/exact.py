"""Exact relations among continuous columns, which make their MI infinite."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mienf_tf.numerics import relations
from mienf_tf.prediction.variables import Variable
from mienf_tf.preprocessing import warps


def is_exact(x: Sequence[Variable], y: Sequence[Variable], given: Sequence[Variable] = ()) -> bool:
    rows = np.logical_and.reduce([~np.isnan(each.values) for each in (*x, *y, *given)])
    sides = []
    for side in (x, y, given):
        columns = [each.values[rows] for each in side if each.is_number]
        values = np.column_stack(
            [np.zeros((rows.sum(), 0)), *filter(relations.is_continuous, columns)]
        )
        sides.append(warps.affine(values)(values)[0])
    return relations.obey_a_relation(*sides)
