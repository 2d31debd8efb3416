"""`mienf compare`."""

from __future__ import annotations

import dataclasses
from typing import Any

from absl.flags import FlagValues

from mienf_tf.analysis.comparisons import comparison_of
from mienf_tf.cli import inputs, tables
from mienf_tf.data.formats import files
from mienf_tf.data.table import Table
from mienf_tf.errors import InputError
from mienf_tf.tables.batch import Batch
from mienf_tf.tables.sources import Source, joined

_Sides = tuple[dict[str, Source], Source, Source | None, Batch]


def _of_columns(flags: FlagValues, paths: list[str]) -> _Sides:
    if not (flags.sets and flags.target):
        raise InputError(
            "Name the sets with --sets and the target with --target, or pass --y_file."
        )
    columns, target, batch, names_of = tables.read(flags, paths)

    def side(names: list[str]) -> Source:
        return joined([columns.chosen(place) for place in columns.places_of(names, "sets")])

    sets = {name: side(names_of(text)) for name, text in inputs.named_sets(flags.sets).items()}
    return sets, side(target), side(names_of(flags.given)) if flags.given else None, batch


def _of_files(flags: FlagValues, paths: list[str]) -> _Sides:
    by_column = ("sets", "target", "given", "groups", "weights", "discrete", "continuous")
    if named := [name for name in by_column if flags[name].value]:
        raise InputError(f"--{named[0]} names columns of one table, so it cannot go with --y_file.")
    if not paths:
        raise InputError("Name a file for each embedding to compare.")
    inputs.require_outputs(flags, paths)
    read = inputs.reader(flags)

    def whole(path: str) -> Source:
        contents: Any = read(path)
        if isinstance(contents, dict):
            contents = (
                next(iter(contents.values()))
                if len(contents) == 1
                else files.as_table(contents, path)
            )
        if isinstance(table := contents, Table):
            contents = table.take(table.names).reset_index(drop=True)
            inputs.warn_of(table.notes)
        return Source(contents)

    return (
        {path: whole(path) for path in paths},
        whole(flags.y_file),
        None,
        tables.batch_of(flags, None, None),
    )


def compare(flags: FlagValues, paths: list[str]) -> None:
    sets, y, given, batch = (_of_files if flags.y_file else _of_columns)(flags, paths)
    batch = dataclasses.replace(batch, effort=flags.effort or "normal")
    tables.deliver(flags, comparison_of(sets, y, given, batch), "comparison")
