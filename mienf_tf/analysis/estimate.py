"""`estimate_mi` and `independence_test`."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from mienf_tf.data.sample import Discrete, Sample, prepare
from mienf_tf.errors import InputError
from mienf_tf.estimation import independence, pipeline
from mienf_tf.options import Progress
from mienf_tf.results.result import IndependenceResult, Result
from mienf_tf.settings import checked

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
        given: What to condition on.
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
    with Progress(verbose) as progress:
        settings = checked(
            effort, seed, progress, base=base, flow=flow, strategy=strategy, time_limit=time_limit
        )
        sample = _sample(x, y, given, discrete, missing, order, groups, weights, seed, time_limit)
        return pipeline.estimate_sample(sample, settings.for_run(sample, checkpoint_dir))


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
    with Progress(verbose) as progress:
        settings = checked(effort, seed, progress)
        sample = _sample(x, y, given, discrete, missing, order, groups, weights, seed)
        return independence.test(sample, settings, permutations and int(permutations))


def _sample(
    x: Any,
    y: Any,
    given: Any,
    discrete: Discrete,
    missing: str,
    order: str,
    groups: Any,
    weights: Any,
    seed: int,
    time_limit: float | None = None,
) -> Sample:
    tensorflow = sys.modules.get("tensorflow")
    if not (tensorflow and isinstance(x, tensorflow.data.Dataset)):
        return prepare(
            x,
            y,
            given,
            discrete=discrete,
            missing=missing,
            order=order,
            groups=groups,
            weights=weights,
            seed=seed,
            time_limit=time_limit,
        )
    if any(side is not None for side in (y, given, groups, weights)):
        raise InputError(
            "A dataset carries all sides in its batches: pass no y, given, groups or weights."
        )
    from mienf_tf.training.stream import prepare_stream

    return prepare_stream(
        x, discrete=discrete, missing=missing, order=order, seed=seed, time_limit=time_limit
    )
