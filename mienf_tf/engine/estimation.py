"""One ask: a search under each assumption about the rows, and an interval that covers them all."""

from __future__ import annotations

import gc
import math
from collections.abc import Sequence

import numpy as np

from mienf_tf.data import Assumption, Groups, Table
from mienf_tf.engine import findings
from mienf_tf.engine.ask import Ask
from mienf_tf.engine.checks import leaks
from mienf_tf.engine.families import named, smoothed_table
from mienf_tf.engine.families import table as families
from mienf_tf.engine.inference.term import Term
from mienf_tf.engine.prediction.exact import UNBOUNDED
from mienf_tf.engine.prediction.folds import Folds
from mienf_tf.engine.preprocessing.coding import identifiers_in
from mienf_tf.engine.search.candidate import Family
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.search.preprocessor import Preprocessor
from mienf_tf.engine.search.queue import Search
from mienf_tf.engine.settings import Settings
from mienf_tf.errors import TooFewRowsError
from mienf_tf.notices import Notice
from mienf_tf.options import EFFORTS

# Two estimates closer than this, in nats, tell one story however narrow their intervals.
_SAME_STORY = 0.03
# An exact relation shows as at least so many nats, even in a few dozen rows.
_STRONG = 0.5
# A search of more values may leave hundreds of megabytes behind.
_MANY_VALUES = 250_000
# A second estimate may end so many seconds past a time limit.
_GRACE = 1.0


def dealt(table: Table, ask: Ask, groups: Groups, settings: Settings) -> CrossValidation:
    """On folds that keep the `groups` whole."""
    folds = Folds(groups.folds(settings.seed), groups, settings)
    return CrossValidation(folds.fold, groups, settings, Preprocessor(table, ask, folds))


def every_family(settings: Settings) -> list[Family]:
    return [*(families.CLOSED_FORMS if settings.tolerance is not None else ()), *families.FAMILIES]


def estimate(table: Table, ask: Ask, settings: Settings) -> Term:
    """Of columns that are known in every row. The term's scores are of this table's rows."""
    sample = table.sampled(ask.width, settings.clock.limit)
    if sample is not table and ask.is_pair and settings.tolerance is not None:
        # A table of counts can read any number of rows, and a rare event needs them all.
        found = _of_rows(table, table, ask, settings, [smoothed_table.closed_form])
        if found is not None:
            return found
    found = _of_rows(table, sample, ask, settings, every_family(settings))
    assert found is not None
    if settings.tolerance is None and sample.rows * ask.width > _MANY_VALUES:
        gc.collect()  # candidates refer to each other, and beside TensorFlow it seldom runs unasked
    return found


def _of_rows(
    table: Table, sample: Table, asked: Ask, settings: Settings, tried: Sequence[Family]
) -> Term | None:
    """None if the families that are `tried` hold no model, and no closed form will do."""
    ask = asked.on(sample, table)
    first, *others = sample.assumptions(*ask[:3])
    if any(warning.code == "scaled_counts" for warning in first.warnings) and settings.tolerance:
        settings = settings.but(tolerance=math.inf)  # a finer fit would only see their total
    search = _searched(first, ask.on(first.table, sample), settings, tried)
    if search.closed_form is None and all(family in families.CLOSED_FORMS for family in tried):
        return None
    whole = (table, asked) if sample is not table or table.stream else None
    term = findings.of_search(search, first.draws, whole)
    if _is_unbounded(search, term):
        changes = {"value": math.inf, "below": math.inf, "above": math.inf, "stderr": math.inf}
        term = term.but(**changes, at_least=term.interval[0], warnings=(UNBOUNDED,))
    else:
        for other in others:
            term = _covering(term, _again(search, other, ask.on(other.table, sample)), first, other)
    return _on_table(term, table, first, search.cv)


def _searched(under: Assumption, ask: Ask, settings: Settings, tried: Sequence[Family]) -> Search:
    cv = dealt(under.table, ask, under.groups, settings)
    if settings.tolerance is None:
        if settings.checkpoint_dir is not None and settings.checkpoints is None:
            settings = settings.with_checkpoints([*cv.preprocessor.codings.values()], under.groups)
        if cv.preprocessor.is_unbounded:  # no model is right, so a quick one will do
            settings = settings.but(effort=EFFORTS["fast"])
        cv = CrossValidation(cv.fold, cv.groups, settings, cv.preprocessor)
        named.require_suitable_base(cv)
    return Search(cv, tried).run()


def _is_unbounded(search: Search, term: Term) -> bool:
    is_search = search.cv.settings.tolerance == math.inf  # which compares finite scores
    is_weak = search.closed_form is not None and term.value < _STRONG
    return not (is_search or is_weak) and search.cv.preprocessor.is_unbounded


def _again(search: Search, under: Assumption, ask: Ask) -> Term | None:
    """The estimate under another assumption, or None if that leaves too few rows or seconds."""
    settings = search.cv.settings.but(keeps="number")
    if not settings.clock.allows(search.work - _GRACE):
        return None
    if settings.checkpoints:
        settings = settings.but(checkpoints=settings.checkpoints.under("grouped"))
    won = search.family_of(search.closed_form or search.best)
    if under.groups.draws > search.cv.draws and settings.all_is_ours:
        # Rows that are held out singly can show what no model of the others could learn.
        settings = settings.but(effort=EFFORTS["fast"]).for_many
        if ask.given:  # or each repeated value would be a class, with a regression of its own
            settings = settings.but(tolerance=math.inf)
        tried = every_family(settings)
    elif search.closed_form is not None:
        settings, tried = (
            settings.but(tolerance=math.inf),
            families.CLOSED_FORMS[families.CLOSED_FORMS.index(won) :],
        )
    else:  # the plain families stand by for the case that the winner only learnt groups by heart
        tried = list(dict.fromkeys([won, *families.PLAIN]))
    try:
        return findings.of_search(_searched(under, ask, settings, tried), under.groups, None)
    except TooFewRowsError:
        return None


def _covering(term: Term, other: Term | None, first: Assumption, under: Assumption) -> Term:
    """With an interval that allows for the estimate `under` another assumption."""
    doubt, (low, high) = under.doubt, term.interval
    assert doubt is not None
    if other is None:
        return term.reaching(0.0).but(warnings=(doubt.notice, *term.warnings))
    if under.groups.draws > first.groups.draws and other.mi < term.mi:
        return term  # more draws cannot show less, so a quicker family has only found less
    is_apart = not low <= other.mi <= high and abs(term.mi - other.mi) > _SAME_STORY
    term = term.reaching(*other.interval) if is_apart else term.reaching(other.mi, other.mi)
    if doubt.is_grave:  # a few long swings can line up by chance, in any block too
        term = term.reaching(0.0)
    if term.lower_bound and other.lower_bound is not None:
        least = min(term.lower_bound, other.lower_bound)
        term = term.but(lower_bound=least, at_least=min(term.at_least, least))
    if not (is_apart or doubt.is_grave):
        is_noted = any(note.code == doubt.code for note in first.notes)
        return term if is_noted else term.but(notes=(*term.notes, Notice(doubt.code, doubt.seen)))
    text = (
        f"{doubt.seen} The estimate is {term.mi:.3f} nats, and {other.mi:.3f} if they are held out "
        f"{doubt.held}. The interval covers both. {doubt.advice}"
    )
    return term.but(warnings=(Notice(doubt.code, text), *term.warnings))


def remarks(under: Assumption, ask: Ask, useful: Ask) -> tuple[list[Notice], list[Notice]]:
    """The notes and the warnings about an ask's rows and columns, whatever is made of them."""
    table, warnings = under.table, [*under.table.warnings, *under.warnings]
    if (width := len(useful.x) + len(useful.y)) >= table.rows:
        text = (
            f"There are more columns ({width:,}) than rows ({table.rows:,}), so most "
            "dependence cannot be seen. Collect more rows, or pass fewer columns."
        )
        warnings.append(Notice("too_few_rows", text))
    warnings += leaks.about(identifiers_in(ask.x), useful.y)
    warnings += leaks.about(identifiers_in(ask.y), useful.x)
    of_cells = [note for side in ask for column in side for note in column.notes]
    return [*of_cells, *table.notes, *under.notes], warnings


def _on_table(term: Term, table: Table, under: Assumption, cv: CrossValidation) -> Term:
    notes, warnings = remarks(under, cv.preprocessor.ask, cv.preprocessor.columns)
    scores, groups = np.zeros(0), None
    if cv.settings.keeps != "number":
        scores, groups = on_rows_of(table, under.table, term.scores, under.draws)
    return term.but(
        scores=scores,
        groups=groups,
        rows=table.rows,
        warnings=tuple(dict.fromkeys([*warnings, *term.warnings])),
        notes=tuple(dict.fromkeys([*notes, *term.notes])),
    )


def on_rows_of(
    table: Table, part: Table, scores: np.ndarray, groups: Groups
) -> tuple[np.ndarray, Groups]:
    """Scores and groups of a `part` of a table, on all its rows. Each copy has its own weight."""
    if part is table:
        return scores, groups
    whole = Groups(part.spread(groups.labels, table, 0)).weighted(table.weights)
    return part.spread(scores, table), Groups(
        whole.labels, table.rows / groups.draws, weights=whole.weights
    )
