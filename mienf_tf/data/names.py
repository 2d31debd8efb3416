"""The names of columns, and the ways to choose among them."""

from __future__ import annotations

import collections
import difflib
import fnmatch
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mienf_tf.errors import InputError
from mienf_tf.notices import listed

SIDES = ("x", "y", "given")


def unique_names(titles: Sequence[object]) -> list[str]:
    """Trimmed names. A blank one becomes its position, and a repeat gets its position added."""
    names = [" ".join(str(title).split()) or str(index) for index, title in enumerate(titles)]
    counts = collections.Counter(names)
    return [name if counts[name] == 1 else f"{name}#{index}" for index, name in enumerate(names)]


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def select(names: Sequence[str], wanted: str | Sequence[str], what: str = "column") -> list[str]:
    """Resolves a comma-separated list of names, positions from 0, ranges such as 2:5, and globs."""
    if isinstance(wanted, str):
        whole = any(_folded(wanted) == _folded(name) for name in names)
        wanted = [wanted] if whole else [item.strip() for item in wanted.split(",")]
    return list(dict.fromkeys(name for item in wanted for name in _matches(names, item, what)))


def chosen(names: Sequence[str], wanted: Any, option: str) -> list[str]:
    """What an option stands for: a name, a position, or a list of those."""
    is_one = isinstance(wanted, str) or not isinstance(wanted, Iterable) or str(wanted) in names
    items = [wanted] if is_one else list(wanted)
    if not all(isinstance(item, str | numbers.Integral | tuple) for item in items):
        raise InputError(f"`{option}` takes the names of columns, not {type(wanted).__name__}.")
    return select(names, [str(item) for item in items])


def _matches(names: Sequence[str], item: str, what: str) -> list[str]:
    if item in names:
        return [item]
    if re.fullmatch(r"-?\d+", item):
        if -len(names) <= int(item) < len(names):
            return [names[int(item)]]
        raise InputError(f"There is no {what} {item}: positions run from 0 to {len(names) - 1}.")
    alike = [
        name for name in names if _folded(item) in (_folded(name), _folded(name.split("#")[0]))
    ]
    if len(alike) > 1:
        raise InputError(f"{item!r} could mean {listed(alike)}. Use one of these, or a position.")
    if alike:
        return alike
    if span := re.fullmatch(r"(\d*):(\d*)", item):
        found = list(names[int(span[1] or 0) : int(span[2] or len(names))])
    else:
        found = [name for name in names if fnmatch.fnmatchcase(name.casefold(), item.casefold())]
    if found:
        return found
    by_folded = {_folded(name): name for name in names}
    near = [by_folded[name] for name in difflib.get_close_matches(_folded(item), by_folded, 3, 0.5)]
    hint = f"Did you mean {listed(near)}?" if near else f"There are {listed(names, 12)}."
    if not item.isascii() and not all(name.isascii() for name in names):
        hint += " If letters look wrong, set --encoding."
    raise InputError(f"There is no {what} {item!r}. {hint}")


def of_batch(data: Any) -> dict[str, Any]:
    """Reads a dict, an (x, y) pair, an (x, y, given) triple, or Keras's (dict, None, weights)."""
    if isinstance(data, tuple | list) and data and isinstance(data[0], Mapping):
        weighted = len(data) == 3 and data[2] is not None
        data = {**data[0], "weight": data[2]} if weighted else data[0]
    if isinstance(data, tuple | list) and len(data) in (2, 3):
        data = dict(zip(SIDES, data, strict=False))
    if not isinstance(data, Mapping) or not {"x", "y"} <= set(data) <= {*SIDES, "weight"}:
        found = f"the keys {list(data)}" if isinstance(data, Mapping) else type(data).__name__
        raise InputError(f'Expected {{"x": …, "y": …}} or an (x, y) pair, and got {found}.')
    return {name: values for name, values in data.items() if values is not None}
