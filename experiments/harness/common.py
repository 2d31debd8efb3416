"""The flags and the start-up that all the binaries share."""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandas as pd
import tensorflow as tf
from absl import app, flags
from matplotlib.figure import Figure

import mienf_tf
from experiments.harness.ledger import Ledger, Row
from mienf_tf.cli import devices
from mienf_tf.options import STRATEGY_NAMES, require_choice
from mienf_tf.output import figures
from mienf_tf.training.workers import is_chief

RESULTS = Path(__file__).resolve().parents[1] / "results"

SEED = flags.DEFINE_integer("seed", 0, "Seeds the data and the estimators.", lower_bound=0)
_OUTPUT = flags.DEFINE_string("output", None, "The CSV to write or resume. A plot goes beside it.")
_STRATEGY = flags.DEFINE_enum("strategy", "none", STRATEGY_NAMES, "How to spread gradient steps.")


@functools.cache
def strategy() -> tf.distribute.Strategy | None:
    devices.set_up()
    return devices.strategy_named(_STRATEGY.value)


def writes() -> bool:
    return is_chief(strategy())


def ledger(name: str) -> Ledger:
    return Ledger(_OUTPUT.value or RESULTS / f"{name}.csv", writes=writes())


def save(figure: Figure, results: Ledger) -> None:
    if writes():
        figures.saved(figure, results.path.with_suffix(".png"))


def require_among(chosen: Collection[str], known: Collection[str]) -> None:
    for name in chosen:
        require_choice("Each entry", name, known)


def seconds(function: Callable[..., object], *args: Any, **options: Any) -> float:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        function(*args, **options)
    return time.perf_counter() - start


def timed(function: Callable[..., float], *args: Any, **options: Any) -> Row:
    start = time.perf_counter()
    return {"estimate": float(function(*args, **options)), "seconds": time.perf_counter() - start}


def ours(x: Any, y: Any, **options: Any) -> Row:
    """`estimate_mi`, as a row of results."""
    start = time.perf_counter()
    result = mienf_tf.estimate_mi(
        x, y, **{"seed": SEED.value, **options}, strategy=strategy(), verbose=False
    )
    return {
        "estimate": result.mi,
        "low": result.interval[0],
        "high": result.interval[1],
        "lower_bound": result.lower_bound,
        "held_out": result.held_out,
        "seconds": time.perf_counter() - start,
        "warnings": " ".join(warning.code for warning in result.warnings),
        "base": result.base,
        "flow": result.flow,
    }


def silent_misses(table: pd.DataFrame) -> pd.Series:
    """The runs with no warning that are off by over 0.1, 10% and twice the half-width."""
    error = (table.estimate - table.truth).abs()
    is_far = (error > 0.1) & (error > 0.1 * table.truth) & (error > table.high - table.low)
    return is_far & (table.warnings == "")


def run(main: Callable[[], None]) -> None:
    def checked(arguments: list[str]) -> None:
        if len(arguments) > 1:
            raise app.UsageError(f"Unexpected argument {arguments[1]!r}.")
        strategy()  # workers must meet before any other use of TensorFlow
        try:
            main()
        except mienf_tf.InputError as error:
            raise SystemExit(str(error)) from None
        except KeyboardInterrupt:
            raise SystemExit("Interrupted. The same command resumes.") from None

    app.run(checked)
