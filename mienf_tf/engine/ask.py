"""What the engine is asked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from mienf_tf.data import Column, Table


class Ask(NamedTuple):
    """About x and y, given other columns: I(x; y | given), or whether that is 0.

    A test may regress x on the columns `beside` it too, which makes it sturdier. Under the null, y
    must be independent of those.
    """

    x: Sequence[Column]
    y: Sequence[Column]
    given: Sequence[Column] = ()
    beside: Sequence[Column] = ()

    @property
    def sides(self) -> dict[str, Sequence[Column]]:
        return {"x": self.x, "y": self.y} | ({"given": self.given} if self.given else {})

    @property
    def width(self) -> int:
        return sum(column.width for side in self for column in side)

    @property
    def is_pair(self) -> bool:
        """Whether it is about two single columns alone."""
        return len(self.x) == len(self.y) == 1 and self.width == 2

    def on(self, table: Table, of: Table) -> Ask:
        """The same columns `of` one table, on the rows of a `table` that was made from it."""
        return self if table is of else Ask(*(table.own(side, of) for side in self))
