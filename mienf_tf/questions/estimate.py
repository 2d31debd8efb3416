"""`estimate_mi` and `independence_test`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from mienf_tf.data import read
from mienf_tf.engine import Ask, Settings, information, test
from mienf_tf.errors import InputError
from mienf_tf.options import Discrete
from mienf_tf.output.result import IndependenceResult, Result

if TYPE_CHECKING:
    import tensorflow as tf

    from mienf_tf.bases import Base
    from mienf_tf.flows import Flow


def estimate_mi(
    x: Any,
    y: Any = None,
    *,
    given: Any = None,
    base: str | Base = "auto",
    flow: str | Flow | tuple[str | Flow, str | Flow] = "auto",
    effort: str = "normal",
    discrete: Discrete = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    time_limit: float | None = None,
    strategy: tf.distribute.Strategy | None = None,
    checkpoint_dir: str | os.PathLike[str] | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> Result:
    """Estimates I(X; Y), or I(X; Y | given), in nats.

    Args:
        x, y: Arrays, lists, Series, DataFrames or tensors whose rows are samples. Or, as `x`
            alone, a finite `tf.data.Dataset` of (x, y) batches.
        given: What to condition on. Like `groups` and `weights`, it may name columns of x or y,
            which then leave them.
        base: "auto", "tridiagonal", "gaussian", "student", "mixture", "smoothed_uniform",
            "product", or a `bases.Base`.
        flow: "auto", "linear", "realnvp", "spline", "rotation", "glow", "injective", a
            `flows.Flow`, or a pair with one for each side.
        effort: "fast", "normal" or "thorough".
        discrete: "auto", the names of the discrete columns, or {"x": [0, 2], "y": True}.
        missing: What to do about NaN and infinity: "error", "keep" to read a gap as a value of
            its own, or "drop" to leave out its row.
        order: "auto" reads the rows as a population, and says if their order matters.
            "independent" ignores their order, and "series" holds them out in blocks.
        groups: A label for each row, such as a patient or a trial. Groups are held out whole, so
            the question is about new groups. For MI within groups, use `given`.
        weights: A sampling weight for each row, on any scale. The MI is that of the population
            which they describe. A dataset carries them as "weight".
        time_limit: Seconds after which the search stops, and gives its best answer so far with the
            warning `cut_short`. A first model always runs, on fewer rows if it must.
        strategy: Spreads gradient steps over devices or workers.
        checkpoint_dir: A folder from which an interrupted run resumes.
        seed: The same seed gives the same number.
        verbose: Whether to show progress. "auto" does on a terminal.

    Raises:
        InputError: The data or an option cannot be used. It is a `ValueError`.

    Examples:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> low, high = estimate_mi(x, x + noise).interval
        >>> low < np.log(2).item() / 2 < high
        True
    """
    choices: dict[str, Any] = {"base": base, "flow": flow, "strategy": strategy}
    settings = Settings.of(effort, seed, verbose, time_limit=time_limit, **choices)
    table = read(
        {"x": x, "y": y, "given": given},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    )
    ask = Ask(table["x"], table["y"], table["given"])

    def answer() -> Result:
        (term,) = information(
            table, [ask], settings.but(keeps="model", checkpoint_dir=checkpoint_dir)
        )
        return Result.of(term, conditional=bool(ask.given))

    if not settings.has_workers:
        return answer()
    from mienf_tf.output import sharing  # it imports TensorFlow

    settings.require_same_rows(table)
    return sharing.on_all_workers(strategy, answer)


def independence_test(
    x: Any,
    y: Any,
    *,
    given: Any = None,
    permutations: int | None = None,
    effort: str = "fast",
    discrete: Discrete = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> IndependenceResult:
    """Tests whether x and y are independent, given `given`. A small `p_value` says they are not.

    It combines the classical statistics, such as Pearson's, Spearman's and χ², with ones for curved
    dependence and a fitted model's. Without `given`, they are compared with 499 reorderings of the
    rows. With `given`, both sides are regressed on it, and the covariances of their residuals give
    a p-value that can be arbitrarily small.

    Args:
        permutations: How many times to resample, in either test. The p-value is then at least
            1 / (permutations + 1).

    The other options are those of `estimate_mi`.

    Examples:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
        >>> independence_test(x, x**2 + noise).p_value
        0.002
    """
    is_count = isinstance(permutations, int | np.integer) and permutations >= 1
    if not (permutations is None or is_count):
        raise InputError(f"permutations must be a whole number from 1 up, not {permutations!r}.")
    settings = Settings.of(effort, seed, verbose)
    table = read(
        {"x": x, "y": y, "given": given},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    )
    asks, count = [Ask(table["x"], table["y"], table["given"])], permutations and int(permutations)
    return IndependenceResult.of(test(table, asks, settings, permutations=count)[0])
