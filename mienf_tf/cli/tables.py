"""`mienf pairwise` and `mienf rank`."""

from __future__ import annotations

import functools
import sys

import pandas as pd
from absl.flags import FlagValues

from mienf_tf.analysis._batch import Batch
from mienf_tf.analysis._columns import Columns
from mienf_tf.analysis._tables import pairs_of, ranking_of
from mienf_tf.cli import inputs
from mienf_tf.data import files, output
from mienf_tf.data.table import select
from mienf_tf.errors import InputError


def _read(flags: FlagValues, paths: list[str]) -> tuple[Columns, list[str], Batch]:
    """The chosen columns, the target among them, and the options for the estimates."""
    inputs.require_outputs(flags, paths)
    path = inputs.one_file(paths, needed=True) or "-"
    table = files.as_table(inputs.reader(flags)(path), path)
    target = select(table.names, flags.target) if flags.target else []
    names = list(
        dict.fromkeys(
            (select(table.names, flags.columns) if flags.columns else table.names) + target
        )
    )
    groups = select(table.names, flags.groups) if flags.groups else []
    names = [name for name in names if name not in groups or name in target]
    said = inputs.verdicts(flags, table.names)
    frame = table.take(
        list(dict.fromkeys(names + groups)), [*groups, *(n for n in said if said[n])]
    )
    inputs.warn_of(table.notes)
    batch = Batch(
        flags.effort or "fast",
        flags.missing or "error",
        flags.order or "auto",
        frame[groups] if groups else None,
        flags.seed,
        "auto" if flags.progress is None else flags.progress,
        flags.n_jobs,
        _set_up_devices,
    )
    return (
        Columns(frame[names], {name: said[name] for name in names if name in said}),
        target,
        batch,
    )


@functools.cache
def _set_up_devices() -> None:
    from mienf_tf.cli import devices

    devices.strategy_named("none")


def emit(table: pd.DataFrame, path: str | None, *, index: bool) -> None:
    text = output.csv_text(table.round(6), index=index)
    if path:
        output.write_text(path, text)
    else:
        sys.stdout.write(text)


def pairwise(flags: FlagValues, paths: list[str]) -> None:
    columns, _, batch = _read(flags, paths)
    matrix = pairs_of(columns, batch)
    emit(matrix, flags.output, index=True)
    if flags.plot:
        from mienf_tf import plots

        plots.pairwise(matrix, flags.plot)


def rank(flags: FlagValues, paths: list[str]) -> None:
    columns, target, batch = _read(flags, paths)
    if len(target) != 1:
        raise InputError("Name one column to predict, with --target.")
    ranking = ranking_of(columns, target[0], batch, test=bool(flags.test))
    emit(ranking, flags.output, index=True)
    if flags.plot:
        from mienf_tf import plots

        plots.ranking(ranking, flags.plot)
