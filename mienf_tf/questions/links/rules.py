"""What the user asks of a network, and knows of it already."""

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
import time
from collections.abc import Iterable
from typing import Any

from mienf_tf import options
from mienf_tf.data import Column, Table
from mienf_tf.errors import InputError

Ends = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class Rules:
    """Nodes are numbered. Without `lags` a pair has no direction, and is listed both ways."""

    nodes: int
    lags: int
    fdr: float
    targets: list[int]
    required: set[Ends]
    forbidden: set[Ends]
    #: By the wall clock, which processes share.
    start: float
    time_limit: float

    def allows(self, source: int, target: int) -> bool:
        is_asked = target in self.targets or (not self.lags and source in self.targets)
        return is_asked and source != target and (source, target) not in self.forbidden

    @property
    def possible(self) -> int:
        """How many links there could be."""
        pairs = sum(itertools.starmap(self.allows, itertools.product(range(self.nodes), repeat=2)))
        return pairs * self.lags if self.lags else pairs // 2

    def has_time(self, share: float = 1.0) -> bool:
        """Whether less than this share of the time limit is spent."""
        return time.time() - self.start < share * self.time_limit


@dataclasses.dataclass(frozen=True)
class Request:
    """The options as the user gave them."""

    lags: Any = None
    fdr: Any = 0.05
    targets: Any = None
    required: Any = None
    forbidden: Any = None
    time_limit: Any = None
    start: float = dataclasses.field(default_factory=time.time)

    def __post_init__(self) -> None:
        lags, fdr = self.lags, self.fdr
        is_whole = isinstance(lags, numbers.Integral) and not isinstance(lags, bool)
        if not (lags is None or (is_whole and lags > 0)):
            raise InputError(
                f"`lags` must be the longest lag, a whole number from 1 up, not {lags!r}."
            )
        if not isinstance(fdr, numbers.Real) or not 0 < float(fdr) < 1:
            raise InputError(f"`fdr` must be a number between 0 and 1, not {fdr!r}.")
        options.require_time_limit(self.time_limit)

    def rules(self, table: Table, nodes: list[Column]) -> Rules:
        names = [node.name for node in nodes]
        targets = list(range(len(nodes)))
        if self.targets is not None:
            targets = _nodes(table, nodes, self.targets, "targets")
        required, forbidden = (
            _pairs(table, nodes, getattr(self, option), option, self.lags is not None)
            for option in ("required", "forbidden")
        )
        limit = math.inf if self.time_limit is None else self.time_limit
        lags = int(self.lags or 0)
        rules = Rules(len(nodes), lags, self.fdr, targets, required, forbidden, self.start, limit)
        for source, target in sorted(required):
            link = f"The link between {names[source]!r} and {names[target]!r} is `required`"
            if (source, target) in forbidden:
                raise InputError(f"{link} and `forbidden`. Leave it out of one of the two.")
            if not rules.allows(source, target):
                raise InputError(f"{link}, and does not end in one of the `targets`.")
        return rules


def _nodes(table: Table, nodes: list[Column], wanted: Any, option: str) -> list[int]:
    try:
        found = list(dict.fromkeys(table.named(wanted, option)))
    except InputError as error:
        raise InputError(f"In `{option}`: {error}") from None
    if not found:
        raise InputError(f"`{option}` names no column.")
    if stray := [column for column in found if column not in nodes]:
        raise InputError(
            f"`{option}` names {stray[0].name!r}, which is no node: it is an identifier "
            "or a date, or has too few rows."
        )
    return [nodes.index(column) for column in found]


def _pairs(
    table: Table, nodes: list[Column], wanted: Any, option: str, has_direction: bool
) -> set[Ends]:
    wrong = f"`{option}` takes a list of pairs of columns, as in [('a', 'b')], not {wanted!r}."
    if wanted is not None and (isinstance(wanted, str) or not isinstance(wanted, Iterable)):
        raise InputError(wrong)
    pairs: set[Ends] = set()
    for pair in () if wanted is None else wanted:
        if isinstance(pair, str) or not isinstance(pair, Iterable) or len(ends := list(pair)) != 2:
            raise InputError(wrong)
        sources, targets = (_nodes(table, nodes, [end], option) for end in ends)
        if not (found := {(a, b) for a in sources for b in targets if a != b}):
            raise InputError(f"`{option}` links {ends[0]!r} to itself.")
        pairs |= found
    return pairs if has_direction else pairs | {(b, a) for a, b in pairs}
