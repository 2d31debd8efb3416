"""Tells when continuous data obeys an exact relation, which makes its MI infinite."""

from __future__ import annotations

import numpy as np

from mienf_tf.clock import Clock
from mienf_tf.notices import Notice
from mienf_tf.numerics.manifold import Manifold
from mienf_tf.numerics.relations import is_continuous, obey_a_relation
from mienf_tf.preprocessing import warps
from mienf_tf.search.preprocessor import Preprocessor

UNBOUNDED = Notice(
    "unbounded",
    "MI looks unbounded: x and y obey an exact relation, and between continuous values that "
    "carries infinite information. Add noise at the precision you care about, round the values, "
    "or remove the columns that are computed from the other side.",
)
# A wide side is probed along one principal component for every so many rows.
_ROWS_PER_COMPONENT, _PROBED_ROWS = 10, 3000


def is_unbounded(preprocessor: Preprocessor, clock: Clock) -> bool:
    """Judges by the rows without atoms, and by the columns without ties: those hold finite MI."""
    sample, plain = preprocessor.sample, preprocessor.plain
    usable = np.ones(sample.rows, bool)
    for name, layout in sample.layouts.items():
        for column in layout.atoms:
            usable &= ~np.isin(sample.sides[name].values[:, column], layout.labels[column])
    rows = np.flatnonzero(usable)
    if any(side.is_wide for side in plain.values()):
        rows = rows[:: 1 + len(rows) // _PROBED_ROWS]
    cost = sum(len(rows) * side.size * min(side.size, len(rows)) for side in plain.values()) / 2e9
    if len(rows) < _ROWS_PER_COMPONENT or not clock.allows(cost):
        return False
    sides = []
    for name in "xy":
        numbers, origin = plain[name].numbers[rows], plain[name].origin
        assert origin is not None
        if not origin.pixels:
            raw = sample.sides[name].values[rows][:, origin.reader.layout.numbers]
            numbers = numbers[:, [is_continuous(column) for column in raw.T]]
        if origin.is_wide and numbers.size:
            numbers = Manifold(numbers, pixels=origin.pixels).components
            numbers = numbers[:, : len(rows) // _ROWS_PER_COMPONENT]
        sides.append(warps.affine(numbers)(numbers)[0])
    known = plain["given"].numbers[rows] if "given" in plain else sides[0][:, :0]
    return obey_a_relation(sides[0], sides[1], known)
