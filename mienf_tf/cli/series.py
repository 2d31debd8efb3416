"""`mienf transfer` and `mienf lags`."""

from __future__ import annotations

from typing import Any

from absl.flags import FlagValues

from mienf_tf.cli import inputs, tables
from mienf_tf.cli.estimate import deliver
from mienf_tf.data import files
from mienf_tf.data import names as naming
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice
from mienf_tf.output.result import changed
from mienf_tf.questions.lags import lagged_mi
from mienf_tf.questions.transfer import transfer_entropy

_MOST_LAGS = 100_000


def _series(
    flags: FlagValues, paths: list[str], needed: tuple[str, str]
) -> tuple[dict[str, Any], list[Notice]]:
    """The arguments of the question, and what was left out of the file."""
    inputs.require_outputs(flags, paths)
    path = inputs.one_file(paths, needed=True) or "-"
    table = files.as_table(inputs.reader(flags)(path), path)
    if not all(flags[side].value for side in needed):
        raise InputError(f"Name the two series' columns, with --{needed[0]} and --{needed[1]}.")
    wanted = {side: flags[side].value for side in (*needed, "given", "groups")}
    names = {side: naming.select(table.names, text) for side, text in wanted.items() if text}
    said = inputs.verdicts(flags, table.names)
    labels = [*names.get("groups", ()), *(name for name in said if said[name])]
    used = [name for side in names.values() for name in side]
    # A file's first column of dates shows which way its rows run. It is read as text, so that a
    # fault in it refuses nothing.
    clock = [name for name in table.date_columns()[:1] if name not in used]
    frame = table.take(list(dict.fromkeys([*used, *clock])), [*labels, *clock])
    frame = frame.set_index(clock[0]) if clock else frame
    sides = {side: frame[chosen] for side, chosen in names.items()}
    names.pop("groups", None)
    discrete = {side: {n: said[n] for n in chosen if n in said} for side, chosen in names.items()}
    return sides | {"discrete": discrete}, table.notes


def transfer(flags: FlagValues, paths: list[str]) -> None:
    series, notes = _series(flags, paths, ("source", "target"))
    result = transfer_entropy(
        **series,
        history=inputs.whole_number(flags.history or "auto"),
        lag=inputs.whole_number(flags.lag or "1"),
        test=bool(flags.test),
        **inputs.shared_options(flags, "normal"),
    )
    deliver(flags, changed(result, notes=[*notes, *result.notes]), {}, [])


def _chosen_lags(text: str) -> int | list[int]:
    ends = [[inputs.whole_number(end) for end in piece.split(":")] for piece in text.split(",")]
    spans = [[end for end in span if isinstance(end, int)] for span in ends]
    if spans != ends or any(len(span) > 2 or span[-1] - span[0] > _MOST_LAGS for span in spans):
        raise InputError(f"--lags takes forms such as 10, -5:20 or 1,2,24, not {text!r}.")
    if len(spans) == len(spans[0]) == 1:
        return spans[0][0]
    return [lag for span in spans for lag in range(span[0], span[-1] + 1)]


def lags(flags: FlagValues, paths: list[str]) -> None:
    if not flags.lags:
        raise InputError("Say how far to look, as in --lags=10.")
    chosen, (series, notes) = _chosen_lags(flags.lags), _series(flags, paths, ("x", "y"))
    inputs.warn_of(notes)
    found = lagged_mi(**series, lags=chosen, n_jobs=flags.n_jobs, **inputs.shared_options(flags))
    tables.deliver(flags, found, "lags")
