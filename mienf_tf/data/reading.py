"""`read`: the only code that looks at what a user has passed."""

from __future__ import annotations

import dataclasses
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mienf_tf import options
from mienf_tf.data import censoring, containers, conversion, gaps, stacked, stream, time_order
from mienf_tf.data import weights as sampling_weights
from mienf_tf.data.column import Column
from mienf_tf.data.containers import Rows
from mienf_tf.data.names import select
from mienf_tf.data.table import Table
from mienf_tf.errors import InputError
from mienf_tf.notices import listed

# These may name columns of the other containers, which then leave those.
_MAY_NAME = ("target", "given", "groups", "weights")
#: For each container, the positions of some of its columns.
_Places = dict[str, list[int]]


def read(
    data: Mapping[str, Any],
    *,
    discrete: options.Discrete | options.Verdicts = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    seed: int = 0,
    in_time: bool = False,
    by_position: bool = False,
) -> Table:
    """Checks containers whose rows belong together, and gives their columns those roles.

    The role "table" is for columns that are asked about one by one, and `discrete` is then about
    it alone. "before" and "after" are stacked into one, with "which" to tell them apart, and
    without the columns that "ignore" names. A "given" of None is left out. `in_time`, the rows are
    steps, and `groups` are their trials.
    `by_position`, indexes need not agree, since a pipeline may have renumbered some.
    """
    options.require_choice("missing", missing, options.MISSING)
    options.require_choice("order", order, options.ORDERS)
    options.require_seed(seed)
    if groups is not None and order == "series":
        raise InputError('Pass `groups` or order="series", not both: groups are held out whole.')
    if "before" in data:
        stack = stacked.as_one(data["before"], data["after"], groups, weights, data.get("ignore"))
        sides = {
            "table": stack.rows,
            "which": pd.Categorical(stack.which),
            "given": data.get("given"),
        }
        # The order of the two tables says nothing about memory.
        how: dict[str, Any] = {
            "order": "independent",
            "groups": stack.groups,
            "weights": stack.weights,
        }
        table = read(sides, discrete=discrete, missing=missing, seed=seed, **how)
        table = dataclasses.replace(table, notes=(*table.notes, *stack.notes))
        return stacked.compared(table, order, sets_aside=data.get("ignore") is None)
    passed = {**data, "groups": groups, "weights": weights}
    passed = {role: v for role, v in passed.items() if v is not None or role not in _MAY_NAME[1:]}
    facts: dict[str, Any] = {"missing": missing, "order": order, "seed": seed}
    tensorflow = sys.modules.get("tensorflow")
    if tensorflow and isinstance(data.get("x"), tensorflow.data.Dataset):
        return _of_dataset(passed, discrete, facts)
    table, index = _as_table(passed, discrete, facts, by_position)
    table = _with_gaps_reported(table, in_time)
    return time_order.in_time(table, index) if in_time else table


def _of_dataset(passed: dict[str, Any], discrete: Any, facts: dict[str, Any]) -> Table:
    if any(value is not None for role, value in passed.items() if role != "x"):
        raise InputError(
            "A dataset carries all sides in its batches: pass no y, given, groups or weights."
        )
    drawn = stream.sample_of(passed["x"], facts["missing"], facts["seed"])
    table = _as_table(drawn.rows, discrete, facts)[0]
    found = [each for role in table.roles for each in _gaps_in(table[role], drawn.gaps[role])]
    notes, doubts = sampling_weights.remarks(table.weights)
    notes = [*gaps.report(found, drawn.counted, drawn.usable, table.missing), *drawn.notes, *notes]
    changes: dict[str, Any] = {"source": drawn.source, "stream": drawn.again}
    return dataclasses.replace(table, notes=tuple(notes), warnings=tuple(doubts), **changes)


def _as_table(
    passed: Mapping[str, Any], discrete: Any, facts: dict[str, Any], by_position: bool = False
) -> tuple[Table, pd.Index | None]:
    """All rows as they came, and their index."""
    read = {role: _container(role, v) for role, v in passed.items() if not _may_name(role, passed)}
    names = {role: conversion.names_of(role, rows.values) for role, rows in read.items()}
    named = dict[str, _Places]()
    for role in [role for role in passed if role not in read]:
        if found := _places(role, passed[role], read, names):
            named[role] = found
        else:
            read[role] = _container(role, passed[role])
            names[role] = conversion.names_of(role, read[role].values)
    said = _verdicts(discrete, {r: n for r, n in names.items() if r not in ("groups", "weights")})
    said["groups"] = dict.fromkeys(range(len(names.get("groups", ()))), True)
    for home, places in named.get("groups", {}).items():
        said[home] |= dict.fromkeys(places, True)
    keeps_gaps = facts["missing"] == "keep"
    columns = {
        role: conversion.columns_of(role, rows.values, said.get(role, {}), keeps_gaps)
        for role, rows in read.items()
    }
    count, index = _aligned(read, by_position)
    roles = _with_named_moved(columns, named)
    for role, side in roles.items():
        conversion.require_size(role, (count, sum(column.width for column in side)))
    is_censored = any(
        censoring.is_censored(side, is_record=role in read and read[role].is_record)
        for role, side in roles.items()
        if role not in ("table", "given", "groups")
    )
    of_groups, of_weights = roles.pop("groups", None), roles.pop("weights", None)
    return Table(
        roles=roles,
        rows=count,
        header=names.get("table", ()),
        labels=_labels(of_groups) if of_groups else None,
        weights=sampling_weights.of_columns(of_weights, facts["missing"]) if of_weights else None,
        warnings=(censoring.WARNING,) if is_censored else (),
        **facts,
    ), index


def _container(role: str, data: Any) -> Rows:
    """A table's columns are named by their positions, and a sparse table stays sparse."""
    if role == "table" and sparse.issparse(data) and data.ndim == 2 and data.dtype.kind in "fiub":
        return Rows(sparse.csc_array(data))
    rows = containers.read(role, data)
    if role == "table":
        return dataclasses.replace(rows, values=rows.as_frame())
    conversion.require_size(role, rows.values.shape)
    return rows


def _may_name(role: str, passed: Mapping[str, Any]) -> bool:
    is_target_of_a_table = "table" in passed or role != "target"
    is_plain = isinstance(passed[role], str | int | np.integer | list | tuple | pd.Index)
    return role in _MAY_NAME and is_target_of_a_table and is_plain


def _places(role: str, wanted: Any, read: dict[str, Rows], names: dict[str, list[str]]) -> _Places:
    """Where the columns are that `wanted` names. It is empty if that holds a value for each row."""
    homes = [r for r, rows in read.items() if r == "table" or isinstance(rows.values, pd.DataFrame)]
    homes = [home for home in homes if home not in _MAY_NAME or (home == "target" and role != home)]
    known = list(dict.fromkeys(name for home in homes for name in names[home]))
    is_one = isinstance(wanted, str | int | np.integer) or str(wanted)[:200] in known
    items = [wanted] if is_one else list(wanted)
    kinds = str | tuple | (int | np.integer if "table" in read else str)
    rows = next(iter(read.values())).values.shape[0]
    is_short = 0 < len(items) <= len(known) and len(items) != rows
    if not (is_one or is_short) or not all(isinstance(item, kinds) for item in items):
        return {}
    if not homes:
        raise InputError(
            f"`{role}` names the column {wanted!r}, and no table was passed. Pass a value for each "
            f"row, such as table[{wanted!r}]."
        )
    chosen = select(known, [str(item) for item in items])
    if role == "target" and is_one and len(chosen) > 1:
        raise InputError(f"The target must be one column, and {wanted!r} names {len(chosen)}.")
    return {home: [names[home].index(n) for n in chosen if n in names[home]] for home in homes}


def _with_named_moved(
    columns: dict[str, list[Column]], named: dict[str, _Places]
) -> dict[str, list[Column]]:
    """A column that was named for a role is no longer an input."""
    taken = {
        role: [columns[home][place] for home, places in found.items() for place in places]
        for role, found in named.items()
    }
    if {*taken.get("target", ())} & {*taken.get("given", ())}:
        raise InputError("`given` names the target. Leave it out of one of the two.")
    gone = {column for found in taken.values() for column in found}
    roles = {role: [c for c in side if c not in gone] for role, side in columns.items()}
    for role in (role for role, side in roles.items() if columns[role] and not side):
        named_ones = " and ".join("the target" if r == "target" else f"`{r}`" for r in named)
        raise InputError(f"There is no column in {role} besides {named_ones}.")
    # Several containers may hold the same column.
    return roles | {r: list({c.name: c for c in found}.values()) for r, found in taken.items()}


def _verdicts(discrete: Any, names: dict[str, list[str]]) -> dict[str, dict[int, bool]]:
    """Each container's part of the option `discrete`."""
    if isinstance(discrete, str) and discrete == "auto":
        discrete = {}
    elif "table" in names:
        discrete = {"table": discrete}
    elif isinstance(discrete, bool | np.bool_):
        discrete = dict.fromkeys(names, bool(discrete))
    elif conversion.is_mask(discrete):
        discrete = {"x": np.array(discrete)}
    elif not isinstance(discrete, Mapping) or not set(discrete) <= set(names):
        wanted = [discrete] if isinstance(discrete, str) else discrete
        verdicts = wanted if isinstance(wanted, Mapping) else dict.fromkeys(wanted, True)
        known = [name for each in names.values() for name in each]
        if unknown := [name for name in verdicts if name not in known]:
            raise InputError(
                f"`discrete` names {listed(unknown)}, and the columns are {listed(known)}. "
                'Name columns by position as {"x": [0, 2], "y": True}.'
            )
        discrete = {
            role: {name: bool(verdicts[name]) for name in each if name in verdicts}
            for role, each in names.items()
        }
    return {
        role: conversion.verdicts(
            "the table" if role == "table" else role, each, discrete.get(role)
        )
        for role, each in names.items()
    }


def _aligned(read: Mapping[str, Rows], by_position: bool) -> tuple[int, pd.Index | None]:
    """The number of rows and the index, which all containers must share."""
    lengths = {role: rows.values.shape[0] for role, rows in read.items()}
    if len(set(lengths.values())) > 1:
        found = " and ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise InputError(f"The lengths differ: {found} rows. Each row must be one sample of all.")
    indexes = [rows.index for rows in read.values() if rows.index is not None]
    others = [index for index in indexes if not index.equals(indexes[0])]
    if by_position and any(set(index) == set(indexes[0]) for index in others):
        text = "X has the rows of y, its groups or its weights in another order, by their indexes."
        warnings.warn(f"{text} They were paired by position.", stacklevel=5)
    if others and not by_position:
        raise InputError(
            "The indexes differ, so it is unclear which rows belong together. Align them with "
            "pandas' or xarray's align, or pair by position with .to_numpy()."
        )
    return max(lengths.values()), indexes[0] if indexes else None


def _labels(columns: list[Column]) -> np.ndarray:
    """A code for each row's group, or NaN. Several columns name a group together."""
    values = np.column_stack([column.filled for column in columns])
    # In order of appearance, so that the groups' names have no say in the folds.
    codes = pd.factorize(np.unique(values, axis=0, return_inverse=True)[1].ravel())[0]
    return np.where(np.logical_and.reduce([column.known for column in columns]), codes, np.nan)


def _gaps_in(side: list[Column], counts: np.ndarray) -> list[tuple[str, int]]:
    """The names of the parts that have gaps, with their counts."""
    parts = [part for column in side for part in column.parts] if counts.any() else []
    return [(part.name, int(count)) for part, count in zip(parts, counts, strict=False) if count]


def _with_gaps_reported(table: Table, in_time: bool) -> Table:
    """Without the rows that have no weight or no group, unless they are steps in time."""
    if table.weights is not None:
        table = table.where(table.weights != 0)
    counted, found = np.ones(table.rows, bool), list[tuple[str, int]]()
    for role in table.roles:
        side = table[role]
        side = [c for c in side if c.has_gaps and (len(side) == 1 or in_time or not c.is_idle)]
        found += _gaps_in(side, np.concatenate([np.zeros(0), *(column.gaps for column in side)]))
    for name, values in (("groups", table.labels), ("weights", table.weights)):
        if values is not None and (count := np.count_nonzero(np.isnan(values))):
            found.append((name, int(count)))
            counted &= ~np.isnan(values)
    usable: Any = table.rows
    if found and table.missing == "drop":
        sides = [table[role] for role in table.roles]
        complete = table.complete(*sides)
        usable = np.count_nonzero(
            counted & complete.spread(np.ones(complete.rows, bool), table, False)
        )
    notes = gaps.report(found, table.rows, usable, table.missing)
    table = table if in_time else table.where(counted)
    if table.labels is not None and not in_time:
        table = dataclasses.replace(table, labels=pd.factorize(table.labels)[0])
    weighted, doubts = sampling_weights.remarks(table.weights)
    return dataclasses.replace(
        table, notes=(*notes, *weighted), warnings=(*table.warnings, *doubts)
    )
