"""What `entropy`, `total_correlation` and `o_information` return."""

from __future__ import annotations

import dataclasses
import math

from mienf_tf.notices import Notice
from mienf_tf.output.text import as_text


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Measure:
    """A `value` in nats, which `float` reads, with a 95% `interval`. Read `warnings` first."""

    name: str
    value: float
    interval: tuple[float, float]
    warnings: list[Notice]
    notes: list[Notice] = dataclasses.field(default_factory=list)

    @property
    def is_differential(self) -> bool:
        """Whether it is the entropy of continuous columns, which depends on their units."""
        return any(note.code == "differential_entropy" for note in self.notes)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        lines = [
            (self.name, f"{self.value:.3f} nats ({self.value / math.log(2):.3f} bits)"),
            ("95% interval", "{:.3f} to {:.3f} nats".format(*self.interval)),
        ]
        remarks = [
            *(("Warning", text) for text in self.warnings),
            *(("Note", n) for n in self.notes),
        ]
        return as_text([*lines, *remarks])
