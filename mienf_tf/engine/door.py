"""The door: asks in, terms and tests out. Workers, progress and the memory of columns live here."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from mienf_tf.data import Column, Table, limits
from mienf_tf.engine import entropies, estimation, independence
from mienf_tf.engine.ask import Ask
from mienf_tf.engine.checks import leaks
from mienf_tf.engine.independence import Test
from mienf_tf.engine.inference.term import Term
from mienf_tf.engine.preprocessing.coding import identifiers_in, parts_of
from mienf_tf.engine.settings import Settings
from mienf_tf.errors import IdentifierError, InputError, TooFewRowsError
from mienf_tf.notices import Notice, listed

_Answer = TypeVar("_Answer")
# A column keeps what was worked out of it, at about 50 bytes a value, until there are so many.
_KEPT_VALUES = 20_000_000
# A test is decided once so many shuffles have matched it (Besag and Clifford, 1991).
_MATCHES = 10
# The undecided tests share this many shuffles for each test, so q-values reach its reciprocal.
_SHUFFLES_A_TEST, _FIRST_SHUFFLES, _FEWEST_SHUFFLES = 100, 99, 999
# A row's worth of shuffling costs far more through a model than through a table.
_MODEL_SHUFFLES = 20_000
# Below this p-value no more shuffles are drawn.
_OVERWHELMING = 1e-4


def information(
    table: Table, asks: Sequence[Ask], settings: Settings, *, lenient: bool = False
) -> list[Term]:
    """I(x; y | given) for each ask, in nats. Bad input is refused before any slow fit is made.

    If `lenient`, an ask about an identifier, or about too few rows, is NaN with a warning instead.
    """

    def answer(rows: Table, ask: Ask, settings: Settings, number: int) -> Term:
        return _on_rows_of(table, rows, estimation.estimate(rows, ask, settings))

    found = _answers(table, asks, range(len(asks)), settings, answer, "estimates", lenient)
    return [
        each if isinstance(each, Term) else _refused(each, ask)
        for each, ask in zip(found, asks, strict=True)
    ]


def test(
    table: Table,
    asks: Sequence[Ask],
    settings: Settings,
    *,
    permutations: int | None = None,
    lenient: bool = False,
) -> list[Test]:
    """Whether x and y are independent, given `given`, for each ask.

    With 0 `permutations` nothing is resampled. By default each of a question's many tests gets as
    many as Benjamini and Hochberg's correction needs.
    """
    is_sequential = permutations is None and settings.tolerance is not None
    done, most, undecided = 0, _FIRST_SHUFFLES, list(range(len(asks)))

    def answer(rows: Table, ask: Ask, settings: Settings, number: int) -> Test:
        if not is_sequential or ask.given:
            return independence.test(rows, ask, settings, permutations)
        count = most if ask.is_pair else min(max(most, _FEWEST_SHUFFLES), _MODEL_SHUFFLES)
        # Shared draws would make all p-values err alike.
        found = independence.test(rows, ask, settings.but(seed=settings.seed + number), count)
        if done or not found.permutations or found.p_value * found.permutations > 1:
            return found
        # No shuffle matched it. Far out a formula's tail is only rough, so its root is taken.
        beyond = math.sqrt(independence.test(rows, ask, settings.but(sieves=True), 0).p_value)
        return dataclasses.replace(found, p_value=beyond) if beyond < _OVERWHELMING else found

    found = dict[int, Test]()
    while undecided and most > 2 * done:
        answers = _answers(table, asks, undecided, settings, answer, "tests", lenient)
        for number, each in zip(undecided, answers, strict=True):
            found[number] = each if isinstance(each, Test) else Test(math.nan)
        undecided = [k for k in undecided if is_sequential and _is_undecided(found[k], asks[k])]
        share = _SHUFFLES_A_TEST * len(asks) // max(len(undecided), 1)
        done, most = most, max(share, _FEWEST_SHUFFLES)
    return list(found.values())


def entropy(table: Table, columns: Sequence[Column], settings: Settings) -> Term:
    """H(x) = Σₖ H(xₖ) − Σₖ I(xₖ; x₁, …, xₖ₋₁), in nats. A note says if it is differential."""
    rows, ask = _usable(table, Ask(columns, columns))
    parts, sample = parts_of(ask.x), rows.sampled()
    under = sample.assumptions(*[sample.own(parts, rows)] * 2)[0]
    singles, continuous = [], []
    for column in under.table.own(parts, rows):
        term, is_differential = entropies.of_column(
            column, under.groups, settings.seed, under.draws
        )
        scores, groups = estimation.on_rows_of(rows, under.table, term.scores, under.draws)
        singles.append(term.but(scores=scores, groups=groups))
        continuous += [column.name] if is_differential else []
    shared = information(rows, [Ask(parts[:k], [parts[k]]) for k in range(1, len(parts))], settings)
    total = Term.sum([*singles, *shared], [1] * len(singles) + [-1] * len(shared))
    notes, warnings = [*under.table.notes, *under.notes], [*under.table.warnings, *under.warnings]
    if continuous:
        text = (
            f"This is a differential entropy, which depends on the units of {listed(continuous)}."
        )
        notes.insert(0, Notice("differential_entropy", text))
    if under.series is not None and under.series.is_grave:
        warnings.append(under.series.notice)
    total = total.but(notes=tuple(notes), warnings=(*warnings, *total.warnings), rows=rows.rows)
    return _on_rows_of(table, rows, total)


def _is_undecided(found: Test, ask: Ask) -> bool:
    has_room = ask.is_pair or found.permutations < _MODEL_SHUFFLES
    return has_room and 0.5 < found.p_value * found.permutations <= _MATCHES


def _on_rows_of(table: Table, rows: Table, term: Term) -> Term:
    if term.groups is None or rows is table:
        return term
    scores, groups = estimation.on_rows_of(table, rows, term.scores, term.groups)
    return term.but(scores=scores, groups=groups)


def _answers(
    table: Table,
    asks: Sequence[Ask],
    todo: Sequence[int],
    settings: Settings,
    answer: Callable[[Table, Ask, Settings, int], _Answer],
    what: str,
    lenient: bool,
) -> list[_Answer | InputError]:
    """The first columns stay in memory, since they are in the most asks. Others are forgotten."""
    kept, room = set[Column](), _KEPT_VALUES // max(table.rows, 1)
    unasked = {*table["table"]} if lenient else set()

    def one(number: int) -> _Answer | InputError:
        ask = asks[number]
        try:
            if lenient:
                _require_measurements(
                    [s[0] for s in (ask.x, ask.y) if len(s) == 1 and s[0] in unasked]
                )
            rows, own = _usable(table, ask)
            return answer(rows, own, settings if len(asks) == 1 else settings.alone, number)
        except (IdentifierError, TooFewRowsError) as error:
            if not lenient:
                raise
            return error
        finally:
            for column in (*ask.y, *ask.given, *ask.x) if len(asks) > 1 else ():
                if len(kept) < room:
                    kept.add(column)
                elif column not in kept:
                    table.forget(column)

    if len(asks) == 1:
        with settings.progress:
            found = [one(0)]
    else:
        for number in () if lenient or settings.tolerance is not None else todo:
            _usable(table, asks[number])
        found = settings.each(one, todo, what)
    return found


def _usable(table: Table, ask: Ask) -> tuple[Table, Ask]:
    """The rows in which its columns are known, and the ask on those. Or else a refusal."""
    rows = table.complete(*ask)
    rows.require_rows()
    ask = ask.on(rows, table)
    sample = ask.on(rows.sampled(ask.width), rows)
    for side in sample.sides.values():
        named = identifiers_in(side)
        if named and all(part in named or part.levels < 2 for part in parts_of(side)):
            raise _naming(named)
    large = [
        [c for c in side if c.is_label and c.levels > limits.MAX_CLASSES + 1] for side in sample[:2]
    ]
    large = [[c for c in side if not c.names_its_rows] for side in large]
    if all(large):
        raise IdentifierError(
            f"Both {large[0][0].name!r} and {large[1][0].name!r} have over {limits.MAX_CLASSES:,} "
            "classes, and only one side may. Merge the rare ones."
        )
    return rows, ask


def _require_measurements(columns: Sequence[Column]) -> None:
    """Of columns that only came along in a table, unlike a target, which the user chose."""
    if named := [c for c in columns if c.names_its_rows or c.names_its_subjects]:
        raise _naming(named)


def _naming(columns: Sequence[Column]) -> IdentifierError:
    return IdentifierError(
        f"Nearly every row of {listed([column.name for column in columns])} has a value of its "
        "own, like an identifier, so no dependence can be measured. Choose another column."
    )


def _refused(error: InputError, ask: Ask) -> Term:
    if not isinstance(error, IdentifierError):
        return Term.refused(Notice("too_few_rows", str(error)))
    named = [column for column in ask.x if column.names_its_rows or column.names_its_subjects]
    return Term.refused(Notice("identifier", str(error)), *leaks.about(named, parts_of(ask.y)))
