"""`compare` and `decompose`: differences of estimates against one target."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mienf_tf.data.sample import Discrete
from mienf_tf.errors import InputError
from mienf_tf.inference.combinations import Ranged, ranged
from mienf_tf.tables.batch import Batch, warn_of_doubts
from mienf_tf.tables.estimates import Answer, Estimates, as_columns
from mienf_tf.tables.sources import Source


def _codes(answers: list[Answer]) -> pd.Series:
    return pd.Series([" ".join(notice.code for notice in each.warnings) for each in answers])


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
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError('Pass the candidates by name, as in compare({"old": a, "new": b}, y).')
    # A candidate may be called "y" too.
    names = [f"{name} " if name in ("y", "given") else str(name) for name in candidates]
    rest = {"y": y} | ({} if given is None else {"given": given})
    sides = as_columns(dict(zip(names, candidates.values(), strict=True)) | rest, discrete)
    named = {name: sides[side] for name, side in zip(candidates, names, strict=True)}
    return comparison_of(named, sides["y"], sides.get("given"), batch)


def comparison_of(
    candidates: Mapping[Any, Source], y: Source, given: Source | None, batch: Batch
) -> pd.DataFrame:
    rest = [y] if given is None else [y, given]
    estimates = Estimates([*candidates.values(), *rest], batch)
    answers = estimates.run([[[side] for side in (x, *rest)] for x in candidates.values()])
    rows = [
        (
            *ranged(answer.term).clipped(),
            *estimates.combined([answer, answers[0]], [bool(k), -bool(k)]),
        )
        for k, answer in enumerate(answers)
    ]
    fields = ["mi", "low", "high", "difference", "difference_low", "difference_high"]
    found = pd.DataFrame(rows, columns=fields).assign(warnings=_codes(answers))
    warn_of_doubts(found.warnings, lambda k: str(list(candidates)[k]))
    return found.set_axis(pd.Index(list(candidates), name="name", tupleize_cols=False))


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
    sides = as_columns({"a": a, "b": b, "y": y}, discrete)
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    estimates, sources = Estimates(list(sides.values()), batch), ("a", "b", "ab")
    answers = estimates.run([[[sides[name] for name in names], [sides["y"]]] for names in sources])
    warn_of_doubts(_codes(answers), ("a", "b", "a and b").__getitem__)
    of_a, of_b = (ranged(answer.term) for answer in answers[:2])
    a_leads = of_a.value > of_b.value
    parts = {
        "redundant": Ranged(*map(min, of_a, of_b)).clipped(),
        "unique_a": estimates.combined(answers, [1, -1, 0]).positive_part(),
        "unique_b": estimates.combined(answers, [-1, 1, 0]).positive_part(),
        "synergy": estimates.combined(answers, [-int(a_leads), a_leads - 1, 1]).clipped(),
    }
    return pd.DataFrame(parts.values(), pd.Index(list(parts), name="part"), ["mi", "low", "high"])
