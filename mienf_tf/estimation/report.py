"""From a finished search to a `Result`."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

from mienf_tf.checks import (
    divergence,
    leaks,
    learning,
    misfit,
    model_free,
    overfitting,
    reconstruction,
    sparse_table,
    thin_data,
    training,
)
from mienf_tf.checks.evidence import Evidence
from mienf_tf.clock import OutOfTimeError
from mienf_tf.data.column import Column
from mienf_tf.data.rows import FOLDS, Groups
from mienf_tf.data.sample import Chunk, Sample, usable_rows
from mienf_tf.errors import InputError
from mienf_tf.estimation import plot_rows
from mienf_tf.families import named, over_rows
from mienf_tf.inference import entropy, means
from mienf_tf.inference.counts import Counts
from mienf_tf.inference.lower_bound import lower_bound
from mienf_tf.results.result import Result, Trial
from mienf_tf.scorers.maps import Chain
from mienf_tf.scorers.scorer import Blueprint
from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate
from mienf_tf.search.preprocessor import Preprocessor
from mienf_tf.search.queue import Search

CHECKS = [each.check for each in (training, overfitting, learning, thin_data, misfit, leaks)]


def report(preprocessor: Preprocessor, search: Search, groups: Groups, *, brief: bool) -> Result:
    """`groups` are the independent draws. A `brief` result has no model and no plot."""
    sample, winner = preprocessor.sample, _finished(search, preprocessor.sample)
    while _broke_down(winner) and len(search.tried) > 1:
        winner = _finished(search.without_leader(), sample)
    if _overflowed(winner):
        raise InputError("The fit overflowed. Look for extreme outliers, or take logarithms.")
    of_sample, pmi = _pointwise(sample, winner)
    population = None
    # The gap says nothing of rows that were set aside to train an encoder.
    has_plain_rows = not sample.has_repeats and groups.weights is None and winner.cv.fold.min() >= 0
    if sample.source is None and has_plain_rows:
        was_seen = np.count_nonzero(winner.fit().seen) / np.count_nonzero(~np.isnan(pmi))
        population = means.of_stream(pmi - was_seen * winner.gap)
    encoding, is_conditional = winner.encoding(winner), "given" in sample.sides
    if not (winner.has_marginals or is_conditional) and comparison.bound(winner).is_saturated:
        encoding = dataclasses.replace(encoding, at_its_limit=True)
    estimate = winner.estimate(groups, encoding, population)
    is_density = winner.has_marginals and not winner.learns
    suspect = is_density and (winner.smooths or not winner.passes_test_of_fit)
    measured = divergence.measure(winner, suspect=suspect)
    unrestored = reconstruction.unrestored(winner)
    seen = list(model_free.of(search.cv))
    evidence = Evidence(
        preprocessor, search, winner, estimate, encoding, unrestored, measured, seen
    )
    warnings = [*sample.warnings, *(warning for check in CHECKS for warning in check(evidence))]
    # A base or a flow that the user named is to be judged by itself.
    for other in seen if winner.cv.settings.all_is_ours else ():
        estimate = estimate.moved_towards(other)
    discrete = {name: _discrete_columns(sample, name) for name in "xy"}
    counts = None if is_conditional else Counts.of(discrete["x"], discrete["y"], groups)
    if counts and winner.cv.settings.all_is_ours:
        estimate = counts.updated(estimate)
        warnings += sparse_table.of_estimate(counts, estimate)
    least = None if is_conditional else _lower_bound(winner, groups, len(search.tried))
    estimate = dataclasses.replace(estimate, value=max(estimate.value, least or -math.inf))
    estimate = entropy.capped(estimate, discrete.values(), groups)
    mi, (low, high) = estimate.mi, estimate.interval
    share = None
    if discrete["y"]:
        share = entropy.share_of(mi, entropy.of_counts(discrete["y"], groups).value)
    tried = dict.fromkeys([*search.tried, winner])
    return Result(
        mi=float(mi),
        stderr=estimate.stderr,
        interval=(float(low), float(high)),
        lower_bound=least and min(least, float(mi)),
        held_out=estimate.held_out,
        uncertainty_coefficient=share,
        rows=int(np.count_nonzero(~np.isnan(pmi))),
        conditional=is_conditional,
        base=winner.base,
        flow=winner.flow,
        candidates=[Trial(c.base, c.flow, comparison.score(c), c is winner) for c in tried],
        misfit=measured.misfit,
        reconstruction_loss=unrestored,
        warnings=list(dict.fromkeys(warnings)),
        notes=[*sample.notes, *preprocessor.notes],
        skipped=search.skipped,
        pmi=pmi,
        model=None if brief else _blueprint(sample, winner),
        _plot_data=None if brief else plot_rows.pick(sample, winner, of_sample),
    )


def _overflowed(winner: Candidate) -> bool:
    return not all(np.isfinite(fit.pmi[fit.rows]).all() for fit in winner.fitted())


def _broke_down(winner: Candidate) -> bool:
    """It may have won on one fold, and then have overflowed or diverged on another."""
    if _overflowed(winner):
        return True
    means = [fit.pmi[fit.held_out].mean() for fit in winner.fitted()]
    return bool(means[0] > 0 and min(means) < np.log(winner.cv.independent_share) / 2)


def _finished(search: Search, sample: Sample) -> Candidate:
    """The winner, on as many folds as it is worth and as there is time for."""
    clock, winner = search.cv.settings.clock, search.best
    with contextlib.suppress(OutOfTimeError):
        clock.may_interrupt = True
        for finish in (named.completed, over_rows.deflated):
            finished = finish(winner)
            finished.grow(finished.halvings)
            winner = finished
            # Only over all folds does the noise of the gap cancel, as many rows need it to.
            for fold in range(FOLDS if sample.source is None else winner.folds):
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
    both = [terms, winner.scores().held_out][: 1 + (groups.design_effect > 1 and groups.declared)]
    return min(lower_bound(scores, groups, rivals) for scores in both)


def _pointwise(sample: Sample, winner: Candidate) -> tuple[np.ndarray, np.ndarray]:
    """The PMI of the sample's rows, held out where they have been; and that of all input."""
    cv, scorer, rng = winner.cv, winner.whole(), winner.cv.rng(8)

    def pmi_of(chunk: Chunk) -> np.ndarray:
        good = usable_rows(chunk, sample.missing)
        pmi = np.full(len(good), np.nan)
        if good.any():
            read = cv.features_of({name: rows[good] for name, rows in chunk.items()}, rng)
            pmi[good] = scorer.score(
                read["x"], read["y"], read.get("given"), cv.independent_share
            ).pmi
        return pmi

    of_sample = winner.scores().pmi
    gaps = np.isnan(of_sample)
    of_sample[gaps] = pmi_of({name: side.values[gaps] for name, side in sample.sides.items()})
    if sample.source is not None:
        return of_sample, np.where(sample.source < 0, np.nan, of_sample[sample.source])
    cv.settings.clock.show("Reading all rows")
    pmi = np.concatenate([pmi_of(chunk) for chunk in sample.chunks()])
    if np.count_nonzero(~np.isnan(pmi)) <= sample.rows:
        raise InputError("The data was shorter when read again. It must be readable twice.")
    return of_sample, pmi


def _blueprint(sample: Sample, winner: Candidate) -> Blueprint:
    """The winner's first fold, as a model of the user's raw rows."""
    cv = winner.cv
    first = [side.origin.whole if side.origin else Chain() for side in cv.sides]
    return Blueprint(
        winner.whole().behind(first),
        cv.given.origin.whole if cv.given and cv.given.origin else None,
        cv.independent_share,
        {name: side.shape for name, side in sample.sides.items()},
        {name: side.schema() for name, side in sample.sides.items()},
    )


def _discrete_columns(sample: Sample, name: str) -> list[Column]:
    """A side's columns if all are discrete, and else none."""
    side, layout = sample.sides[name], sample.layouts[name]
    if layout.is_wide or any(side.discrete.get(place) is False for place in layout.used):
        return []
    columns = sample.columns(name)
    return columns if entropy.are_discrete(columns) else []
