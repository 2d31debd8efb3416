"""`entropy`, `total_correlation` and `o_information`, by the chain rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mienf_tf.data import limits
from mienf_tf.data.sample import Discrete
from mienf_tf.data.side import Overrule
from mienf_tf.errors import InputError
from mienf_tf.inference import entropy as entropies
from mienf_tf.notices import Notice, listed
from mienf_tf.prediction import marginal
from mienf_tf.results.measure import Measure
from mienf_tf.tables.batch import Batch
from mienf_tf.tables.estimates import Answer, Estimates, Question, as_columns
from mienf_tf.tables.frame import Frame
from mienf_tf.tables.sources import Source, Sources

# Values that were never seen are worth a warning past so many nats.
_NOTABLE = 0.1


def _chain(columns: Sequence[Source]) -> list[Question]:
    """TC = Σₖ I(Xₖ; X₁, …, Xₖ₋₁)."""
    return [[columns[:k], [columns[k]]] for k in range(1, len(columns))]


def _measure(
    name: str, estimates: Estimates, answers: list[Answer], factors: list[float], *, is_signed: bool
) -> Measure:
    found = estimates.combined(answers, factors)
    found = found if is_signed else found.clipped()
    doubts = {notice.code: notice for answer in answers for notice in answer.warnings}
    return Measure(
        name=name, value=found.value, interval=(found.low, found.high), warnings=[*doubts.values()]
    )


def _each(columns: Sources, fewest: int) -> list[Source]:
    if not fewest <= len(columns.names) <= limits.WIDE_COLUMNS:
        raise InputError(
            f"Expected {fewest} to {limits.WIDE_COLUMNS} columns, not {len(columns.names):,}."
        )
    return [columns.chosen(place) for place in range(len(columns.names))]


def total_correlation(
    table: Any,
    *,
    effort: str = "normal",
    discrete: str | Overrule = "auto",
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
    each = _each(Sources(table, discrete), 1)
    estimates = Estimates(
        each, Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    )
    estimates.sample([each[:1], each[:1]])
    answers = estimates.run(_chain(each))
    return _measure("Total correlation", estimates, answers, [1.0] * len(answers), is_signed=False)


def o_information(
    table: Any,
    *,
    effort: str = "normal",
    discrete: str | Overrule = "auto",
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
    each = _each(Sources(table, discrete), 3)
    estimates = Estimates(
        each, Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    )
    # The last column against all others is already the chain's last term.
    rest = [[each[:k] + each[k + 1 :], [each[k]]] for k in range(len(each) - 1)]
    factors = [2.0] * (len(each) - 2) + [1.0] + [-1.0] * len(rest)
    return _measure(
        "O-information", estimates, estimates.run([*_chain(each), *rest]), factors, is_signed=True
    )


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
    sides = as_columns({"x": x} | ({} if given is None else {"given": given}), discrete)
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    estimates = Estimates(list(sides.values()), batch)
    each = _each(Sources(sides["x"].frame, sides["x"].verdicts), 1)
    sample = estimates.sample([each, each])
    questions = _chain(each) + ([[[sides["given"]], each]] if "given" in sides else [])
    frame = Frame((each, each), batch.on_complete_rows(list(sides.values())))
    singles, continuous = zip(*(_of_column(column, frame, seed) for column in each), strict=True)
    answers = [*singles, *estimates.run(questions)]
    names = [column.name for column, is_so in zip(each, continuous, strict=True) if is_so]
    found = _measure(
        "Conditional entropy" if "given" in sides else "Entropy",
        estimates,
        answers,
        [1.0] * len(each) + [-1.0] * len(questions),
        is_signed=bool(names),
    )
    found.notes.extend(note for note in sample.notes if note.code.endswith(("_rows", "_gaps")))
    if not names:
        return found
    text = f"This is a differential entropy, which depends on the units of {listed(names)}."
    found.notes.insert(0, Notice("differential_entropy", text))
    return found


def _of_column(column: Source, frame: Frame, seed: int) -> tuple[Answer, bool]:
    """Its entropy, and whether that is differential."""
    (values,), said = column.columns(frame.rows), column.verdicts.get(0)
    doubts, unobserved = list(frame.warnings), entropies.unobserved(values)
    # Counts that are spread thinly are better read through a density of their dequantised values.
    is_thin = not values.has_few_values and unobserved > _NOTABLE / 10
    if values.is_discrete and not is_thin and (said is not False or values.levels < 3):
        if unobserved > _NOTABLE:
            text = (
                f"Many values of {column.name!r} came only once, so its entropy is probably higher."
            )
            doubts.append(Notice("coarse_fit", text))
        found = entropies.of_counts([values], frame.population)
        return Answer(found.among(frame.rows, len(column.matrix)), doubts), False
    found = marginal.of_density(values, frame.population, seed)
    if not math.isfinite(found.stderr):
        raise InputError(f"No density could be fitted to {column.name!r}. Is it discrete?")
    present = values.distinct[values.has_gaps :]
    is_tied = values.levels < len(frame.rows) and np.diff(present).min() == 1
    is_count = is_tied and said is not False and not np.any(present % 1)
    return Answer(found.among(frame.rows, len(column.matrix)), doubts), not is_count
