"""The named choices of `estimate_mi`, checked without TensorFlow."""

from __future__ import annotations

import dataclasses
import numbers
import sys
from collections.abc import Collection
from typing import Any

from mienf_tf.errors import InputError

BASE_NAMES = (
    "auto",
    "tridiagonal",
    "gaussian",
    "student",
    "mixture",
    "smoothed_uniform",
    "product",
)
FLOW_NAMES = ("auto", "linear", "realnvp", "spline", "rotation", "glow", "injective")
STRATEGY_NAMES = ("none", "one_device", "mirrored", "multi_worker")


@dataclasses.dataclass(frozen=True)
class Effort:
    """What one setting of `effort` may spend."""

    #: Gradient steps for each trained model, and whether the search trains unasked.
    steps: int
    trains: bool
    #: The largest mixture, and how many sizes in a row may fail to improve.
    parts: int
    patience: int
    #: Folds fitted on a large sample, for a closed-form and for a trained model.
    folds: int
    trained_folds: int
    #: Kernel centres of an encoder.
    centres: int
    #: How long a critic may train.
    critic_checks: int


EFFORTS = {
    "fast": Effort(1000, False, 16, 1, 2, 1, 600, 5),
    "normal": Effort(4000, True, 64, 2, 5, 2, 1500, 15),
    "thorough": Effort(16000, True, 256, 3, 5, 5, 2500, 40),
}


def require_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {value!r}.")


def require_seed(seed: Any) -> None:
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")


class Progress:
    """One line on standard error that rewrites itself. "auto" shows it on a terminal only."""

    def __init__(self, verbose: bool | int | str) -> None:
        if isinstance(verbose, str):
            require_choice("verbose", verbose, ["auto"])
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self._shown = self._terminal if verbose == "auto" else bool(verbose)

    def __call__(self, text: str) -> None:
        if self._shown:
            sys.stderr.write(f"\r\x1b[K{text[:78]}" if self._terminal else f"{text}\n")
            sys.stderr.flush()

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *error: object) -> None:
        if self._terminal:
            self("")
