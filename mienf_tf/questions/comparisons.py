"""`compare` and `decompose`: differences of estimates against one target."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, read
from mienf_tf.engine import Ask, Settings, Term, information
from mienf_tf.errors import InputError
from mienf_tf.options import Discrete
from mienf_tf.questions import doubts

# What `read` gives a meaning of its own.
_ROLES = ("y", "given", "groups", "weights", "table", "target", "before", "trials")


def compare(
    candidates: Mapping[Any, Any],
    y: Any,
    *,
    given: Any = None,
    effort: str = "normal",
    discrete: Discrete = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """Which of several sets of columns, or embeddings, tells most about `y`?

    `candidates` maps names to anything that `estimate_mi` takes as x. Each gets its `mi` and
    interval (`low`, `high`), its `difference` from the first, and warning codes. The interval of a
    difference is paired, so it is narrow where two candidates score the rows alike. With
    missing="drop", all use the rows that are complete in all. The options are those of
    `estimate_mi`, and `discrete` may name the candidates as sides.

    Examples:
        >>> import numpy as np
        >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 2000))
        >>> found = compare({"a": a, "both": np.c_[a, b]}, a + b + noise)
        >>> bool(found.difference_low["both"] < np.log(2) / 2 < found.difference_high["both"])
        True
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError('Pass the candidates by name, as in compare({"old": a, "new": b}, y).')
    names = [f"{name} " if name in _ROLES else str(name) for name in candidates]
    sides = dict(zip(names, candidates.values(), strict=True)) | {"y": y, "given": given}
    table = read(
        sides,
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    ).common()
    doubts.warn_of_cells(table)
    terms = information(table, [Ask(table[n], table["y"], table["given"]) for n in names], settings)
    doubts.warn_of_each((name, term.warnings) for name, term in zip(candidates, terms, strict=True))
    first = table[names[0]], terms[0]
    differences = [(0.0, 0.0, 0.0)] + [
        _difference(table[name], term, *first)
        for name, term in zip(names[1:], terms[1:], strict=True)
    ]
    return pd.DataFrame(
        [(*t.clipped, *each, t.codes) for t, each in zip(terms, differences, strict=True)],
        pd.Index(list(candidates), name="name", tupleize_cols=False),
        ["mi", "low", "high", "difference", "difference_low", "difference_high", "warnings"],
    )


def _difference(
    ours: list[Column], term: Term, theirs: list[Column], first: Term
) -> tuple[float, ...]:
    """If one candidate holds the other's columns, it is a conditional MI, and has a known sign."""
    if _holds(ours, theirs) and math.isfinite(first.value):
        return (term - first).clipped
    if _holds(theirs, ours) and math.isfinite(term.value):
        mi, low, high = (first - term).clipped
        return -mi, -high, -low
    return (term - first).signed


def _holds(whole: list[Column], part: list[Column]) -> bool:
    ours, theirs = ({p.places.tobytes() for c in side for p in c.parts} for side in (whole, part))
    return theirs <= ours


def decompose(
    a: Any,
    b: Any,
    y: Any,
    *,
    effort: str = "normal",
    discrete: Discrete = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """Splits I(a, b; y) into four parts, by minimum mutual information (Barrett, 2015).

        redundant = min(I(a; y), I(b; y))
        unique_a  = I(a; y) − redundant, and likewise unique_b
        synergy   = I(a, b; y) − max(I(a; y), I(b; y))

    This definition compares amounts, and cannot see whether a and b tell the same things. One of
    the unique parts is always 0. Two sources that tell equally much about different parts of y
    read as redundant and synergistic. The options are those of `estimate_mi`.

    Examples:
        >>> import numpy as np
        >>> a, b = np.random.default_rng(0).integers(2, size=(2, 2000))
        >>> decompose(a, b, a ^ b).mi.round(1).to_dict()
        {'redundant': 0.0, 'unique_a': 0.0, 'unique_b': 0.0, 'synergy': 0.7}
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    table = read(
        {"a": a, "b": b, "y": y},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    ).common()
    doubts.warn_of_cells(table)
    sources = {"a": table["a"], "b": table["b"], "a and b": table["a"] + table["b"]}
    terms = of_a, of_b, of_both = information(
        table, [Ask(x, table["y"]) for x in sources.values()], settings
    )
    doubts.warn_of_each((name, term.warnings) for name, term in zip(sources, terms, strict=True))
    parts = {
        "redundant": np.minimum(of_a.clipped, of_b.clipped),
        "unique_a": np.maximum((of_a - of_b).signed, 0.0),
        "unique_b": np.maximum((of_b - of_a).signed, 0.0),
        "synergy": np.array((of_both - max(of_b, of_a, key=lambda term: term.value)).clipped),
    }
    return pd.DataFrame(parts.values(), pd.Index(list(parts), name="part"), ["mi", "low", "high"])
