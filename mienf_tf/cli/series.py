"""`mienf transfer` and `mienf lags`."""

from __future__ import annotations

import dataclasses

from absl.flags import FlagValues

from mienf_tf.analysis.lags import lags_of
from mienf_tf.analysis.transfer import transfer_of
from mienf_tf.cli import devices, inputs, tables
from mienf_tf.cli.estimate import deliver
from mienf_tf.data import dates
from mienf_tf.data.formats import files
from mienf_tf.data.table import select
from mienf_tf.data.timeline import Timeline
from mienf_tf.errors import InputError

_MOST_LAGS = 100_000


def _timeline(flags: FlagValues, paths: list[str], needed: tuple[str, str]) -> Timeline:
    inputs.require_outputs(flags, paths)
    path = inputs.one_file(paths, needed=True) or "-"
    table = files.as_table(inputs.reader(flags)(path), path)
    if not all(flags[side].value for side in needed):
        raise InputError(f"Name the two series' columns, with --{needed[0]} and --{needed[1]}.")
    wanted = {side: flags[side].value for side in (*needed, "given", "groups")}
    names = {side: select(table.names, text) for side, text in wanted.items() if text}
    said = inputs.verdicts(flags, table.names)
    labels = [*names.get("groups", ()), *(name for name in said if said[name])]
    used = [name for side in names.values() for name in side]
    # A file's first column of dates shows which way its rows run. It is read as text, so that a
    # fault in it refuses nothing.
    clock = [name for name in table.date_columns()[:1] if name not in used]
    frame = table.take(list(dict.fromkeys([*used, *clock])), [*labels, *clock])
    groups = frame[names.pop("groups")] if "groups" in names else None
    timeline = Timeline(
        {side: frame[chosen] for side, chosen in names.items()},
        {
            side: {name: said[name] for name in chosen if name in said}
            for side, chosen in names.items()
        },
        flags.missing or "error",
        groups,
    )
    timeline.notes[:0] = table.notes
    if clock and (days := dates.as_days(frame[clock[0]])) is not None:
        timeline.check_direction(f"Column {clock[0]!r}", days)
    return timeline


def transfer(flags: FlagValues, paths: list[str]) -> None:
    result = transfer_of(
        _timeline(flags, paths, ("source", "target")),
        inputs.whole_number(flags.history or "auto"),
        inputs.whole_number(flags.lag or "1"),
        bool(flags.test),
        flags.effort or "normal",
        flags.seed,
        "auto" if flags.progress is None else flags.progress,
        devices.set_up,
    )
    deliver(flags, result, {}, [])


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
    chosen, timeline = _chosen_lags(flags.lags), _timeline(flags, paths, ("x", "y"))
    inputs.warn_of(timeline.notes)
    batch = dataclasses.replace(tables.batch_of(flags, None, None), order="series")
    found = lags_of(timeline, chosen, batch)
    tables.deliver(flags, found, "lags")
