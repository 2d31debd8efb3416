"""From flags and files to the sides of an estimate."""

from __future__ import annotations

import functools
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from absl.flags import FlagValues

from mienf_tf.data import files, writing
from mienf_tf.data import names as naming
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, listed
from mienf_tf.options import Verdicts

SIDES = ("x", "y", "given")


def reader(flags: FlagValues) -> Callable[[str], files.Contents]:
    """Reads each file once, which standard input needs."""
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(flags.separator, flags.separator)
    if separator is not None and len(separator) != 1:
        raise InputError(f"--separator takes one character, or 'tab', not {separator!r}.")
    form = files.Format(separator, flags.decimal, flags.encoding, flags.header, flags.sheet)
    return functools.cache(lambda path: files.read(path, form))


def one_file(paths: list[str], *, needed: bool) -> str | None:
    if len(paths) > 1:
        raise InputError(f"Expected one data file, and got {listed(paths)}.")
    if needed and not paths:
        raise InputError("Name a data file, or - for standard input.")
    return paths[0] if paths else None


def whole_number(text: str) -> Any:
    """Any other text is left for the library to take or refuse."""
    return int(text) if re.fullmatch(r"[+-]?[0-9]{1,18}", text.strip()) else text


def named_sets(text: str | None) -> dict[str, str]:
    """From "old=a,b;a,c" to {"old": "a,b", "a,c": "a,c"}."""
    pieces = [piece.split("=", 1) for piece in (text or "").split(";") if piece.strip()]
    found = {piece[0].strip(): piece[-1].strip() for piece in pieces}
    if len(found) < len(pieces):
        raise InputError(f"Two sets have the same name in {text!r}.")
    return found


def require_outputs(flags: FlagValues, paths: list[str]) -> None:
    """Refuses an output that could not be written, or is an input, before any work is done."""
    read = [path for path in (*paths, *(flags[f"{side}_file"].value for side in SIDES)) if path]
    for path in filter(None, (flags.output, flags.plot, flags.save)):
        writing.require_writable(path)
        if any(os.path.realpath(path) == os.path.realpath(other) for other in read):
            raise InputError(f"{path} is an input, and would be overwritten. Name another file.")
    if flags.plot:
        writing.require_picture(flags.plot)
    if flags.save and not flags.save.endswith(".keras"):
        raise InputError(f"--save needs a name that ends in .keras, not {flags.save}.")
    if flags.export:
        writing.require_writable(flags.export, marker="saved_model.pb")


def verdicts(flags: FlagValues, names: Sequence[str]) -> dict[str, bool]:
    """What --discrete and --continuous say about these names."""
    labels, numbers = (
        naming.select(names, wanted) if wanted and (wanted != "auto" or wanted in names) else []
        for wanted in (flags.discrete, flags.continuous)
    )
    if both := [name for name in labels if name in numbers]:
        raise InputError(f"{listed(both)} cannot be both --discrete and --continuous.")
    return dict.fromkeys(labels, True) | dict.fromkeys(numbers, False)


def read_sides(
    flags: FlagValues, path: str | None, schema: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], dict[str, Verdicts], list[Notice]]:
    """Each side's data, the user's verdicts on it, and what was left out of the files.

    A stored `schema` supplies the columns.
    """
    read = reader(flags)
    chosen: dict[str, tuple[files.Contents, list[str]]] = {}
    for side in SIDES:
        separate_file, wanted = flags[f"{side}_file"].value, flags[side].value
        if (
            side == "given"
            and separate_file is None
            and wanted is None
            and "given" not in (schema or ())
        ):
            continue
        if not (source := separate_file or path):
            raise InputError(f"There is no data for {side}: name a FILE, or pass --{side}_file.")
        contents = read(source)
        if wanted is None and schema and side in schema and isinstance(contents, files.Sheet):
            wanted = schema[side]["columns"]
        if isinstance(contents, np.ndarray) and (wanted or not separate_file):
            if (run := _run_of_columns(contents, wanted, flags)) is not None:
                chosen[side] = run, [side]
                continue
            contents = files.as_table(contents, source)
        chosen[side] = contents, _names(contents, side, wanted, whole=bool(separate_file))
    for role in filter(lambda role: flags[role].value, ("groups", "weights")):
        if not (source := path or flags.x_file):
            raise InputError(f"--{role} names a column of FILE, and there is no FILE.")
        contents = read(source)
        contents = (
            files.as_table(contents, source) if isinstance(contents, np.ndarray) else contents
        )
        chosen[role] = contents, _names(contents, role, flags[role].value, whole=False)
    known = [name for side, (contents, _) in chosen.items() for name in _all_names(contents, side)]
    said = verdicts(flags, list(dict.fromkeys(known)))
    labels = [name for name, verdict in said.items() if verdict]
    labels += [name for stored in (schema or {}).values() for name in stored["vocabulary"]]
    labels += chosen["groups"][1] if flags.groups else []
    # A file is read once for all its sides, so that they agree on which rows are data.
    tables: dict[files.Sheet, list[str]] = {}
    for contents, names in chosen.values():
        if isinstance(contents, files.Sheet):
            tables.setdefault(contents, []).extend(names)
    taken = {
        table: table.take(list(dict.fromkeys(names)), labels) for table, names in tables.items()
    }
    taken = files.paired(taken) if len(taken) > 1 else taken
    data, discrete = {}, dict[str, Verdicts]()
    for side, (contents, names) in chosen.items():
        data[side] = (
            taken[contents][names] if isinstance(contents, files.Sheet) else _take(contents, names)
        )
        by_name: dict[int | str, bool] = {name: said[name] for name in names if name in said}
        discrete[side] = by_name if isinstance(data[side], pd.DataFrame) else by_name.get(names[0])
    frames = [side for side in data if isinstance(data[side], pd.DataFrame)]
    if len({id(chosen[side][0]) for side in frames}) > 1:  # separate files pair by position
        data |= {side: data[side].reset_index(drop=True) for side in frames}
    return data, discrete, [note for table in tables for note in table.notes]


def _run_of_columns(array: np.ndarray, wanted: str | None, flags: FlagValues) -> np.ndarray | None:
    """Neighbouring columns of a matrix as a slice, which leaves a mapped file on disk."""
    if array.ndim != 2 or not wanted or flags.discrete or flags.continuous:
        return None
    places = [int(name) for name in naming.select([str(k) for k in range(array.shape[1])], wanted)]
    return array[:, places[0] : places[-1] + 1] if np.all(np.diff(places) == 1) else None


def _all_names(contents: files.Contents, side: str) -> list[str]:
    if isinstance(contents, files.Sheet):
        return contents.names
    return list(contents) if isinstance(contents, dict) else [side]


def _names(
    contents: files.Contents, side: str, wanted: str | list[str] | None, *, whole: bool
) -> list[str]:
    names = _all_names(contents, side)
    what = "array" if isinstance(contents, dict) else "column"
    if wanted is not None:
        return naming.select(names, wanted, what)
    if isinstance(contents, dict) and side in contents:
        return [side]
    if whole and (what == "column" or len(names) == 1):
        return names
    if len(names) == 2 and side != "given":
        return [side] if sorted(names) == ["x", "y"] else [names[SIDES.index(side)]]
    raise InputError(f"Choose the {what}s of {side} with --{side}. There are {listed(names, 12)}.")


def shared_options(
    flags: FlagValues, effort: str = "fast", missing: str = "error"
) -> dict[str, Any]:
    """The options that every question takes, with the command's own defaults."""
    return {
        "effort": flags.effort or effort,
        "missing": flags.missing or missing,
        "seed": flags.seed,
        "verbose": "auto" if flags.progress is None else flags.progress,
    }


def warn_of(notes: Sequence[Notice]) -> None:
    """Where the output is a CSV, notes go to standard error."""
    for note in notes:
        warnings.warn(note, stacklevel=1)


def _take(contents: np.ndarray | dict[str, np.ndarray], names: list[str]) -> Any:
    if not isinstance(contents, dict):
        return contents
    if len(names) == 1:
        return contents[names[0]]
    if len({len(contents[name]) for name in names}) > 1:
        raise InputError(f"The lengths of the arrays {listed(names)} differ.")
    frames = [pd.DataFrame(contents[name].reshape(len(contents[name]), -1)) for name in names]
    frames = [
        frame.set_axis([name] if frame.shape[1] == 1 else [f"{name}[{k}]" for k in frame], axis=1)
        for name, frame in zip(names, frames, strict=True)
    ]
    return pd.concat(frames, axis=1)
