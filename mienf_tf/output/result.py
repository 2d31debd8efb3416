"""What an estimate returns, as attributes, text and JSON."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mienf_tf.errors import InputError
from mienf_tf.notices import Divergence, Misfit, Notice, PlotData, Skipped, Trial
from mienf_tf.options import LEVEL
from mienf_tf.output.model_words import described
from mienf_tf.output.text import Line, as_html, as_text, remarks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mienf_tf.engine import Term, Test
    from mienf_tf.model import MIENF

FORMAT_VERSION = 4
_OPTIONAL = ("history", "lag", "p_value", "uncertainty_coefficient")


class _Model:
    """A field that builds its `MIENF` when it is first read."""

    def __get__(self, result: Result | None, owner: type) -> MIENF | None:
        stored = None if result is None else vars(result)["model"]
        if isinstance(stored, functools.partial):
            stored = vars(result)["model"] = stored()
        return stored

    def __set__(self, result: Result, model: MIENF | Callable[[], MIENF] | None) -> None:
        vars(result)["model"] = model


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """An estimate in nats, with a 95% `interval`. Read `warnings` before you trust it.

    `lower_bound` is an approximate 95% bound that does not need the model to be right. It is
    None with `given`, and in results of format 1. `held_out` is the mean PMI of rows that the model
    never saw, before any bias correction. `uncertainty_coefficient` is the share of
    y's entropy that `mi` is, or None unless y is discrete. `history`, `lag` and `p_value` are a
    transfer entropy's. `skipped` lists the models that were not fitted, or that failed.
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
    held_out: float | None = None
    history: int | None = None
    lag: int | None = None
    p_value: float | None = None
    uncertainty_coefficient: float | None = None
    skipped: list[Skipped] = dataclasses.field(default_factory=list)
    pmi: np.ndarray | None = None
    model: _Model = _Model()
    _plot_data: PlotData | None = None

    @classmethod
    def of(cls, term: Term, *, conditional: bool) -> Result:
        winner, share = term.winner, term.uncertainty_coefficient
        assert winner is not None
        low, high = term.interval
        return cls(
            mi=float(term.mi),
            stderr=term.stderr,
            interval=(float(low), float(high)),
            lower_bound=term.lower_bound,
            held_out=term.held_out,
            uncertainty_coefficient=None if math.isnan(share) else share,
            rows=int(np.count_nonzero(~np.isnan(winner.pmi))),
            conditional=conditional,
            base=winner.base,
            flow=winner.flow,
            candidates=winner.candidates,
            misfit=winner.misfit,
            reconstruction_loss=winner.reconstruction_loss,
            warnings=list(term.warnings),
            notes=list(term.notes),
            skipped=winner.skipped,
            pmi=winner.pmi,
            model=winner.model,
            _plot_data=winner.plot_data,
        )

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
            "held_out": self.held_out,
            **{name: getattr(self, name) for name in ("correlation", "rows", "conditional")},
            "base": self.base,
            "flow": self.flow,
            "warnings": [notice.to_dict() for notice in self.warnings],
            "notes": [notice.to_dict() for notice in self.notes],
            "misfit": dataclasses.asdict(self.misfit),
            "reconstruction_loss": dict(self.reconstruction_loss),
            "candidates": [dataclasses.asdict(trial) for trial in self.candidates],
            "skipped": [dataclasses.asdict(each) for each in self.skipped],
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
            held_out=stored.get("held_out"),  # nor has format 2
            candidates=[Trial(**trial) for trial in stored["candidates"]],
            skipped=[Skipped(**each) for each in stored.get("skipped", [])],  # from format 4
            misfit=Misfit(joint, x, y, stored["misfit"]["entropy_bound"]),
            warnings=[Notice(**notice) for notice in stored["warnings"]],
            notes=[Notice(**notice) for notice in stored["notes"]],
            **{name: stored[name] for name in plain},
            **{name: stored[name] for name in _OPTIONAL if name in stored},
        )

    def __repr__(self) -> str:
        return as_text(lines_of(self))

    def _repr_html_(self) -> str:
        return as_html(lines_of(self))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draws the data, the latents, the candidates and the learning curve. Saves to `path`."""
        from mienf_tf.output import figures

        if self._plot_data is None:
            raise InputError("A result read from JSON holds no rows to plot.")
        return figures.saved(figures.result_figure(self.to_dict(), self._plot_data), path)


@dataclasses.dataclass(frozen=True, repr=False)
class IndependenceResult:
    """`statistic` is the largest covariance of the two sides' scores, in standard errors.

    `permutations` is 0 if nothing was resampled. Otherwise p is at least 1 / (permutations + 1).
    """

    p_value: float
    statistic: float
    permutations: int
    method: str
    warnings: list[Notice]
    notes: list[Notice]

    @classmethod
    def of(cls, test: Test) -> IndependenceResult:
        remarks = list(test.warnings), list(test.notes)
        return cls(test.p_value, test.statistic, test.permutations, test.method, *remarks)

    def __repr__(self) -> str:
        return as_text([line_of(self), *remarks(self.warnings, self.notes)])


def finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def changed(result: Result, **changes: Any) -> Result:
    """As `dataclasses.replace`, but it leaves the model unbuilt."""
    twin = copy.copy(result)
    vars(twin).update(changes)
    return twin


def agreeing(result: Result, p_value: float) -> Result:
    """An interval or a bound stays above 0 only if the test on the same rows rejects."""
    if p_value <= LEVEL or math.isinf(result.mi):
        return result
    bound = None if result.lower_bound is None else 0.0
    return changed(result, interval=(0.0, result.interval[1]), lower_bound=bound)


def plot_data_of(result: Result) -> PlotData | None:
    return result._plot_data


def lines_of(result: Result, extra: Sequence[Line] = ()) -> list[Line]:
    """The printed result. `extra` lines come before the warnings."""
    title = "Conditional MI" if result.conditional else "Mutual information"
    title = "Transfer entropy" if result.history else title
    if math.isinf(result.mi):
        lines = [(title, f"unbounded (at least {result.interval[0]:.3f} nats were seen)")]
    else:
        value = f"{result.mi:.3f} nats ({result.bits:.3f} bits)"
        is_open = math.isinf(result.interval[1])
        lines = [(title, f"at least about {value}" if is_open else value), *_uncertainty(result)]
    if result.p_value is not None:
        lines.append(("Independence", f"p = {result.p_value:.3g}"))
    lines += [*extra, *remarks(result.warnings, [])]
    lines.append(("Model", f"{described(result.base, result.flow)}; {result.rows:,} rows"))
    if lost := result.reconstruction_loss:
        shares = " and ".join(f"{share:.1%} of {side}'s" for side, share in lost.items())
        lines.append(("Not reconstructed", f"{shares} variance"))
    return [*lines, *remarks([], result.notes)]


def _uncertainty(result: Result) -> Iterator[Line]:
    low, high = result.interval
    reach = f"at least {low:.3f}" if math.isinf(high) else f"{low:.3f} to {high:.3f}"
    yield "95% interval", f"{reach} nats"
    if (bound := result.lower_bound) is not None:
        yield "Lower bound", f"{bound:.3f} nats (about 95% confidence, even if the model is wrong)"
    # The correction matters once it is more than noise, and shows in the second decimal.
    if (held_out := result.held_out) is not None and result.mi - held_out > max(
        result.stderr, 0.01
    ):
        rest = f"the other {result.mi - held_out:.3f} are a bias correction"
        yield "On held-out rows", f"{held_out:.3f} nats; {rest}"
    digits = 3 if result.correlation < 0.9995 else min(2 + int(result.mi / 1.15), 15)
    yield "Equivalent to", f"a correlation of {result.correlation:.{digits}f} between two Gaussians"


def line_of(test: IndependenceResult) -> Line:
    source = f"{test.permutations or 'the'} {test.method}".replace("wild", "draws of the wild")
    return "Independence", f"p = {test.p_value:.3g}, from {source}"
