"""`mienf compare`."""

from __future__ import annotations

from typing import Any

from absl.flags import FlagValues

from mienf_tf.cli import inputs, tables
from mienf_tf.data import files
from mienf_tf.errors import InputError
from mienf_tf.questions import comparisons


def _of_columns(flags: FlagValues, paths: list[str]) -> dict[str, Any]:
    if not (flags.sets and flags.target):
        raise InputError(
            "Name the sets with --sets and the target with --target, or pass --y_file."
        )
    frame, target, options, names_of = tables.read(flags, paths, "normal")
    sets = {name: frame[names_of(text)] for name, text in inputs.named_sets(flags.sets).items()}
    given = frame[names_of(flags.given)] if flags.given else None
    return {"candidates": sets, "y": frame[target], "given": given, **options}


def _of_files(flags: FlagValues, paths: list[str]) -> dict[str, Any]:
    by_column = ("sets", "target", "given", "groups", "weights", "discrete", "continuous")
    if named := [name for name in by_column if flags[name].value]:
        raise InputError(f"--{named[0]} names columns of one table, so it cannot go with --y_file.")
    if not paths:
        raise InputError("Name a file for each embedding to compare.")
    inputs.require_outputs(flags, paths)
    read = inputs.reader(flags)

    def whole(path: str) -> Any:
        contents: Any = read(path)
        if isinstance(contents, dict):
            contents = (
                next(iter(contents.values()))
                if len(contents) == 1
                else files.as_table(contents, path)
            )
        if isinstance(table := contents, files.Sheet):
            contents = table.take(table.names).reset_index(drop=True)
            inputs.warn_of(table.notes)
        return contents

    options: dict[str, Any] = inputs.shared_options(flags, "normal") | {
        "order": flags.order or "auto",
        "n_jobs": flags.n_jobs,
    }
    return {
        "candidates": {path: whole(path) for path in paths},
        "y": whole(flags.y_file),
        **options,
    }


def compare(flags: FlagValues, paths: list[str]) -> None:
    found = comparisons.compare(**(_of_files if flags.y_file else _of_columns)(flags, paths))
    tables.deliver(flags, found, "comparison")
