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

from mienf_tf.cli import inputs
from mienf_tf.data import files, writing
from mienf_tf.data import names as naming
from mienf_tf.errors import InputError
from mienf_tf.questions import explanation, ranking, selection
from mienf_tf.questions.network import infer_network

_TESTS = ("p_value", "q_value")


class Chosen(NamedTuple):
    """The chosen columns, the target among them, and the question's options."""

    frame: pd.DataFrame
    target: list[str]
    options: dict[str, Any]
    #: From a flag's text to the names that it stands for in the file.
    named: Callable[[str], list[str]]


def read(
    flags: FlagValues, paths: list[str], effort: str = "fast", missing: str = "error"
) -> Chosen:
    inputs.require_outputs(flags, paths)
    path = inputs.one_file(paths, needed=True) or "-"
    table = files.as_table(inputs.reader(flags)(path), path)
    target = naming.select(table.names, flags.target) if flags.target else []
    wanted = [flags.columns, flags.given, flags.keep, *inputs.named_sets(flags.sets).values()]
    names = [] if flags.columns or flags.sets else table.names
    names = [
        *names,
        *(name for text in wanted if text for name in naming.select(table.names, text)),
    ]
    names = list(dict.fromkeys([*names, *target]))
    groups = naming.select(table.names, flags.groups) if flags.groups else []
    weights = naming.select(table.names, flags.weights) if flags.weights else []
    names = [name for name in names if name not in groups + weights or name in target]
    said = inputs.verdicts(flags, table.names)
    frame = table.take(
        list(dict.fromkeys(names + groups + weights)), [*groups, *(n for n in said if said[n])]
    )
    inputs.warn_of(table.notes)
    options = inputs.shared_options(flags, effort, missing) | {
        "discrete": {name: said[name] for name in names if name in said},
        "order": flags.order or "auto",
        "groups": frame[groups] if groups else None,
        "weights": frame[weights] if weights else None,
        "n_jobs": flags.n_jobs,
    }
    return Chosen(frame[names], target, options, functools.partial(naming.select, table.names))


def emit(table: pd.DataFrame, path: str | None, *, index: bool) -> None:
    # A small p-value keeps its digits.
    tiny = {
        name: table[name].map(lambda p: float(f"{p:.6g}"))
        for name in _TESTS
        if name in table and table[name].dtype == float
    }
    text = writing.csv_text(table.round(6).assign(**tiny), index=index)
    if path:
        writing.write_text(path, text)
    else:
        sys.stdout.write(text)


def deliver(flags: FlagValues, table: pd.DataFrame, picture: str, *, index: bool = True) -> None:
    emit(table, flags.output, index=index)
    draw(flags, table, picture)


def draw(flags: FlagValues, table: pd.DataFrame, picture: str) -> None:
    """`picture` names the function that draws the table."""
    if flags.plot:
        from mienf_tf.output import table_figures  # Matplotlib is slow to import

        getattr(table_figures, picture)(table, flags.plot)


def pairwise(flags: FlagValues, paths: list[str]) -> None:
    frame, _, options, names_of = read(flags, paths)
    given = names_of(flags.given) if flags.given else None
    matrix = ranking.pairwise_mi(frame, given=given, test=bool(flags.test), **options)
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


def required(target: list[str]) -> list[str]:
    if not target:
        raise InputError("Name the column to predict, with --target.")
    return target


def rank(flags: FlagValues, paths: list[str]) -> None:
    frame, target, options, names_of = read(flags, paths)
    given = names_of(flags.given) if flags.given else None
    found = ranking.rank_features(
        frame, required(target), given=given, test=bool(flags.test), **options
    )
    deliver(flags, found, "ranking")


def select(flags: FlagValues, paths: list[str]) -> None:
    frame, target, options, names_of = read(flags, paths)
    wanted = inputs.whole_number(flags.n_features_to_select or "auto")
    keep = names_of(flags.keep) if flags.keep else None
    steps = selection.select(frame, required(target), wanted, keep, **options)[1]
    if steps.empty:
        warnings.warn("No column tells more about the target than chance would.", stacklevel=1)
    deliver(flags, steps, "steps")


def explain(flags: FlagValues, paths: list[str]) -> None:
    frame, target, options, names_of = read(flags, paths)
    blocks = {name: names_of(text) for name, text in inputs.named_sets(flags.blocks).items()}
    deliver(
        flags, explanation.explain(frame, required(target), blocks=blocks, **options), "explanation"
    )


def _pairs(flag: str, text: str | None) -> list[list[str]]:
    pairs = [[name.strip() for name in pair.split(",")] for pair in (text or "").split(";") if pair]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--{flag} takes pairs of columns, as in 'a,b;c,d', not {text!r}.")
    return pairs


def network(flags: FlagValues, paths: list[str]) -> None:
    frame, _, options, names_of = read(flags, paths)
    links = infer_network(
        frame,
        lags=flags.lags and inputs.whole_number(flags.lags),
        fdr=flags.fdr,
        targets=flags.targets and names_of(flags.targets),
        required=_pairs("required", flags.required),
        forbidden=_pairs("forbidden", flags.forbidden),
        time_limit=flags.time_limit,
        **options,
    )
    if links.empty:
        warnings.warn("No link stands out from chance.", stacklevel=1)
    deliver(flags, links, "network", index=False)
