"""The predictor as a candidate: one side, as it is predicted from the other.

Where y is a curved function of many columns plus noise, a joint density must bend in all of
them, and a regression need not. With `given`, it is I(x, given; y) − I(given; y).
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.families import designs, predictor_gains, trained
from mienf_tf.engine.families.predicted_side import PredictedSide, plain
from mienf_tf.engine.inference.interval import LEARNER, Encoding
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.prediction.learners import networks
from mienf_tf.engine.prediction.learners.trees import Boosting
from mienf_tf.engine.prediction.predictions import (
    DEPTHS,
    Learners,
)
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.candidate import (
    Candidate,
    Cost,
    Family,
    Offer,
    unknown_shortfall,
    unless_a_code_leads,
)
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.settings import USUAL_DEPTH
from mienf_tf.notices import Skipped
from mienf_tf.scorers.noise import Swapped
from mienf_tf.scorers.scorer import Scorer


def offers(cv: CrossValidation, *, joint: Sequence[Family]) -> Iterator[Offer | Skipped]:
    """The `joint` families relate a target to its prediction, where no noise model does."""
    for place in (1, 0) if cv.settings.all_is_ours else ():
        source, target = plain(cv, 1 - place), plain(cv, place)
        # A lone column is its own summary of another, and a prediction longer than its source lies
        # on a surface, which no base fits.
        is_plain = source.raw_width == 1 and (source.size or target.raw_width == 1)
        if (is_plain and cv.given is None) or target.raw_width > 2 * source.freedom:
            continue
        if not target.has_density or not np.ptp(target.values, axis=0).any():
            continue
        if sum(target.levels) > limits.MAX_CLASSES + 1:
            yield Skipped.unsuited(f"{'xy'[place]} has too many classes to be predicted.")
        elif cv.given is not None and target.levels and target.raw_width > 1:
            yield Skipped.unsuited("With `given`, several columns are predicted only if numbers.")
        else:
            # A test of fit is blind to a few curved columns among many, and to many rare classes.
            inputs = source.freedom + (cv.given.freedom if cv.given else 0)
            is_lone, is_blind = target.raw_width == 1, inputs > 2 * target.freedom
            # Ridge regressions serve all outputs at once, and trees each one in turn.
            learners = DEPTHS[USUAL_DEPTH if is_lone else USUAL_DEPTH - 1]
            offer = _offer(PredictedSide(cv, place, joint), learners, 0.1 if is_blind else 0.0)
            offer = unless_a_code_leads(offer) if target.is_wide else offer
            yield dataclasses.replace(offer, is_essential=is_lone and source.freedom > 1)


def _offer(
    model: PredictedSide,
    learners: Learners,
    headroom: float,
    *,
    joint: bool = False,
    is_dense: bool = False,
) -> Offer:
    """If `joint`, the target gets a joint density with its prediction, and no noise model."""
    joint = joint or model.is_mixed
    return Offer(
        _cost(model, learners, joint, is_dense),
        lambda _: _candidate(model, learners, joint),
        # A network takes about as many steps on a quarter of the rows, so a pilot saves nothing.
        [0] if isinstance(learners[-1], networks.Network) else model.sizes,
        headroom,
        is_short=True,
        # No other family has a learner of one column from several.
        outgrows=model.target.raw_width == 1 and model.source.freedom > 1,
    )


def _cost(model: PredictedSide, learners: Learners, joint: bool, is_dense: bool) -> Cost:
    cv, target = model.cv, model.target
    inputs, outputs = designs.width(model.source), max(target.freedom, 1)
    if isinstance(learners[-1], networks.Network):
        cost = trained.cost(cv, inputs)
    else:
        trees = outputs if isinstance(learners[-1], Boosting) else 0
        # Where many inputs matter, as in an embedding, each tree reads them all.
        reading = 2400 if is_dense else 100 if inputs <= limits.WIDE_COLUMNS else 600
        work = inputs + 100 + reading * trees + outputs * (10 + target.size)
        cost = Cost(cv.rows * work / 1e6, 0.1 * (trees + max(target.size, 1)))
    if not joint:
        return cost
    return Cost(cost.growing + cv.rows * outputs / 1e4, cost.fixed + target.width)


def _candidate(model: PredictedSide, learners: Learners, joint: bool) -> Candidate:
    (_, design, name), place = model.inputs, model.place
    is_dense = predictor_gains.is_dense(model, model.predictions.by(DEPTHS[0], model.sizes[0]))
    if is_dense and learners is DEPTHS[USUAL_DEPTH]:
        learners = DEPTHS[USUAL_DEPTH - 1]
    cv = model.cv.with_side(place, model.target) if joint else model.cv
    at = functools.partial(model.predictions.by, learners)
    transform = cv.raw
    if cv.given is None:  # the design is then worked out once
        transform = transform.with_side(1 - place, design.map, Design(design.values))
    scorer = model.with_joint_density(at) if joint else functools.partial(model.scorer, learners)
    weights = min(design.size, 32) + sum(design.levels[: len(design.levels) - design.reread])
    hidden = 3 * math.sqrt(weights * model.target.freedom) / cv.draws
    theory = dataclasses.replace(LEARNER, detection_limit=hidden)

    def make(split: Split) -> Scorer:
        found = dataclasses.replace(scorer(split), overfitting=theory)
        if place:
            return found
        swapped = Swapped(found.density, found.map_y(cv.sides[0].values[:1])[0].shape[1])
        return dataclasses.replace(found, map_x=found.map_y, map_y=found.map_x, density=swapped)

    def encoding(candidate: Candidate) -> Encoding:
        found = at(candidate.halvings)
        coarseness = 0.0 if joint or cv.given is not None else found.noise.coarseness
        return Encoding(at_its_limit=found.is_at_its_limit, coarseness=coarseness)

    def follow_ups(candidate: Candidate) -> Iterator[Offer]:
        if richer := predictor_gains.next_learners(model, learners, candidate):
            yield _offer(model, *richer, joint=joint, is_dense=is_dense)
        if not joint and cv.given is None and comparison.bound(candidate).is_saturated:
            yield _offer(model, learners, unknown_shortfall(candidate), joint=True)

    return Candidate(
        cv,
        transform,
        f"{name}prediction from {'yx'[place]}",
        make,
        follow_ups=follow_ups,
        shortfall=functools.cache(functools.partial(predictor_gains.shortfall, model, learners)),
        encoding=encoding,
        learns_slowly=is_dense and cv.given is None,
    )
