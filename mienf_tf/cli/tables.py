"""`mienf pairwise`, `mienf rank` and `mienf select`."""

from __future__ import annotations

import sys
import warnings
from typing import Any

import pandas as pd
from absl.flags import FlagValues

from mienf_tf.analysis.batch import Batch
from mienf_tf.analysis.columns import Columns
from mienf_tf.analysis.forward import selection_of
from mienf_tf.analysis.tables import pairs_of, ranking_of
from mienf_tf.cli import devices, inputs
from mienf_tf.data import output
from mienf_tf.data.formats import files
from mienf_tf.data.table import select as named
from mienf_tf.errors import InputError


def _read(flags: FlagValues, paths: list[str]) -> tuple[Columns, list[str], Batch]:
    """The chosen columns, the target among them, and the options for the estimates."""
    inputs.require_outputs(flags, paths)
    path = inputs.one_file(paths, needed=True) or "-"
    table = files.as_table(inputs.reader(flags)(path), path)
    target = named(table.names, flags.target) if flags.target else []
    names = list(
        dict.fromkeys(
            (named(table.names, flags.columns) if flags.columns else table.names) + target
        )
    )
    groups = named(table.names, flags.groups) if flags.groups else []
    weights = named(table.names, flags.weights) if flags.weights else []
    names = [name for name in names if name not in groups + weights or name in target]
    said = inputs.verdicts(flags, table.names)
    frame = table.take(
        list(dict.fromkeys(names + groups + weights)), [*groups, *(n for n in said if said[n])]
    )
    inputs.warn_of(table.notes)
    batch = batch_of(flags, *(frame[chosen] if chosen else None for chosen in (groups, weights)))
    return (
        Columns(frame[names], {name: said[name] for name in names if name in said}),
        target,
        batch,
    )


def batch_of(flags: FlagValues, groups: Any, weights: Any) -> Batch:
    return Batch(
        flags.effort or "fast",
        flags.missing or "error",
        flags.order or "auto",
        groups,
        flags.seed,
        "auto" if flags.progress is None else flags.progress,
        flags.n_jobs,
        weights,
        devices.set_up,
    )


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
        from mienf_tf.results import figures

        figures.pairwise(matrix, flags.plot)


def _only(target: list[str]) -> str:
    if len(target) != 1:
        raise InputError("Name one column to predict, with --target.")
    return target[0]


def rank(flags: FlagValues, paths: list[str]) -> None:
    columns, target, batch = _read(flags, paths)
    ranking = ranking_of(columns, _only(target), batch, test=bool(flags.test))
    emit(ranking, flags.output, index=True)
    if flags.plot:
        from mienf_tf.results import figures

        figures.ranking(ranking, flags.plot)


def select(flags: FlagValues, paths: list[str]) -> None:
    columns, target, batch = _read(flags, paths)
    wanted = inputs.whole_number(flags.n_features_to_select or "auto")
    steps = selection_of(columns, *columns.split(_only(target)), wanted, batch)[1]
    if steps.empty:
        warnings.warn("No column tells more about the target than chance would.", stacklevel=1)
    emit(steps, flags.output, index=True)
    if flags.plot:
        from mienf_tf.results import figures

        figures.saved(figures.steps_figure(steps), flags.plot)
