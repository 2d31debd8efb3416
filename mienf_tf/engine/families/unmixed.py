"""A linear unmixing of each side before the marginal maps: for bent columns that were mixed."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from mienf_tf.engine.families import gaussian
from mienf_tf.engine.search.candidate import Candidate, Cost, Offer, unless_a_code_leads
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.numerics import unmixing
from mienf_tf.options import Stream
from mienf_tf.scorers.maps import Linear


def offers(cv: CrossValidation) -> Iterator[Offer]:
    if max(cv.x.size, cv.y.size) > 1 and cv.settings.flows_are_ours and gaussian.reads(cv):
        cost = sum(cv.rows * side.size * (side.size + 30) for side in cv.sides) / 1e7
        offer = Offer(Cost(cost, 0.1), lambda _: _candidate(cv))
        yield unless_a_code_leads(offer) if cv.has_wide_side else offer


def _candidate(cv: CrossValidation) -> Candidate:
    seed, rows = int(cv.rng(Stream.UNMIXING).integers(2**31)), cv.resampled(np.ones(cv.rows, bool))
    linear = [
        Linear(unmixing.independent_sources(side.values[rows], seed), np.zeros(side.size))
        for side in cv.affine.sides
    ]
    sources = cv.affine.then("unmixed", *linear)
    maps = [side.marginal_maps(cv.design_effect)[0] for side in sources.sides]
    plain = gaussian.candidate(cv, sources.then("unmixed + warped", *maps))
    return dataclasses.replace(plain, follow_ups=functools.partial(gaussian.more_knots, 0))
