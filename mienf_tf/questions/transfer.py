"""Transfer entropy: a conditional estimate on windows of the past."""

from __future__ import annotations

import numbers
from typing import Any

from mienf_tf.data import Lagged, limits, read
from mienf_tf.engine import Ask, Settings, information
from mienf_tf.errors import InputError
from mienf_tf.options import Discrete
from mienf_tf.output.result import Result, agreeing, changed
from mienf_tf.questions.history import History

# Values of the past that are conditioned on, at most.
_LONGEST_PAST = 64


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
        >>> import numpy as np
        >>> source, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> result = transfer_entropy(source, np.roll(source, 1) + noise, effort="fast")
        >>> round(result.mi, 1), result.history
        (0.3, 1)
    """
    settings, steps, delay = (
        Settings.of(effort, seed, verbose),
        _steps("history", history),
        _steps("lag", lag),
    )
    sides = {"source": source, "target": target, "given": given}
    table = read(sides, discrete=discrete, missing=missing, groups=groups, seed=seed, in_time=True)
    known = sum(column.width for column in table["target"] + table["given"])
    if (steps or 1) * known > _LONGEST_PAST:
        raise InputError(
            f"A history of {steps or 1} makes {(steps or 1) * known:,} columns to condition on, "
            f"and the limit is {_LONGEST_PAST}. Shorten it, or thin the series."
        )
    table.require_steps((steps or 1) + (delay or 1) - 1, limits.MIN_ROWS * (2 if test else 1))
    with settings.progress as show:
        show("Searching the past")
        search = History(table, settings.but(depth=1))
        chosen = search.windows(steps, delay) if steps and delay else search.searched(steps, delay)
        tested = search.tested(chosen, is_searched=not steps) if test else None
    ask = Ask(chosen.source, search.present(), chosen.known[:_LONGEST_PAST])
    (term,) = information(search.table, [ask], settings.but(keeps="model"))

    notes, warnings = ((), ()) if steps and delay else search.remarks(chosen)
    of_cells = [note for column in table.columns for note in column.notes]
    warnings = tuple(
        dict.fromkeys([*term.warnings, *warnings, *(tested.warnings if tested else ())])
    )
    result = Result.of(
        term.but(notes=(*of_cells, *term.notes, *notes), warnings=warnings), conditional=True
    )
    of_source, of_known = ([c.lag for c in side if isinstance(c, Lagged)] for side in chosen[:2])
    delay = delay or of_source[0]
    result = changed(result, history=steps or max(*of_known, max(of_source) - delay + 1), lag=delay)
    return changed(agreeing(result, tested.p_value), p_value=tested.p_value) if tested else result


def _steps(option: str, value: Any) -> int | None:
    """None for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f'`{option}` must be a whole number from 1 up or "auto", not {value!r}.')
    return int(value)
