"""From the winning candidate to a `Result`."""

from __future__ import annotations

import math

import numpy as np

from mienf_tf.checks import misfit
from mienf_tf.checks import warnings as doubts
from mienf_tf.checks.interactions import missed_nats
from mienf_tf.checks.neighbours import mi_at_least
from mienf_tf.data.sample import Chunk, complete
from mienf_tf.errors import InputError
from mienf_tf.families.summaries import Summarised
from mienf_tf.inference import interval
from mienf_tf.plot_data import exhibits
from mienf_tf.preprocessing.preprocessor import Preprocessor
from mienf_tf.result import Result, Trial
from mienf_tf.selection.candidate import apply, bare_model
from mienf_tf.selection.folds import FOLDS, CrossValidation
from mienf_tf.selection.search import Search

# The standard error of the share of an encoder's overfitting that is added back.
_ENCODER_SLACK = 0.15


def assess(preprocessor: Preprocessor, search: Search, *, unbounded: bool) -> Result:
    sample, best = preprocessor.sample, search.best
    # Only over all folds does the sampling noise of the gap cancel, as many rows need it to.
    fits = [best.fit(fold) for fold in range(FOLDS if sample.source is None else best.folds)]
    if not all(np.isfinite(fit.pmi).all() for fit in fits):
        raise InputError("The fit overflowed. Look for extreme outliers, or take logarithms.")
    groups = sample.groups
    estimate = interval.from_folds(fits, groups.labels[preprocessor.cv_rows], groups.design_effect)
    whole = best.whole(0)
    model = bare_model(whole, preprocessor.cv.independent_share)

    def pmi_of(chunk: Chunk) -> np.ndarray:
        good = complete(chunk)
        pmi = np.full(len(good), np.nan)
        if good.any():
            pmi[good] = apply(model, preprocessor.features({k: v[good] for k, v in chunk.items()}))[
                2
            ]
        return pmi

    own = np.empty(sample.rows)
    own[preprocessor.cv_rows] = interval.out_of_fold(fits)
    if preprocessor.encoders:
        own[preprocessor.encoder_rows] = pmi_of(preprocessor.raw(preprocessor.encoder_rows))
    if sample.source is None:
        preprocessor.settings.progress("Reading all rows")
        pmi = np.concatenate([pmi_of(chunk) for chunk in sample.chunks()])
        if np.count_nonzero(~np.isnan(pmi)) <= sample.rows:
            raise InputError("The data was shorter when read again. It must be readable twice.")
        if not sample.has_repeats:
            seen = int(np.sum(~fits[0].held_out))
            estimate = interval.from_all_rows(estimate, seen, pmi)
    else:
        pmi = np.where(sample.source < 0, np.nan, own[sample.source])
    warnings = [*sample.warnings, *doubts.about_fits(fits, estimate, blunt=search.is_blunt)]
    warnings += doubts.about_thin_sides(preprocessor.unencoded)
    if search.cut_short:
        warnings.append(doubts.CUT_SHORT)
    if preprocessor.encoders:
        gap = max(own[preprocessor.encoder_rows].mean() - fits[0].pmi.mean(), 0.0)
        linked = preprocessor.encoders.strongest_pair > 0
        estimate = estimate.corrected(
            linked * preprocessor.encoders.optimism * gap, _ENCODER_SLACK * gap
        )
        warnings += doubts.about_encoders(preprocessor.encoders)
    if isinstance(best, Summarised) and best.at_its_limit and doubts.TOO_FINE not in warnings:
        warnings.append(doubts.TOO_FINE)
    divergences, error = misfit.measure(best, suspect=search.unexplained)
    floor = max(
        mi_at_least(preprocessor.cv), estimate.mi - estimate.overfitting_bias + missed_nats(best)
    )
    found = list(doubts.about_misfit(divergences, error, estimate, floor))
    # Against labels the estimate is a classifier's lower bound, whatever the other side's misfit.
    classifies = preprocessor.cv.is_classification
    warnings += [doubt for doubt in found if not classifies or doubt.code != "marginal_misfit"]
    if search.unexplained and not classifies:
        estimate = estimate.corrected(0.0, doubts.allowance(divergences, error, estimate))
    mi, low, high = np.minimum([estimate.mi, *estimate.interval], _ceiling(preprocessor.cv))
    stderr = estimate.stderr
    if unbounded:
        mi = stderr = high = math.inf
        warnings = [doubts.UNBOUNDED, *sample.warnings]
    route = "injective + " if preprocessor.encoders else ""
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
        reconstruction_loss=preprocessor.encoders.lost if preprocessor.encoders else {},
        warnings=warnings,
        notes=sample.notes + preprocessor.notes,
        pmi=pmi,
        model=preprocessor.model(whole),
        _exhibits=exhibits(preprocessor, search, own),
    )


def _ceiling(cv: CrossValidation) -> float:
    """A side of labels cannot share more than the log of its number of values."""
    labelled = (side for side in (cv.x, cv.y) if not side.size)
    return min((float(np.sum(np.log(side.levels))) for side in labelled), default=math.inf)
