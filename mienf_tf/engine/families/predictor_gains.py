"""What a predictor may still lack, and what its next learner may add."""

from __future__ import annotations

import functools

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.families.predicted_side import PredictedSide
from mienf_tf.engine.prediction.learners import additive, networks, towers
from mienf_tf.engine.prediction.predictions import (
    DEPTHS,
    STEPS,
    Learners,
    Prediction,
)
from mienf_tf.engine.search import goodness_of_fit
from mienf_tf.engine.search.candidate import (
    Candidate,
    unknown_shortfall,
)
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.settings import USUAL_DEPTH

# All-round, for a function of all columns, and for one of a few.
_NETWORKS = [networks.Network(towers.Penalties(*p)) for p in ((0.1, 0.3), (0.2, 0.02), (0.03, 1.0))]
# With fewer rows, a network gains less and less on ridge regression and trees.
_NETWORK_ROWS = 1000


def shortfall(model: PredictedSide, learners: Learners, candidate: Candidate) -> float:
    """Class chances say all there is to say of a column, and so do errors that are noise."""
    found = model.predictions.by(learners, candidate.halvings)
    if model.side.raw_width > 1:
        return unknown_shortfall(candidate)
    has_errors = found.target.columns[0].is_continuous and not found.target.is_label
    if has_errors and not _errors_are_noise(model.cv, found):
        return unknown_shortfall(candidate)
    return candidate.estimate().correction * _breadth(model, found)


def _errors_are_noise(cv: CrossValidation, found: Prediction) -> bool:
    rows, design = goodness_of_fit.probed_rows(cv, np.arange(cv.rows)), found.task.design
    places = additive.kept_by_all(found.task) or design.originals[: limits.PROBED_COLUMNS]
    inputs = design.values[rows][:, sorted(places)]
    return goodness_of_fit.look_independent(inputs, found.standardised[2][rows])


def _breadth(model: PredictedSide, found: Prediction) -> float:
    """From 0 to 1. The more inputs matter, the more a network or an encoder can add."""
    kept = np.mean([len(each.alone) for each in additive.screened(found.task)])
    return 1.0 if model.source.is_block else min(float(kept) / limits.WIDE_COLUMNS, 1.0)


def is_dense(model: PredictedSide, found: Prediction) -> bool:
    """Whether each of many inputs tells a little. What looks for a few of them then comes last."""
    return model.source.freedom > limits.WIDE_COLUMNS and _breadth(model, found) >= 1


def next_learners(
    model: PredictedSide, learners: Learners, candidate: Candidate
) -> tuple[Learners, float] | None:
    """These learners with the next step's, and the nats that this may add.

    A richer learner may win what the last one did, and a quarter of the bias. On real tables it
    mostly wins a tenth of that. Each network wins less than the one before, and only as far as
    inputs interact or many of them matter.
    """
    cv, at = model.cv, functools.partial(model.predictions.by, halvings=candidate.halvings)
    found, nets = at(learners), [(each,) for each in _NETWORKS if cv.settings.effort.trains]
    steps: list[Learners] = [*STEPS, *nets]
    if is_dense(model, found):
        steps = [*STEPS[:USUAL_DEPTH], *nets[:-1], *STEPS[USUAL_DEPTH:], *nets[-1:]]
    waiting = [step for step in steps if step[0] not in learners]
    if not waiting or len(found.task.design.originals) < 2:
        return None

    def gain_over(fewer: Learners) -> float:
        return float(np.clip(found.lead_over(at(fewer)), 0, unknown_shortfall(candidate)))

    last = max((step for step in steps if step[0] in learners), key=steps.index)
    last_gain, interactions = gain_over(learners[: -len(last)]), gain_over(DEPTHS[0])
    bias, networks_so_far = candidate.estimate().correction, len({*learners} & {*_NETWORKS})
    if waiting[0] not in nets and not networks_so_far:
        headroom = last_gain + (bias + interactions) / 4
    else:
        left = np.clip(interactions, bias * _breadth(model, found), bias) / 2**networks_so_far
        headroom = (last_gain / 2 if networks_so_far else 2 * last_gain) + left / 2
        headroom *= min(cv.draws / _NETWORK_ROWS, 1)
    return (*learners, *waiting[0]), float(headroom)
