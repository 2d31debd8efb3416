"""The named choices of `estimate_mi`, and those of the process, without TensorFlow."""

from __future__ import annotations

import dataclasses
import enum
import importlib
import numbers
import os
import shutil
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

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
#: Glow needs a batch of pictures to train on, and a part of each fold to be judged by.
MIN_PICTURES, MIN_PIXELS = 200, 4
MISSING = ("error", "drop", "keep")
ORDERS = ("auto", "independent", "series")
STRATEGY_NAMES = ("none", "one_device", "mirrored", "multi_worker")
#: The level that goes with a 95% interval.
LEVEL = 0.05

#: For one container: one verdict for all columns, a list of labels, a mask, or a verdict by column.
Verdicts = bool | Sequence[int | str] | Mapping[Any, bool] | np.ndarray | None
Discrete = str | bool | Sequence[str] | Mapping[str, Verdicts]

#: Run before TensorFlow trains anything. A process that is ours alone sets up its devices here.
BEFORE_TRAINING: set[Callable[[], object]] = set()


def runs_as_command() -> bool:
    program = os.path.basename(sys.argv[0]) if sys.argv else ""
    if program == "-m":  # Python is still looking for the module that follows -m
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == __package__
    is_module = sys.argv[:1] == [os.path.join(os.path.dirname(__file__), "__main__.py")]
    return is_module or program in ("mienf", "mienf.exe")


def import_lightgbm() -> Any:
    """It imports scikit-learn if it can, which takes half a second. A command needs none of it."""
    if "sklearn" in sys.modules or not runs_as_command():
        return importlib.import_module("lightgbm")
    modules: dict[str, Any] = sys.modules
    modules["sklearn"] = None  # which makes its import fail
    try:
        return importlib.import_module("lightgbm")
    finally:
        del modules["sklearn"]


@dataclasses.dataclass(frozen=True)
class Effort:
    """What one setting of `effort` may spend."""

    name: str
    #: Gradient steps for each trained model, and whether the search trains unasked.
    steps: int
    trains: bool
    #: The largest mixture, how many sizes in a row may fail to improve, the held-out rows that
    #: judge them, and the rounds of EM for each.
    components: int
    patience: int
    judging_rows: int
    em_rounds: int
    #: Folds fitted on a large sample, for a closed-form and for a trained model.
    folds: int
    trained_folds: int
    #: The most multiply-adds, by a family's own reckoning, that it may spend on one candidate.
    budget: float
    #: Kernel centres of an encoder.
    centres: int
    #: The work, in the queue's units, that a gain of one standard error is worth.
    price: float
    #: Nats that a closed form may leave unfound, where a question makes many estimates.
    tolerance: float
    #: The depth of the predictor, where a question makes many fits.
    learners: int


_NORMAL = Effort(
    name="normal",
    steps=4000,
    trains=True,
    components=64,
    patience=2,
    judging_rows=1000,
    em_rounds=60,
    folds=5,
    trained_folds=2,
    budget=3e11,
    centres=1200,
    price=0.5,
    tolerance=0.02,
    learners=2,
)
EFFORTS = {
    "fast": dataclasses.replace(
        _NORMAL,
        name="fast",
        steps=1000,
        trains=False,
        components=16,
        patience=1,
        judging_rows=400,
        em_rounds=25,
        folds=2,
        trained_folds=1,
        budget=3e10,
        centres=500,
        price=0.25,
        tolerance=0.1,
        learners=1,
    ),
    "normal": _NORMAL,
    "thorough": dataclasses.replace(
        _NORMAL,
        name="thorough",
        steps=16000,
        components=256,
        patience=3,
        judging_rows=4000,
        em_rounds=200,
        trained_folds=5,
        budget=3e12,
        centres=2500,
        price=5.0,
        tolerance=0.0,
        learners=3,
    ),
}


def require_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {value!r}.")


def require_seed(seed: Any) -> None:
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")


def require_time_limit(seconds: Any) -> None:
    is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    if seconds is not None and not (is_number and seconds > 0):
        raise InputError(f"`time_limit` must be a positive number of seconds, not {seconds!r}.")


class Progress:
    """One line on standard error that rewrites itself. "auto" shows it on a terminal only."""

    def __init__(self, verbose: bool | int | str) -> None:
        if isinstance(verbose, str):
            require_choice("verbose", verbose, ["auto"])
        self._terminal = sys.stderr is not None and sys.stderr.isatty()
        self.is_shown = self._terminal if verbose == "auto" else bool(verbose)

    def __call__(self, text: str) -> None:
        if self.is_shown:
            sys.stderr.write(
                f"\r\x1b[K{text[: shutil.get_terminal_size().columns - 1]}"
                if self._terminal
                else f"{text}\n"
            )
            sys.stderr.flush()

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *error: object) -> None:
        if self._terminal:
            self("")


def fixed_rng() -> np.random.Generator:
    """For noise that needs no seed. With a seed such as 0, it would be many a user's own data."""
    return np.random.default_rng([0x6D69656E66, 1])


class Stream(enum.IntEnum):
    """The random streams, by their use. Stored checkpoints depend on these numbers."""

    SUBSAMPLE = 1
    SEARCH = 2
    DRAWS = 3
    TEST_OF_FIT = 4
    BATCHES = 5
    ENCODER_ROWS = 7
    TIES = 8
    FOLDS = 9
    CRITICS = 9
    REORDERINGS = 11
    NEIGHBOURS = 12
    NETWORKS = 13
    HALVINGS = 14
    BOUND = 15
    TREES = 16
    STORED_ROWS = 17
    DECODER = 18
    UNMIXING = 19
    CELLS = 20
    JITTER = 21
    PATTERNS = 22
    GLOW = 23
    RESAMPLING = 25
    HIDDEN_UNITS = 26
    CENTRES = 27
    KERNEL_FORMS = 28
    NOISE_ROWS = 29
    MIXTURE_SPLITS = 30
    DEQUANTISING = 30
    RESIDUALS = 31
    COALITIONS = 32
    HALVES = 33
    SHUFFLED_INPUTS = 34

    def rng(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([seed, self.value])
