"""The commands that ask about a table's columns: pairwise, rank, select, explain and network."""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from absl.flags import FlagValues

from mienf_tf.analysis.explanation import explanation_of
from mienf_tf.analysis.network import network_of
from mienf_tf.analysis.selection import selection_of
from mienf_tf.analysis.tables import pairs_of, ranking_of
from mienf_tf.cli import devices, inputs
from mienf_tf.data import output
from mienf_tf.data.formats import files
from mienf_tf.data.table import select as named
from mienf_tf.errors import InputError
from mienf_tf.graphs import rules
from mienf_tf.tables.batch import Batch
from mienf_tf.tables.sources import Source, Sources

_TESTS = ("p_value", "q_value")


class Request(NamedTuple):
    """The chosen columns, the target among them, and the options for the estimates."""

    columns: Sources
    target: list[str]
    batch: Batch
    #: From a flag's text to the names that it stands for in the file.
    named: Callable[[str], list[str]]


def read(flags: FlagValues, paths: list[str]) -> Request:
    inputs.require_outputs(flags, paths)
    path = inputs.one_file(paths, needed=True) or "-"
    table = files.as_table(inputs.reader(flags)(path), path)
    target = named(table.names, flags.target) if flags.target else []
    wanted = [flags.columns, flags.given, flags.keep, *inputs.named_sets(flags.sets).values()]
    names = [] if flags.columns or flags.sets else table.names
    names = [*names, *(name for text in wanted if text for name in named(table.names, text))]
    names = list(dict.fromkeys([*names, *target]))
    groups = named(table.names, flags.groups) if flags.groups else []
    weights = named(table.names, flags.weights) if flags.weights else []
    names = [name for name in names if name not in groups + weights or name in target]
    said = inputs.verdicts(flags, table.names)
    frame = table.take(
        list(dict.fromkeys(names + groups + weights)), [*groups, *(n for n in said if said[n])]
    )
    inputs.warn_of(table.notes)
    batch = batch_of(flags, *(frame[chosen] if chosen else None for chosen in (groups, weights)))
    columns = Sources(frame[names], {name: said[name] for name in names if name in said})
    return Request(columns, target, batch, functools.partial(named, table.names))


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
    # A small p-value keeps its digits.
    tiny = {
        name: table[name].map(lambda p: float(f"{p:.6g}"))
        for name in _TESTS
        if name in table and table[name].dtype == float
    }
    text = output.csv_text(table.round(6).assign(**tiny), index=index)
    if path:
        output.write_text(path, text)
    else:
        sys.stdout.write(text)


def deliver(flags: FlagValues, table: pd.DataFrame, picture: str, *, index: bool = True) -> None:
    emit(table, flags.output, index=index)
    draw(flags, table, picture)


def draw(flags: FlagValues, table: pd.DataFrame, picture: str) -> None:
    """`picture` names the function that draws the table."""
    if flags.plot:
        from mienf_tf.results import table_figures  # Matplotlib is slow to import

        getattr(table_figures, picture)(table, flags.plot)


def pairwise(flags: FlagValues, paths: list[str]) -> None:
    columns, _, batch, names_of = read(flags, paths)
    given = names_of(flags.given) if flags.given else None
    matrix = pairs_of(columns, batch, given=given, test=bool(flags.test))
    if not flags.test:
        return deliver(flags, matrix, "pairwise")
    # A square has no room for the tests, so each pair gets a line.
    first, second = np.triu_indices(len(matrix), 1)
    fields = {"mi": matrix.to_numpy(), **matrix.attrs}
    pairs = pd.DataFrame({"x": matrix.index[first], "y": matrix.index[second]})
    emit(
        pairs.assign(**{n: np.array(v)[first, second] for n, v in fields.items()}),
        flags.output,
        index=False,
    )
    draw(flags, matrix, "pairwise")


def targets(request: Request) -> tuple[list[int], Source]:
    """The places of the other columns, and the targets side by side."""
    if not request.target:
        raise InputError("Name the column to predict, with --target.")
    return request.columns.split_several(request.target)


def rank(flags: FlagValues, paths: list[str]) -> None:
    columns, target, batch, names_of = read(flags, paths)
    if not target:
        raise InputError("Name the column to predict, with --target.")
    given = names_of(flags.given) if flags.given else None
    deliver(
        flags, ranking_of(columns, target, batch, given=given, test=bool(flags.test)), "ranking"
    )


def select(flags: FlagValues, paths: list[str]) -> None:
    columns, _, batch, names_of = request = read(flags, paths)
    wanted = inputs.whole_number(flags.n_features_to_select or "auto")
    keep = columns.places_of(names_of(flags.keep), "keep") if flags.keep else []
    steps = selection_of(columns, *targets(request), wanted, keep, batch)[1]
    if steps.empty:
        warnings.warn("No column tells more about the target than chance would.", stacklevel=1)
    deliver(flags, steps, "steps")


def explain(flags: FlagValues, paths: list[str]) -> None:
    columns, _, batch, names_of = request = read(flags, paths)
    blocks = {name: names_of(text) for name, text in inputs.named_sets(flags.blocks).items()}
    deliver(flags, explanation_of(columns, *targets(request), blocks, batch), "explanation")


def _pairs(flag: str, text: str | None) -> list[list[str]]:
    pairs = [[name.strip() for name in pair.split(",")] for pair in (text or "").split(";") if pair]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--{flag} takes pairs of columns, as in 'a,b;c,d', not {text!r}.")
    return pairs


def network(flags: FlagValues, paths: list[str]) -> None:
    columns, _, batch, names_of = read(flags, paths)
    request = rules.Request(
        flags.lags and inputs.whole_number(flags.lags),
        flags.fdr,
        flags.targets and names_of(flags.targets),
        _pairs("required", flags.required),
        _pairs("forbidden", flags.forbidden),
        flags.time_limit,
    )
    links = network_of(columns, request, batch)
    if links.empty:
        warnings.warn("No link stands out from chance.", stacklevel=1)
    deliver(flags, links, "network", index=False)
