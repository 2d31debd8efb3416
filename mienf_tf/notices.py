"""What an answer carries beside its number: sentences, and records of the search."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Notice(str):
    """A plain sentence with a stable `code` for programs to match on, about any `columns`."""

    code: str
    columns: tuple[str, ...]

    def __new__(cls, code: str, message: str, columns: Sequence[str] = ()) -> Notice:
        notice = super().__new__(cls, message)
        notice.code, notice.columns = code, tuple(columns)
        return notice

    def __reduce__(self) -> tuple[type[Notice], tuple[object, ...]]:
        return Notice, (self.code, str(self), self.columns)

    def to_dict(self) -> dict[str, str]:
        return {"code": self.code, "message": str(self)}


def listed(names: Sequence[object], most: int = 6) -> str:
    """Names in quotes, cut short when they are many."""
    shown = ", ".join(repr(str(name)) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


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


@dataclasses.dataclass(frozen=True)
class Skipped:
    """Work that a `family` of models did not do.

    The `reason` is "cost", "effort", "time_limit", "unsuited" or "failed".
    """

    reason: str
    message: str
    family: str = ""

    @classmethod
    def unsuited(cls, message: str) -> Skipped:
        return cls("unsuited", message)


class Axis(NamedTuple):
    name: str
    values: np.ndarray
    words: list[str] | None


class PlotData(NamedTuple):
    x: Axis
    y: Axis
    pmi: np.ndarray
    latents: np.ndarray
    draws: np.ndarray
    #: Lines of (training rows, held-out PMI) at each size that the winner was fitted at.
    learning_curve: np.ndarray
    #: Lines of (step, training loss, held-out loss), if it took gradient steps fold by fold.
    training_curve: np.ndarray
