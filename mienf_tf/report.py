"""From a finished search to a `Result`."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mienf_tf import flows, plot_rows
from mienf_tf.checks import learning, overfitting, thin_data, training
from mienf_tf.checks import misfit as misfit_check
from mienf_tf.checks.evidence import Evidence
from mienf_tf.data.rows import Groups
from mienf_tf.data.sample import Chunk, Sample, complete
from mienf_tf.errors import InputError
from mienf_tf.inference import interval, learning_curve, misfit
from mienf_tf.inference.lower_bound import lower_bound
from mienf_tf.model import MIENF
from mienf_tf.notices import Notice
from mienf_tf.preprocessing.preprocessor import Preprocessor
from mienf_tf.result import Result, Trial
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, bare_model
from mienf_tf.selection.folds import FOLDS, CrossValidation
from mienf_tf.selection.search import Search

CHECKS = (training.check, overfitting.check, learning.check, thin_data.check, misfit_check.check)


def report(preprocessor: Preprocessor, search: Search, groups: Groups, *, brief: bool) -> Result:
    """`groups` are the independent draws. A `brief` result has no model and no plot."""
    sample, winner = preprocessor.sample, search.best
    # Only over all folds does the sampling noise of the gap cancel, as many rows need it to.
    fits = [winner.fit(fold) for fold in range(FOLDS if sample.source is None else winner.folds)]
    if not all(np.isfinite(fit.pmi[fit.rows]).all() for fit in fits):
        raise InputError("The fit overflowed. Look for extreme outliers, or take logarithms.")
    estimate = interval.from_folds(
        fits, groups.labels, groups.design_effect, winner.cv.independent_share
    )
    curve = None
    if winner.learns:
        # A learner's curve is dear, and moves the estimate by no more than its overfitting.
        is_flat = estimate.overfitting_bias < winner.noise / 2
        curve = learning_curve.measure(winner, len(fits), end_only=is_flat)
    elif not (brief or winner.trained):
        curve = learning_curve.measure(winner, 1)
    if winner.learns:
        estimate = interval.for_learner(estimate, curve.gain if curve else None)
    elif winner.smooths or not winner.is_bijective:
        estimate = interval.for_smoother(estimate)
    own, pmi = _pointwise(sample, winner, interval.out_of_fold(fits))
    if sample.source is None and not sample.has_repeats:
        estimate = interval.from_all_rows(estimate, int(winner.cv.training(0).sum()), pmi)
    encoding = winner.encoding()
    if winner.over_rows and winner.cv.given is None and yardstick.bound(winner).is_saturated:
        encoding = dataclasses.replace(encoding, at_its_limit=True)
    estimate = estimate.restored(encoding.overfitting_bias + encoding.coarseness)
    estimate = estimate.blurred(encoding.overfitting_bias)
    suspect = not (winner.over_rows or search.fits_well)
    measured = misfit.measure(winner, suspect=suspect)
    evidence = Evidence(preprocessor, search, fits, estimate, encoding, measured)
    warnings = [*sample.warnings, *(warning for check in CHECKS for warning in check(evidence))]
    if suspect and not winner.cv.is_classification:
        estimate = estimate.corrected(0.0, measured.allowance(estimate.overfitting_bias))
    proved = None if "given" in sample.sides else lower_bound(winner, len(search.tried), groups)
    estimate = estimate.corrected(max((proved or -math.inf) - estimate.value, 0.0), 0.0)
    mi, low, high = np.minimum([estimate.mi, *estimate.interval], _ceiling(winner.cv))
    return Result(
        mi=float(mi),
        stderr=estimate.stderr,
        interval=(float(low), float(high)),
        lower_bound=proved and min(proved, float(mi)),
        rows=int(np.count_nonzero(~np.isnan(pmi))),
        conditional="given" in sample.sides,
        base=winner.base,
        flow=winner.flow,
        candidates=[Trial(c.base, c.flow, yardstick.score(c), c is winner) for c in search.tried],
        misfit=measured.misfit,
        reconstruction_loss=encoding.unrestored,
        warnings=warnings,
        notes=[*sample.notes, *preprocessor.notes, *_rereading(sample, winner)],
        pmi=pmi,
        model=None if brief else _model(sample, winner),
        _plot_data=None if brief else plot_rows.pick(sample, winner, own, curve),
    )


def _pointwise(sample: Sample, winner: Candidate, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The PMI of the sample's rows, whose gaps in `own` the first fold fills; and of all input."""
    cv = winner.cv
    model, rng = bare_model(winner.whole(0), cv.independent_share), cv.rng(8)

    def pmi_of(chunk: Chunk) -> np.ndarray:
        good = complete(chunk)
        pmi = np.full(len(good), np.nan)
        if good.any():
            features = cv.features_of({name: rows[good] for name, rows in chunk.items()}, rng)
            pmi[good] = model._assess_in_pieces(features)[2]
        return pmi

    gaps = np.isnan(own)
    own[gaps] = pmi_of({name: side.values[gaps] for name, side in sample.sides.items()})
    if sample.source is not None:
        return own, np.where(sample.source < 0, np.nan, own[sample.source])
    cv.settings.progress("Reading all rows")
    pmi = np.concatenate([pmi_of(chunk) for chunk in sample.chunks()])
    if np.count_nonzero(~np.isnan(pmi)) <= sample.rows:
        raise InputError("The data was shorter when read again. It must be readable twice.")
    return own, pmi


def _rereading(sample: Sample, winner: Candidate) -> list[Notice]:
    """A note for each side whose tied columns did better when read the other way."""
    notes = []
    for name, side in zip("xy", winner.cv.sides, strict=True):
        if side.origin and side.origin.reader.layout is sample.rival_layouts.get(name):
            kind = "discrete" if len(side.levels) > len(sample.layouts[name].labels) else "numbers"
            text = f"In {name}, tied columns did better on held-out rows when read as {kind}."
            notes.append(Notice("tied_columns", text))
    return notes


def _model(sample: Sample, winner: Candidate) -> MIENF:
    """The winner's first fold, as a model of the user's raw rows."""
    cv, layers = winner.cv, winner.whole(0)
    own = {"x": (cv.x, [layers.flow_x]), "y": (cv.y, [layers.flow_y]), "given": (cv.given, [])}
    chains = {
        name: flows.Chain([*side.origin.layers, *last])
        for name, (side, last) in own.items()
        if side and side.origin
    }
    model = MIENF(
        chains["x"],
        chains["y"],
        layers.base,
        flow_given=chains.get("given"),
        standardize=False,
        independent_share=cv.independent_share,
        schema={name: side.schema() for name, side in sample.sides.items()},
    )
    model.build({name: (None, *side.shape) for name, side in sample.sides.items()})
    model.started.assign(1.0)
    return model


def _ceiling(cv: CrossValidation) -> float:
    """A side of labels cannot share more than the log of its number of values."""
    labelled = (side for side in cv.sides if not side.size)
    return min((float(np.sum(np.log(side.levels))) for side in labelled), default=math.inf)
