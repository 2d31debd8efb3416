"""`mienf pairwise` and `mienf rank`."""

from __future__ import annotations

import sys
from typing import Any

import pandas as pd
from absl.flags import FlagValues

from mienf_tf import analysis
from mienf_tf.cli import inputs
from mienf_tf.data import files, output
from mienf_tf.data.table import select
from mienf_tf.errors import InputError


def _read(flags: FlagValues, paths: list[str]) -> tuple[pd.DataFrame, list[str], dict[str, Any]]:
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
    said = inputs.verdicts(flags, table.names)
    options = {
        "effort": flags.effort or "fast",
        "discrete": {name: verdict for name, verdict in said.items() if name in names},
        "missing": flags.missing or "error",
        "seed": flags.seed,
        "verbose": "auto" if flags.progress is None else flags.progress,
    }
    return table.take(names, [name for name in said if said[name]]), target, options


def emit(table: pd.DataFrame, path: str | None, *, index: bool) -> None:
    text = output.csv_text(table.round(6), index=index)
    if path:
        output.write_text(path, text)
    else:
        sys.stdout.write(text)


def pairwise(flags: FlagValues, paths: list[str]) -> None:
    frame, _, options = _read(flags, paths)
    matrix = analysis.pairwise_mi(frame, **options)
    emit(matrix, flags.output, index=True)
    if flags.plot:
        from mienf_tf import plots

        plots.pairwise(matrix, flags.plot)


def rank(flags: FlagValues, paths: list[str]) -> None:
    frame, target, options = _read(flags, paths)
    if len(target) != 1:
        raise InputError("Name one column to predict, with --target.")
    ranking = analysis.rank_features(frame, target[0], **options)
    emit(ranking, flags.output, index=True)
    if flags.plot:
        from mienf_tf import plots

        plots.ranking(ranking, flags.plot)
