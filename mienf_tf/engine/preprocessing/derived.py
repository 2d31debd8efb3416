"""A column that a side's own columns determine."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from mienf_tf.data import Column
from mienf_tf.scorers.maps import Map


class Derived(Column):
    """What a `map` makes of the rows of the `parts`. It follows them in their side."""

    def __init__(
        self, parts: Sequence[Column], step: Map, name: str, key: Hashable, *, is_label: bool
    ) -> None:
        def values() -> np.ndarray:
            return step(np.column_stack([part.values for part in parts]))[0][:, 0]

        keeps_gaps = all(part.keeps_gaps for part in parts)
        super().__init__(values, "label" if is_label else "number", name, keeps_gaps=keeps_gaps)
        self.map, self.key = step, key

    @property
    def names_its_rows(self) -> bool:  # type: ignore[override]
        return False


def own_columns(side: Sequence[Column]) -> list[Column]:
    """Those that the user passed."""
    return [column for column in side if not isinstance(column, Derived)]
