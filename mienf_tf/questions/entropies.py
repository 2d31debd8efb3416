"""`entropy`, `total_correlation` and `o_information`, by the chain rule."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mienf_tf import engine
from mienf_tf.data import Column, Table, limits, read
from mienf_tf.engine import Ask, Settings, Term, information
from mienf_tf.errors import InputError
from mienf_tf.options import Discrete, Verdicts
from mienf_tf.output.measure import Measure
from mienf_tf.questions import doubts


def _chain(columns: Sequence[Column]) -> list[Ask]:
    """TC = Σₖ I(Xₖ; X₁, …, Xₖ₋₁)."""
    return [Ask(columns[:k], [columns[k]]) for k in range(1, len(columns))]


def _counted(table: Table, columns: Sequence[Column], fewest: int) -> list[Column]:
    if not fewest <= len(columns) <= limits.WIDE_COLUMNS:
        raise InputError(
            f"Expected {fewest} to {limits.WIDE_COLUMNS} columns, not {len(columns):,}."
        )
    table.require_rows()
    doubts.warn_of_cells(table)
    return list(columns)


def _measure(name: str, term: Term, *, is_signed: bool) -> Measure:
    value, low, high = term.signed if is_signed else term.clipped
    remarks: dict[str, Any] = {"warnings": list(term.warnings), "notes": list(term.notes)}
    return Measure(name=name, value=value, interval=(low, high), **remarks)


def total_correlation(
    table: Any,
    *,
    effort: str = "normal",
    discrete: str | Verdicts = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> Measure:
    """How far a table's columns are from independent, in nats: Σ H(Xₖ) − H(X) (Watanabe, 1960).

    It takes one estimate for each column but the first. The options are those of `rank_features`.

    Examples:
        >>> a, b = np.random.default_rng(0).integers(2, size=(2, 2000))
        >>> round(float(total_correlation(np.c_[a, b, a ^ b])), 1)
        0.7
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    rows = read(
        {"table": table},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    ).common()
    terms = information(rows, _chain(_counted(rows, rows["table"], 1)), settings)
    return _measure("Total correlation", Term.sum(terms, np.ones(len(terms))), is_signed=False)


def o_information(
    table: Any,
    *,
    effort: str = "normal",
    discrete: str | Verdicts = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> Measure:
    """Positive if three or more columns are mostly redundant, and negative if synergistic.

    It is 2 TC − Σₖ I(Xₖ; all others), in nats, where TC is the total correlation (Rosas, Mediano,
    Gastpar and Jensen, 2019). The options are those of `rank_features`.

    Examples:
        >>> a, b = np.random.default_rng(0).integers(2, size=(2, 2000))
        >>> round(float(o_information(np.c_[a, b, a ^ b])), 1)
        -0.7
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    rows = read(
        {"table": table},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    ).common()
    each = _counted(rows, rows["table"], 3)
    # The last column against all others is already the chain's last term.
    rest = [Ask(each[:k] + each[k + 1 :], [each[k]]) for k in range(len(each) - 1)]
    factors = [2.0] * (len(each) - 2) + [1.0] + [-1.0] * len(rest)
    found = Term.sum(information(rows, [*_chain(each), *rest], settings), factors)
    return _measure("O-information", found, is_signed=True)


def entropy(
    x: Any,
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
) -> Measure:
    """H(x), or H(x | given), in nats: Σ H(xₖ) − TC(x) − I(x; given) over the columns of x.

    Labels and counts have Shannon's entropy. If any column is continuous, the result
    `is_differential`: it depends on that column's unit, and may be negative. The options are those
    of `estimate_mi`.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> round(float(entropy(rng.choice(["heads", "tails"], 2000))), 2)
        0.69
        >>> round(float(entropy(rng.normal(size=2000))), 1)
        1.4
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    table = read(
        {"x": x, "given": given},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    ).common()
    each = _counted(table, [part for column in table["x"] for part in column.parts], 1)
    found = engine.entropy(table, each, settings)
    is_signed = any(note.code == "differential_entropy" for note in found.notes)
    if not table["given"]:
        return _measure("Entropy", found, is_signed=is_signed)
    (known,) = information(table, [Ask(table["given"], each)], settings)
    return _measure(
        "Conditional entropy", (found - known).but(notes=found.notes), is_signed=is_signed
    )
