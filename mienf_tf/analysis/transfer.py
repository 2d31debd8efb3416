"""Transfer entropy: a conditional estimate on windows of the past."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.analysis import permutation, pipeline
from mienf_tf.data import limits
from mienf_tf.data.rows import Groups
from mienf_tf.data.sample import Discrete, Sample, prepare
from mienf_tf.data.timeline import Timeline
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice
from mienf_tf.numerics import history as histories
from mienf_tf.results.result import Result
from mienf_tf.search.settings import checked

# The longest history that is tried unasked, and the rows that judge it.
_LONGEST, _ROWS_PER_STEP, _JUDGING_ROWS = 32, 30, 20_000
# Rows are held out and resampled in about so many blocks.
_BLOCKS = 100


def transfer_entropy(
    source: Any,
    target: Any,
    *,
    history: int | str = "auto",
    lag: int = 1,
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
        history: How many past steps are read. "auto" takes as many as help to predict the
            target on held-out rows. `result.history` says how many that was.
        lag: The source's past starts so many steps before the target's present.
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
    lag: int,
    test: bool,
    effort: str,
    seed: int,
    verbose: bool | str,
    before_training: Callable[[], object] = lambda: None,
) -> Result:
    options.require_choice("effort", effort, options.EFFORTS)
    options.require_seed(seed)
    sample, places, steps = windows(timeline, history, lag, seed)
    with options.Progress(verbose) as progress:
        settings = checked(effort, seed, progress, before_training=before_training)
        result, p_value = pipeline.estimate_sample(sample, settings), None
        if test:
            quick = checked("fast", seed, progress)
            p_value = permutation.test(sample, quick, permutation.PERMUTATIONS).p_value
    pmi = np.full(len(timeline.order), np.nan)
    pmi[timeline.order[places]] = result.pmi
    return result._with(pmi=pmi, history=steps, p_value=p_value)


def windows(
    timeline: Timeline, history: int | str, lag: int, seed: int
) -> tuple[Sample, np.ndarray, int]:
    """The sample of windows, the places in time that it has, and the history."""
    _require_steps("lag", lag, "")
    notes, warnings = list(timeline.notes), list(timeline.warnings)
    if isinstance(history, str) and history == "auto":
        steps, source_steps = _chosen_history(timeline, lag, notes, warnings)
    else:
        steps = source_steps = _require_steps("history", history, ' or "auto"')
    if steps * _known_columns(timeline) > limits.MAX_GIVEN_COLUMNS:
        raise InputError(
            f"A history of {steps} makes {steps * _known_columns(timeline):,} columns to condition "
            f"on, and the limit is {limits.MAX_GIVEN_COLUMNS}. Shorten it, or thin the series."
        )
    places = _places(timeline, max(steps, lag + source_steps - 1))
    known = [name for name in timeline.sides if name != "source"]
    verdicts = {
        "x": timeline.verdicts("source", source_steps),
        "y": timeline.verdicts("target", 1),
        "given": [verdict for name in known for verdict in timeline.verdicts(name, steps)],
    }
    sample = prepare(
        timeline.window("source", places, range(lag, lag + source_steps)),
        timeline.window("target", places, range(1)),
        pd.concat([timeline.window(name, places, range(1, steps + 1)) for name in known], axis=1),
        discrete={
            side: {place: verdict for place, verdict in enumerate(said) if verdict is not None}
            for side, said in verdicts.items()
        },
        missing="keep" if timeline.missing == "keep" else "error",
        order="independent",
        seed=seed,
    )
    # Given enough of the past, each step's surprise is new, so no row counts for less than one.
    blocks = Groups(np.arange(sample.rows) * _BLOCKS // sample.rows, serial=True, declared=True)
    notes += [note for note in sample.notes if note.code not in ("repeated_values", "kept_gaps")]
    warnings += sample.warnings
    return dataclasses.replace(sample, groups=blocks, notes=notes, warnings=warnings), places, steps


def _require_steps(option: str, value: Any, others: str) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"`{option}` must be a whole number from 1 up{others}, not {value!r}.")
    return int(value)


def _known_columns(timeline: Timeline) -> int:
    return sum(len(side.columns) for name, side in timeline.sides.items() if name != "source")


def _places(timeline: Timeline, reach: int) -> np.ndarray:
    places = np.flatnonzero(timeline.past >= reach)
    if len(places) < limits.MIN_ROWS:
        raise InputError(
            f"Too few rows: {len(places)} have {reach} unbroken steps before them in their "
            f"trial, and an estimate needs at least {limits.MIN_ROWS}."
        )
    return places


def _chosen_history(
    timeline: Timeline, lag: int, notes: list[Notice], warnings: list[Notice]
) -> tuple[int, int]:
    """For what is conditioned on, and for the source, whose idle steps would only add noise."""
    usable = timeline.past[_places(timeline, lag)] - lag + 1
    room = limits.MAX_GIVEN_COLUMNS // _known_columns(timeline)
    longest = max(min(_LONGEST, room, len(usable) // _ROWS_PER_STEP, int(np.median(usable))), 1)
    places = _places(timeline, longest + lag - 1)
    places = places[:: 1 + len(places) // _JUDGING_ROWS]

    def at(name: str, back: int) -> list[histories.Series]:
        columns = timeline.values(name, places - back).T[: limits.MAX_GIVEN_COLUMNS]
        return [(column, timeline.is_label(name, place)) for place, column in enumerate(columns)]

    known = [name for name in timeline.sides if name != "source"]
    known_past = [[s for name in known for s in at(name, back)] for back in range(1, longest + 1)]
    source, present = [at("source", lag + back) for back in range(longest)], at("target", 0)
    # The target's own past must be long enough both without the source and beside it.
    both = [a + b for a, b in zip(known_past, source, strict=True)]
    steps = max(histories.needed(present, known_past), histories.needed(present, both), 1)
    first = [*(series for step in known_past[:steps] for series in step), *source[0]]
    source_steps = histories.needed(present, [first, *source[1:steps]]) or 1
    text = f"Held-out prediction chose a history of {steps}, and {source_steps} of the source."
    notes.append(Notice("history", text))
    if steps == longest > 1:
        text = (
            f"The target's memory may reach past the {longest} steps that were tried, and a "
            "short history can invent a flow. Thin the series, or pass a longer `history`."
        )
        warnings.append(Notice("short_history", text))
    return steps, source_steps
