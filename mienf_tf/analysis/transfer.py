"""Transfer entropy: a conditional estimate on windows of the past."""

from __future__ import annotations

import dataclasses
import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.data import limits
from mienf_tf.data.sample import Discrete, Sample, prepare
from mienf_tf.data.timeline import Timeline
from mienf_tf.errors import InputError
from mienf_tf.estimation import independence, pipeline
from mienf_tf.prediction import history as histories
from mienf_tf.prediction.past import Lagged, Past, blocks
from mienf_tf.prediction.predictor import Columns
from mienf_tf.results.result import Result, changed
from mienf_tf.settings import checked


def transfer_entropy(
    source: Any,
    target: Any,
    *,
    history: int | str = "auto",
    lag: int | str = 1,
    given: Any = None,
    groups: Any = None,
    test: bool = False,
    effort: str = "normal",
    discrete: Discrete = "auto",
    missing: str = "error",
    seed: int = 0,
    verbose: bool | str = "auto",
) -> Result:
    """What the source's past says of the target's present, beyond the target's own past, in nats.

    Args:
        source, target: Series of numbers, counts, labels or vectors, with rows in time order.
        history: How many past steps are read. "auto" takes those that help to predict the target,
            which need not be neighbours, and its season. `result.history` is how far they reach.
        lag: The source's past starts so many steps before the target's present. "auto" finds the
            delay that tells most, and reports it as `result.lag`.
        given: Other series, such as a common driver, whose past is conditioned on too.
        groups: A label for each row's trial. No window crosses from one trial to another.
        test: Whether to fill in `result.p_value`, for the hypothesis that there is no flow.
        discrete: As in `estimate_mi`, with "source", "target" and "given" as the sides.
        missing: "error", "keep" to read a gap as a value of its own, or "drop" to leave out
            every window that has one.

    Examples:
        >>> source, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> result = transfer_entropy(source, np.roll(source, 1) + noise, effort="fast")
        >>> round(result.mi, 1), result.history
        (0.3, 1)
    """
    data = {"source": source, "target": target} | ({} if given is None else {"given": given})
    timeline = Timeline(data, discrete, missing, groups)
    return transfer_of(timeline, history, lag, test, effort, seed, verbose)


def transfer_of(
    timeline: Timeline,
    history: int | str,
    lag: int | str,
    test: bool,
    effort: str,
    seed: int,
    verbose: bool | str,
    before_training: Callable[[], object] = lambda: None,
) -> Result:
    steps, delay = _steps("history", history), _steps("lag", lag)
    known = sum(len(side.columns) for name, side in timeline.sides.items() if name != "source")
    if (steps or 1) * known > limits.MAX_GIVEN_COLUMNS:
        raise InputError(
            f"A history of {steps or 1} makes {(steps or 1) * known:,} columns to condition on, "
            f"and the limit is {limits.MAX_GIVEN_COLUMNS}. Shorten it, or thin the series."
        )
    timeline.places_with((steps or 1) + (delay or 1) - 1, limits.MIN_ROWS * (1 + test))
    with options.Progress(verbose) as progress:
        settings = checked(effort, seed, progress, before_training=before_training)
        progress("Searching the past")
        past = Past(timeline, settings, depth=1)
        is_fixed = steps and delay
        chosen = (
            histories.windows(past, steps, delay)
            if steps and delay
            else histories.searched(past, steps, delay)
        )
        sample, places = sample_of(past, chosen)
        notes, warnings = ([], []) if is_fixed else histories.remarks(chosen)
        p_value, doubts = (
            histories.test(past, chosen, is_searched=not steps) if test else (None, [])
        )
        sample.notes += notes
        sample.warnings += warnings + doubts
        result = pipeline.estimate_sample(sample, settings)
    result = result if p_value is None else independence.agreeing(result, p_value)
    pmi = np.full(len(timeline.order), np.nan)
    pmi[timeline.order[places]] = result.pmi
    of_source, of_known = (_lags(each) for each in (chosen.source, chosen.known))
    delay = delay or of_source[0]
    steps = steps or max(*of_known, max(of_source) - delay + 1)
    return changed(result, pmi=pmi, history=steps, lag=delay, p_value=p_value)


def _steps(option: str, value: Any) -> int | None:
    """None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f'`{option}` must be a whole number from 1 up or "auto", not {value!r}.')
    return int(value)


def _lags(chosen: Columns) -> list[int]:
    return [each.lag for each in chosen if isinstance(each, Lagged)]


def sample_of(past: Past, chosen: histories.Embedding) -> tuple[Sample, np.ndarray]:
    """The chosen values beside the target's present, and the places in time that have them all."""
    timeline, present = past.timeline, [past.at(each, 0) for each in past.series("target")]
    places = timeline.places_with(max(_lags([*chosen.source, *chosen.known])))
    homes = {s: (name, k) for name in timeline.sides for k, s in enumerate(past.series(name))}
    window = functools.cache(lambda name, lag: timeline.window(name, places, range(lag, lag + 1)))
    frames, verdicts = {}, dict[str, dict[int, bool]]()
    known = chosen.known[: limits.MAX_GIVEN_COLUMNS]
    for side, variables in {"x": chosen.source, "y": present, "given": known}.items():
        columns, verdicts[side] = [], {}
        for place, each in enumerate(variables):
            if not isinstance(each, Lagged):
                columns.append(pd.Series(each.values[places], name="summary of the past"))
                verdicts[side][place] = False
                continue
            name, column = homes[each.series]
            columns.append(window(name, each.lag).iloc[:, column])
            if (said := timeline.sides[name].discrete.get(column)) is not None:
                verdicts[side][place] = said
        frames[side] = pd.concat(columns, axis=1)
    sample = prepare(
        *frames.values(),
        discrete=verdicts,
        missing="keep" if timeline.missing == "keep" else "error",
        order="independent",
        seed=past.predictor.settings.seed,
    )
    notes = [note for note in sample.notes if note.code not in ("repeated_values", "kept_gaps")]
    notes, warnings = [*timeline.notes, *notes], [*timeline.warnings, *sample.warnings]
    return dataclasses.replace(
        sample, groups=blocks(sample.rows), notes=notes, warnings=warnings
    ), places
