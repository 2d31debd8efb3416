"""From a finished search to its `Term`."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from typing import Any

import numpy as np

from mienf_tf.clock import CUT_SHORT, OutOfTimeError
from mienf_tf.data import Column, Groups, Table, limits
from mienf_tf.engine import entropies, plot_rows
from mienf_tf.engine.ask import Ask
from mienf_tf.engine.checks import (
    confounding,
    divergence,
    learning,
    misfit,
    model_free,
    overfitting,
    reconstruction,
    sparse_table,
    thin_data,
    training,
)
from mienf_tf.engine.checks.evidence import Evidence
from mienf_tf.engine.families import named, over_rows, residuals
from mienf_tf.engine.inference import means
from mienf_tf.engine.inference.counts import Counts
from mienf_tf.engine.inference.interval import Encoding, shrunk
from mienf_tf.engine.inference.lower_bound import lower_bound
from mienf_tf.engine.inference.term import Term, Winner
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.derived import own_columns
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.candidate import Candidate, ClosedForm, unknown_shortfall
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.search.queue import Search
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice, Trial
from mienf_tf.options import Stream
from mienf_tf.scorers.scorer import Blueprint

CHECKS = [each.check for each in (training, overfitting, learning, thin_data, misfit)]
# In rows.
_SMALL_STRATUM = 20
# A density that fails its test of fit may still lack this share of what the search looked for.
_MISFIT_SHARE = 0.3
_CURVE_SECONDS = 5.0
_AT_LEAST = Notice(
    "at_least",
    "These rows and models cannot show all the MI that there may be, so the interval has no "
    'upper end. Read the number as "at least". More rows, or fewer columns, would close it.',
)


def of_search(search: Search, draws: Groups, whole: tuple[Table, Ask] | None) -> Term:
    """`draws` are the independent groups. If the rows are a sample, `whole` has all of them."""
    if search.closed_form is not None:
        term = _of_closed_form(search.closed_form, draws)
        if search.cv.settings.tolerance != math.inf:  # it may have missed that much
            missed = search.closed_form.headroom()
            term = term.but(
                above=max(term.above, missed if math.isinf(missed) else min(missed, term.mi))
            )
    else:
        term = _within_strata(_of_model(search, draws, whole), search.cv, draws)
    if search.cv.settings.tolerance != math.inf:
        term = confounding.allowed_for(term, search.cv)
    if search.cv.preprocessor.lacks_rows:
        term = term.but(above=math.inf)
    is_open = math.isinf(term.above)
    if search.cv.settings.clock.ran_out or CUT_SHORT in search.cv.preprocessor.table.warnings:
        term = term.but(above=math.inf)
    term = _within_counts(term, search.cv, draws)
    is_open &= math.isinf(term.above)
    return term.but(warnings=(*term.warnings, _AT_LEAST)) if is_open else term


def _of_closed_form(found: ClosedForm, draws: Groups) -> Term:
    term, theory = found.estimate(draws), found.theory
    doubts = (
        learning.about(term)
        if theory.learns
        else overfitting.of_estimate(term, smooths=theory.smooths)
    )
    return term.but(warnings=(*term.warnings, *doubts))


def _within_strata(term: Term, cv: CrossValidation, draws: Groups) -> Term:
    """A model must guess a small stratum's level from its other rows, and what it misses of that is
    in both sides. Centring in the stratum has no such bias, so it caps the estimate.
    """
    x, y, given, _ = cv.preprocessor.columns
    strata = cv.preprocessor.predictor.given(given, [*x, *y]).strata if given else np.zeros(1)
    if len(np.unique(strata)) * _SMALL_STRATUM < cv.rows or not given:
        return term
    for centred in residuals.closed_form(cv):
        found = centred.estimate(draws)
        if (most := found.value + max(centred.headroom() - found.stderr, 0.0)) < term.value:
            return term.but(value=most).reaching(found.interval[0], found.interval[1])
    return term


def _within_counts(term: Term, cv: CrossValidation, draws: Groups) -> Term:
    """What the counts of discrete sides say, whatever the model: more in a sparse table, and never
    more than an entropy.
    """
    x, y, given, _ = map(own_columns, cv.preprocessor.columns)
    is_table = not given and x != y and entropies.are_discrete(y) and entropies.are_discrete(x)
    if is_table and cv.settings.all_is_ours and (counts := Counts.of(x, y, draws)):
        term = counts.updated(term)
        term = term.but(warnings=(*term.warnings, *sparse_table.of_estimate(counts, term)))
    if term.lower_bound:
        term = term.but(value=max(term.value, term.lower_bound))
    for side in (x, y):
        term = entropies.capped(term, side, draws)
    changes: dict[str, Any] = {}
    if entropies.are_discrete(y):
        table, column = cv.preprocessor.table, functools.partial(Column.combined, y)
        changes["entropy_of_y"] = table.cached(
            ("entropy", *y), lambda: entropies.surprises(column(), draws).estimate(draws).value
        )
    if term.lower_bound:
        changes["lower_bound"] = changes["at_least"] = min(term.lower_bound, term.mi)
    return term.but(**changes) if changes else term


def _of_model(search: Search, draws: Groups, whole: tuple[Table, Ask] | None) -> Term:
    if search.leader is None:
        raise InputError("No model could be fitted: the columns are degenerate in these rows.")
    winner = _finished(search, whole is None)
    while _broke_down(winner) and len(search.tried) > 1:
        winner = _finished(search.without_leader(), whole is None)
    if _overflowed(winner):
        raise InputError("The fit overflowed. Look for extreme outliers, or take logarithms.")
    cv, of_sample = winner.cv, _pointwise(winner)
    # Other rows of the sample's own groups are no new ones. And the gap says nothing of rows that
    # were set aside to train an encoder.
    is_plain = (
        draws.weights is None and cv.fold.min() >= 0 and (draws.serial or draws.design_effect == 1)
    )
    is_plain &= winner.remainder is None  # which is of the sample's own held-out rows
    is_plain &= cv.preprocessor.table.labels is None and cv.preprocessor.table.weights is None
    of_all, population = None, None
    if whole is not None and (is_plain or cv.settings.keeps == "model"):
        of_all = _of_all_rows(winner, *whole)
    if of_all is not None and is_plain:
        was_seen = np.count_nonzero(cv.training(Split(0))) / np.count_nonzero(~np.isnan(of_all))
        population = means.of_stream(of_all - was_seen * winner.gap)
        if draws.serial:  # its memory may outlast a run of the stream
            population = max(
                population,
                means.mean(of_sample, draws)._replace(value=population.value),
                key=lambda m: m.error,
            )
    evidence = _evidence(search, winner, draws, population)
    term = evidence.estimate
    # A base or a flow that the user named is to be judged by itself.
    for other in evidence.model_free if cv.settings.all_is_ours else ():
        term = other.raised(term)
    term = term.but(
        scores=of_sample,
        lower_bound=_lower_bound(winner, draws, len(search.tried)) if cv.given is None else None,
        warnings=tuple(warning for check in CHECKS for warning in check(evidence)),
        notes=tuple(cv.preprocessor.notes),
    )
    if cv.settings.keeps != "model":
        return term
    pmi = cv.preprocessor.table.spread(of_sample) if of_all is None else of_all
    return term.but(winner=_described(evidence, pmi, of_sample))


def _with_learning_curve(winner: Candidate, encoding: Encoding) -> Encoding:
    """A slow learner is fitted again on a quarter of the rows. As much is left as the midpoint of
    its gap has risen since: see `Encoding.of_curve`.
    """
    is_due = winner.learns_slowly and not encoding.at_its_limit  # which is read as "at least"
    if not (is_due and winner.cv.settings.clock.allows(_CURVE_SECONDS)):
        return encoding
    try:
        for fold in range(limits.FOLDS):
            winner.fit(fold, winner.halvings + 2)
    except np.linalg.LinAlgError:  # so few rows are left that nothing can be fitted
        return encoding
    early = winner.scores(winner.halvings + 2)
    held_out, training = (
        means.mean(each, winner.cv.groups).value for each in (early.held_out, early.training)
    )
    rise = winner.held_out + winner.gap / 2 - (held_out + max(training, held_out)) / 2
    # Training stops where bias and variance balance. A larger rise shows only a failed quarter.
    rise = float(np.clip(rise, 0.0, 2 * winner.gap))
    return dataclasses.replace(encoding, correction=shrunk(rise, winner.held_out))


def _evidence(
    search: Search, winner: Candidate, draws: Groups, population: means.Mean | None
) -> Evidence:
    encoding = _with_learning_curve(winner, winner.encoding(winner))
    if (
        not winner.has_marginals
        and winner.cv.given is None
        and not winner.remainder
        and comparison.bound(winner).is_saturated
    ):
        encoding = dataclasses.replace(encoding, at_its_limit=True)
    is_density = winner.has_marginals and not winner.learns
    suspect = is_density and (winner.smooths or not winner.passes_test_of_fit)
    if suspect and not (winner.smooths or winner.remainder):
        lacked = min(unknown_shortfall(winner), max(winner.held_out, 0.0)) * _MISFIT_SHARE
        encoding = dataclasses.replace(encoding, ceiling=max(encoding.ceiling, lacked))
    return Evidence(
        search,
        winner,
        winner.estimate(draws, encoding, population),
        encoding,
        reconstruction.unrestored(winner),
        divergence.measure(winner, suspect=suspect),
        list(model_free.of(search.cv)),
    )


def _described(evidence: Evidence, pmi: np.ndarray, of_sample: np.ndarray) -> Winner:
    search, winner = evidence.search, evidence.winner
    tried = dict.fromkeys([*search.tried, winner])
    return Winner(
        winner.base,
        winner.flow,
        [Trial(each.base, each.flow, comparison.score(each), each is winner) for each in tried],
        search.skipped,
        evidence.misfit.misfit,
        evidence.unrestored,
        pmi,
        functools.partial(_assembled, _blueprint(winner)),
        plot_rows.pick(winner, of_sample),
    )


def _overflowed(winner: Candidate) -> bool:
    return not all(np.isfinite(fit.pmi[fit.rows]).all() for fit in winner.fitted())


def _broke_down(winner: Candidate) -> bool:
    """It may have won on one fold, and then have overflowed or diverged on another."""
    if _overflowed(winner):
        return True
    means = [fit.pmi[fit.held_out].mean() for fit in winner.fitted()]
    return bool(means[0] > 0 and min(means) < np.log(winner.cv.independent_share) / 2)


def _finished(search: Search, is_whole: bool) -> Candidate:
    """The winner, on as many folds as it is worth and as there is time for."""
    clock, winner = search.cv.settings.clock, search.best
    with contextlib.suppress(OutOfTimeError):
        clock.may_interrupt = True
        for finish in (named.completed, over_rows.deflated):
            finished = finish(winner)
            finished.grow(finished.halvings)
            winner = finished
            # Only over all folds does the noise of the gap cancel, as many rows need it to.
            for fold in range(winner.folds if is_whole else limits.FOLDS):
                winner.fit(fold)
    clock.may_interrupt = False
    return winner


def _lower_bound(winner: Candidate, groups: Groups, rivals: int) -> float:
    terms = np.full(winner.cv.rows, np.nan)
    for fold in range(min(winner.folds, len(winner.fitted()))):
        found = comparison.bound(winner, fold)
        terms[found.rows] = found.terms
    # Rows are paired within a fold, so with few groups InfoNCE bounds I(X; Y | group), which may
    # be the larger. The PMI takes its marginals from the other groups, and must agree.
    both = (
        [terms, winner.scores().held_out]
        if groups.declared and groups.design_effect > 1
        else [terms]
    )
    return min(lower_bound(scores, groups, rivals) for scores in both)


def _scored(winner: Candidate, raw: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """The PMI of raw rows of x, y and maybe `given`, under the first fold's model."""
    cv = winner.cv
    read = cv.features_of(dict(zip(cv.preprocessor.ask.sides, raw, strict=True)), rng)
    return winner.whole().score(read["x"], read["y"], read.get("given"), cv.independent_share).pmi


def _pointwise(winner: Candidate) -> np.ndarray:
    """Of the rows that were searched, held out where they have been."""
    cv, pmi = winner.cv, winner.scores().pmi
    if (gaps := np.isnan(pmi)).any():
        raw = [
            np.column_stack([c.values[gaps] for c in s])
            for s in cv.preprocessor.asked.sides.values()
        ]
        pmi[gaps] = _scored(winner, raw, cv.rng(Stream.TIES))
    return pmi


def _of_all_rows(winner: Candidate, table: Table, ask: Ask) -> np.ndarray:
    """On the rows of the input."""
    winner.cv.settings.clock.show("Reading all rows")
    rng, found = winner.cv.rng(Stream.TIES), []
    for raw, usable in table.pieces(*ask.sides.values()):
        found.append(np.full(len(usable), np.nan))
        if usable.any():
            found[-1][usable] = _scored(winner, [rows[usable] for rows in raw], rng)
    pmi = np.concatenate([np.zeros(0), *found])
    if np.count_nonzero(~np.isnan(pmi)) <= winner.cv.rows:
        raise InputError("The data was shorter when read again. It must be readable twice.")
    return pmi if table.stream else table.spread(pmi)


def _blueprint(winner: Candidate) -> Blueprint:
    """The winner's first fold, as a model of the user's raw rows."""
    cv, codings = winner.cv, winner.cv.preprocessor.codings
    return Blueprint(
        winner.whole().behind([side.from_raw for side in cv.sides]),
        cv.given.from_raw if cv.given else None,
        cv.independent_share,
        {role: coding.shape for role, coding in codings.items()},
        {role: coding.schema for role, coding in codings.items()},
    )


def _assembled(blueprint: Blueprint) -> Any:
    from mienf_tf.model import assembly  # it imports TensorFlow

    return assembly.model_of(blueprint)
