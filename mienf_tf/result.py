"""What an estimate returns, as attributes, text and JSON."""

from __future__ import annotations

import dataclasses
import html
import math
import os
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mienf_tf.errors import InputError
from mienf_tf.model_words import described
from mienf_tf.notices import Notice
from mienf_tf.plot_data import PlotData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mienf_tf.model import MIENF

FORMAT_VERSION = 2
_OPTIONAL = ("history", "p_value")
_ROUTINE = {
    "discrete_column": "labels",
    "rounded_column": "rounded numbers",
    "inflated_column": "common values",
    "tied_columns": "ties",
    "outliers": "outliers",
    "sorted_rows": "sorted rows",
}


@dataclasses.dataclass(frozen=True)
class Divergence:
    """Three lower bounds on one KL divergence, in nats. `float()` gives the largest."""

    donsker_varadhan: float
    nwj: float
    nishiyama: float

    def __float__(self) -> float:
        return max(dataclasses.astuple(self))


@dataclasses.dataclass(frozen=True)
class Misfit:
    """Lower bounds on the divergence of the latent sample from the base: joint, and each side.

    They can expose a bad fit, and cannot certify a good one. `entropy_bound` is the paper's
    cheap bound on the joint term, or None where it is not positive.
    """

    joint: Divergence
    x: Divergence
    y: Divergence
    entropy_bound: float | None


@dataclasses.dataclass(frozen=True)
class Trial:
    """A candidate model and its held-out score in nats a row: higher is better."""

    base: str
    flow: str
    score: float
    chosen: bool


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """An estimate in nats, with a 95% `interval`. Read `warnings` before you trust it.

    MI exceeds `lower_bound` with 95% confidence, whatever the model got wrong. It is None with
    `given`, and in results of format 1. `history` and `p_value` are a transfer entropy's.
    """

    mi: float
    stderr: float
    interval: tuple[float, float]
    rows: int
    conditional: bool
    base: str
    flow: str
    candidates: list[Trial]
    misfit: Misfit
    reconstruction_loss: dict[str, float]
    warnings: list[Notice]
    notes: list[Notice]
    lower_bound: float | None = None
    history: int | None = None
    p_value: float | None = None
    pmi: np.ndarray | None = None
    model: MIENF | None = None
    _plot_data: PlotData | None = None

    @property
    def bits(self) -> float:
        return self.mi / math.log(2)

    @property
    def correlation(self) -> float:
        """The correlation that two Gaussians with this MI would have."""
        return math.sqrt(-math.expm1(-2 * self.mi))

    def __float__(self) -> float:
        return self.mi

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with None for infinity. `pmi` and `model` are left out."""
        return {
            "format_version": FORMAT_VERSION,
            **{name: finite(getattr(self, name)) for name in ("mi", "bits", "stderr")},
            "interval": [finite(end) for end in self.interval],
            "lower_bound": self.lower_bound,
            **{name: getattr(self, name) for name in ("correlation", "rows", "conditional")},
            "base": self.base,
            "flow": self.flow,
            "warnings": [notice.to_dict() for notice in self.warnings],
            "notes": [notice.to_dict() for notice in self.notes],
            "misfit": dataclasses.asdict(self.misfit),
            "reconstruction_loss": dict(self.reconstruction_loss),
            "candidates": [dataclasses.asdict(trial) for trial in self.candidates],
            **{name: value for name in _OPTIONAL if (value := getattr(self, name)) is not None},
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Result:
        """Reads what `to_dict` wrote, in this or any earlier release."""
        version = stored.get("format_version")
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise InputError(
                f"Expected a result of format {FORMAT_VERSION} or older, not {version}."
            )
        numbers = (stored["mi"], stored["stderr"], *stored["interval"])
        mi, stderr, low, high = (math.inf if number is None else number for number in numbers)
        joint, x, y = (Divergence(**stored["misfit"][name]) for name in ("joint", "x", "y"))
        plain = ("rows", "conditional", "base", "flow", "reconstruction_loss")
        return cls(
            mi=mi,
            stderr=stderr,
            interval=(low, high),
            lower_bound=stored.get("lower_bound"),  # format 1 has none
            candidates=[Trial(**trial) for trial in stored["candidates"]],
            misfit=Misfit(joint, x, y, stored["misfit"]["entropy_bound"]),
            warnings=[Notice(**notice) for notice in stored["warnings"]],
            notes=[Notice(**notice) for notice in stored["notes"]],
            **{name: stored[name] for name in plain},
            **{name: stored[name] for name in _OPTIONAL if name in stored},
        )

    def _lines(self, extra: Sequence[tuple[str, str]] = ()) -> list[tuple[str, str]]:
        title = "Conditional MI" if self.conditional else "Mutual information"
        title = "Transfer entropy" if self.history else title
        low, high = self.interval
        if math.isinf(self.mi):
            lines = [(title, f"unbounded (at least {low:.3f} nats were seen)")]
        else:
            digits = 3 if self.correlation < 0.9995 else min(2 + int(self.mi / 1.15), 15)
            lines = [
                (title, f"{self.mi:.3f} nats ({self.bits:.3f} bits)"),
                ("95% interval", f"{low:.3f} to {high:.3f} nats"),
                ("As strong as", f"two Gaussians with correlation {self.correlation:.{digits}f}"),
            ]
            if self.lower_bound is not None:
                proved = f"{self.lower_bound:.3f} nats, even if the model is wrong (95% confidence)"
                lines.insert(2, ("At least", proved))
        if self.p_value is not None:
            lines.append(("Independence", f"p = {self.p_value:.3g}"))
        lines += [*extra, *(("Warning", text) for text in self.warnings)]
        lines.append(("Model", f"{described(self.base, self.flow)}; {self.rows:,} rows"))
        if lost := self.reconstruction_loss:
            shares = " and ".join(f"{share:.1%} of {side}'s" for side, share in lost.items())
            lines.append(("Model ignores", f"{shares} variance"))
        return [*lines, *_remarks([], self.notes)]

    def __repr__(self) -> str:
        return as_text(self._lines())

    def _repr_html_(self) -> str:
        return _as_html(self._lines())

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draws the data, the latents, the candidates and the learning curve. Saves to `path`."""
        from mienf_tf import plots  # matplotlib is slow to import

        if self._plot_data is None:
            raise InputError("A result read from JSON holds no rows to plot.")
        return plots.saved(plots.result_figure(self.to_dict(), self._plot_data), path)


@dataclasses.dataclass(frozen=True, repr=False)
class IndependenceResult:
    """`statistic` is the mean held-out PMI. `p_value` is at least 1 / (permutations + 1)."""

    p_value: float
    statistic: float
    permutations: int
    method: str
    warnings: list[Notice]
    notes: list[Notice]

    def _line(self) -> tuple[str, str]:
        return "Independence", f"p = {self.p_value:.3g}, from {self.permutations} {self.method}"

    def __repr__(self) -> str:
        return as_text([self._line(), *_remarks(self.warnings, self.notes)])


def finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _remarks(warnings: Sequence[Notice], notes: Sequence[Notice]) -> list[tuple[str, str]]:
    """Several notes on how columns were read shrink to one line. What was left out never does."""
    routine = [note for note in notes if note.code in _ROUTINE]
    texts: list[str] = list(notes)
    if len(routine) > 1:
        kinds = ", ".join(dict.fromkeys(_ROUTINE[note.code] for note in routine))
        texts = [note for note in notes if note not in routine]
        texts.append(f"Routine handling of {kinds}: see `result.notes`.")
    return [*(("Warning", text) for text in warnings), *(("Note", text) for text in texts)]


def as_text(lines: Sequence[tuple[str, str]]) -> str:
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=f"{title:20}", subsequent_indent=" " * 20)
        for title, text in lines
    )


def _as_html(lines: Sequence[tuple[str, str]]) -> str:
    # The classes keep a notebook from typesetting a column name with $ in it.
    rows = "".join(
        f'<tr><th style="text-align:left">{title}</th>'
        f'<td style="text-align:left">{html.escape(text)}</td></tr>'
        for title, text in lines
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'
