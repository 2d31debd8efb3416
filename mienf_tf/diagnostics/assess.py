"""From the winning candidate to a `Result`."""

from __future__ import annotations

import math

import numpy as np

from mienf_tf.data.sample import Chunk, complete
from mienf_tf.diagnostics import doubts, interval, misfit
from mienf_tf.diagnostics.exhibits import exhibits
from mienf_tf.diagnostics.interactions import missed_nats
from mienf_tf.diagnostics.neighbours import mi_at_least
from mienf_tf.errors import InputError
from mienf_tf.fitting.candidate import apply, bare_model
from mienf_tf.fitting.front import Front
from mienf_tf.fitting.problem import FOLDS, Problem
from mienf_tf.fitting.search import Search
from mienf_tf.fitting.summaries import Summarised
from mienf_tf.result import Result, Trial

# The standard error of the share of an encoder's overfitting that is added back.
_ENCODER_SLACK = 0.15


def assess(front: Front, search: Search, *, unbounded: bool) -> Result:
    sample, best = front.sample, search.best
    # Only over all folds does the sampling noise of the gap cancel, as many rows need it to.
    fits = [best.fit(fold) for fold in range(FOLDS if sample.source is None else best.folds)]
    if not all(np.isfinite(fit.pmi).all() for fit in fits):
        raise InputError("The fit overflowed. Look for extreme outliers, or take logarithms.")
    groups = sample.groups
    estimate = interval.from_folds(fits, groups.labels[front.problem_rows], groups.inflation)
    whole = best.whole(0)
    model = bare_model(whole, front.problem.independent_share)

    def pmi_of(chunk: Chunk) -> np.ndarray:
        good = complete(chunk)
        pmi = np.full(len(good), np.nan)
        if good.any():
            pmi[good] = apply(model, front.features({k: v[good] for k, v in chunk.items()}))[2]
        return pmi

    own = np.empty(sample.rows)
    own[front.problem_rows] = interval.out_of_fold(fits)
    if front.encoders:
        own[front.encoder_rows] = pmi_of(front.raw(front.encoder_rows))
    if sample.source is None:
        front.settings.progress("Reading all rows")
        pmi = np.concatenate([pmi_of(chunk) for chunk in sample.chunks()])
        if np.count_nonzero(~np.isnan(pmi)) <= sample.rows:
            raise InputError("The data was shorter when read again. It must be readable twice.")
        if not sample.has_repeats:
            seen = int(np.sum(~fits[0].held_out))
            estimate = interval.from_all_rows(estimate, seen, pmi)
    else:
        pmi = np.where(sample.source < 0, np.nan, own[sample.source])
    warnings = [*sample.warnings, *doubts.about_fits(fits, estimate, blunt=search.is_blunt)]
    warnings += doubts.about_thin_sides(front.unencoded)
    if search.cut_short:
        warnings.append(doubts.CUT_SHORT)
    if front.encoders:
        gap = max(own[front.encoder_rows].mean() - fits[0].pmi.mean(), 0.0)
        linked = front.encoders.strongest_pair > 0
        estimate = estimate.corrected(linked * front.encoders.optimism * gap, _ENCODER_SLACK * gap)
        warnings += doubts.about_encoders(front.encoders)
    if isinstance(best, Summarised) and best.at_its_limit and doubts.TOO_FINE not in warnings:
        warnings.append(doubts.TOO_FINE)
    divergences, error = misfit.measure(best, suspect=search.unexplained)
    floor = max(mi_at_least(front.problem), estimate.mi - estimate.deficit + missed_nats(best))
    found = list(doubts.about_misfit(divergences, error, estimate, floor))
    # Against labels the estimate is a classifier's lower bound, whatever the other side's misfit.
    classifies = front.problem.is_classification
    warnings += [doubt for doubt in found if not classifies or doubt.code != "marginal_misfit"]
    if search.unexplained and not classifies:
        estimate = estimate.corrected(0.0, doubts.allowance(divergences, error, estimate))
    mi, low, high = np.minimum([estimate.mi, *estimate.interval], _ceiling(front.problem))
    stderr = estimate.stderr
    if unbounded:
        mi = stderr = high = math.inf
        warnings = [doubts.UNBOUNDED, *sample.warnings]
    route = "injective + " if front.encoders else ""
    return Result(
        mi=float(mi),
        stderr=float(stderr),
        interval=(float(low), float(high)),
        rows=int(np.count_nonzero(~np.isnan(pmi))),
        conditional="given" in sample.sides,
        base=best.base,
        flow=route + best.flow,
        candidates=[
            Trial(c.base, c.flow, float(c.scores(0).mean()), c is best) for c in search.tried
        ],
        misfit=divergences,
        reconstruction_loss=front.encoders.lost if front.encoders else {},
        warnings=warnings,
        notes=sample.notes + front.notes,
        pmi=pmi,
        model=front.model(whole),
        _exhibits=exhibits(front, search, own),
    )


def _ceiling(problem: Problem) -> float:
    """A side of labels cannot share more than the log of its number of values."""
    labelled = (side for side in (problem.x, problem.y) if not side.size)
    return min((float(np.sum(np.log(side.levels))) for side in labelled), default=math.inf)
