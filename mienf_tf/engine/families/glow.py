"""The paper's injective flow: Glow carries each picture to a short code, and the search goes on
from the codes.

Glow trains once, on most of the rows. The base is fitted and judged on the others alone, since
the codes of rows that Glow has seen agree more closely than those of new rows do.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.families import named, trained
from mienf_tf.engine.inference.interval import Encoding, shrunk
from mienf_tf.engine.preprocessing import warps
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search.candidate import Candidate, Cost, Family, Offer, unknown_shortfall
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.search.queue import Search
from mienf_tf.errors import InputError
from mienf_tf.notices import Skipped
from mienf_tf.numerics.manifold import LONGEST_CHART, Manifold
from mienf_tf.options import MIN_PICTURES, Stream
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.training.memory import before_training

_BATCH_ROWS, _RATE = 128, 6e-3
# The share of each fold's rows that Glow never sees.
_UNSEEN = 0.3
# It trains for at most so many passes over its rows, for each thousand of the effort's steps.
_PASSES = 10
# So that the warm-up, which lasts three checks, is a small part of any training.
_FEWEST_CHECKS = 10
_OPTIONS = "code", "blocks", "hidden"


def offers(cv: CrossValidation, *, inner: Sequence[Family]) -> Iterator[Offer | Skipped]:
    """The codes get the best model of the `inner` families."""
    pixels = sum(side.coding.raw.shape[1] for side in cv.sides if side.coding and side.has_pixels)
    cost = Cost(_steps(cv) * (1000 + pixels) / 100_000, 20.0)
    offer = Offer(cost, lambda _: _candidate(cv, inner), reach=_lost_by)
    is_named = cv.x.image or cv.y.image
    if pixels and (cv.rows < MIN_PICTURES or _unseen(cv).all()):
        need = f"Glow needs {MIN_PICTURES} or more images, in {limits.FOLDS + 1} or more groups."
        if is_named:
            raise InputError(f'{need} Use flow="auto".')
        yield Skipped.unsuited(need)
    elif is_named:
        yield offer
    elif pixels and cv.settings.all_is_ours and cv.given is None:
        is_thorough = cv.settings.effort.name == "thorough"
        yield trained.unless_fast(cv, dataclasses.replace(offer, is_essential=is_thorough))


def _lost_by(leader: Candidate) -> float:
    """What a better code could add to the held-out PMI: the bias that the leader's estimate
    corrects for, and the room that its interval leaves for more.

    Against a side that is no picture Glow is a regression, which a leading learner already is.
    """
    if leader.learns and not all(side.has_pixels for side in leader.cv.preprocessor.plain.values()):
        return 0.0
    encoding = leader.encoding(leader)
    found = leader.estimate(encoding=encoding)
    bias = found.value - found.held_out + found.above - found.below
    return max(bias, unknown_shortfall(leader) * encoding.at_its_limit)


def _steps(cv: CrossValidation) -> int:
    passes = _PASSES * cv.settings.effort.steps / 1000
    return int(passes * (1 - _UNSEEN) * np.clip(cv.rows, 4000, 10_000) / _BATCH_ROWS)


def _unseen(cv: CrossValidation) -> np.ndarray:
    """Whole groups, and some of each fold."""
    labels, chosen = cv.groups.labels, np.zeros(cv.rows, bool)
    for fold in range(limits.FOLDS):
        groups = cv.rng(Stream.ENCODER_ROWS, fold).permutation(np.unique(labels[cv.held_out(fold)]))
        chosen |= np.isin(labels, groups[: int(np.ceil(_UNSEEN * len(groups)))])
    return chosen


def _partner(side: Design) -> np.ndarray:
    """What a picture's code is trained against, where the other side is no picture."""
    values = side.through(side.lift(side.marginal_maps(1.0)[0])).one_hot()
    components = Manifold(values, pixels=False).components[:, :LONGEST_CHART]
    return warps.affine(components)(components)[0]


def _train(cv: CrossValidation, unseen: np.ndarray) -> tuple[list[Map], np.ndarray, str | None]:
    """Each side's encoder, the history of their training, and any trouble in it."""
    before_training()
    from mienf_tf import flows
    from mienf_tf.model import MIENF, assembly
    from mienf_tf.training.schedule import Job, Plan
    from mienf_tf.training.trainer import CALL_STEPS

    rows, data, layers = cv.resampled(~unseen), {}, list[flows.Flow]()
    for place, (side, choice) in enumerate(zip(cv.sides, cv.settings.flows, strict=True)):
        values = side.values.reshape(-1, *side.image) if side.image else _partner(side)
        data["xy"[place]] = values.astype(np.float32)
        if side.image:
            asked = {o: getattr(choice, o) for o in _OPTIONS if hasattr(choice, o)}
            layers.append(glow := flows.InjectiveGlow(seed=2 * cv.settings.seed + place, **asked))
            glow.choose_code(values[rows])
        else:
            layers.append(flows.Chain())
    model = MIENF(layers[0], layers[1], "gaussian", standardize=False)
    model.start_from(
        {name: values[rows[:: 1 + len(rows) // 2000]] for name, values in data.items()}
    )
    steps, seed = _steps(cv), cv.settings.seed
    between_checks = min(steps // _FEWEST_CHECKS, CALL_STEPS)
    plan = Plan("injective glow", steps, _RATE, seed, _BATCH_ROWS, between_checks, is_patient=True)
    judging = cv.rng(Stream.GLOW).permutation(cv.resampled(unseen))[: 8 * _BATCH_ROWS]
    outcome = cv.settings.train(Job(model, data, rows, judging, plan))
    maps: list[Map] = [
        assembly.TrainedEncoder(layer) if side.image else Chain()
        for layer, side in zip(layers, cv.sides, strict=True)
    ]
    return maps, outcome.curve, outcome.trouble if outcome.trouble == "diverged" else None


def _coded(cv: CrossValidation, fronts: Sequence[Map]) -> CrossValidation:
    flows = list(cv.settings.flows)
    for place, side in enumerate(cv.sides):
        if side.image:
            cv, flows[place] = cv.with_side(place, side.encoded(fronts[place])), "injective"
    settings = dataclasses.replace(cv.settings, flows=(flows[0], flows[1]))
    return dataclasses.replace(cv, settings=settings)


def _encoding(best: Candidate, seen: np.ndarray, history: np.ndarray) -> Encoding:
    """The losses of the `best` model of the codes, and Glow's own.

    Overfitting costs Glow half of the gap to the rows that it has `seen`. It stops where more
    training would add as much variance as it takes away bias, so bias costs it as much again.
    Longer training might add more. Its held-out loss also falls with the code's mere shape, so
    that curve only raises the interval's upper end.
    """
    cv, found = best.cv, best.encoding(best)
    sides = cv.x.values[seen], cv.y.values[seen]
    pmi = best.whole().score(*sides, None, cv.independent_share).pmi
    gap = max(float(np.average(pmi, weights=cv.weights[seen])) - best.held_out, 0.0)
    losses = np.fmin.accumulate(history[:, 2])
    gain = shrunk(float(np.nan_to_num(losses[len(losses) // 4] - losses[-1])), best.held_out)
    return dataclasses.replace(
        found,
        correction=found.correction + shrunk(gap, best.held_out),
        ceiling=found.ceiling + Encoding.of_curve(0.0, 0.0, gain).ceiling,
    )


def _candidate(cv: CrossValidation, inner: Sequence[Family]) -> Candidate:
    for place, side in enumerate(cv.sides):
        cv = cv.with_side(place, side.as_picture)
    unseen = _unseen(cv)
    fronts, history, trouble = _train(cv, unseen)
    cv = dataclasses.replace(cv, fold=np.where(unseen, cv.fold, -1))
    best = named.completed(Search(_coded(cv, fronts), inner).finish().best)
    x, y = (
        ours if ours.image else theirs for ours, theirs in zip(cv.sides, best.cv.sides, strict=True)
    )
    encoders = [
        (Chain([fronts[0], ahead[0]]), Chain([fronts[1], ahead[1]]))
        for ahead in best.transform.encoders or [(Chain(), Chain())] * limits.FOLDS
    ]
    return Candidate(
        cv.with_sides(x=x, y=y),
        dataclasses.replace(best.transform, encoders=encoders),
        f"glow + {best.flow}",
        lambda split: dataclasses.replace(
            best.fit(*split).scorer, history=history, trouble=trouble
        ),
        encoding=functools.cache(lambda _: _encoding(best, ~unseen, history)),
    )
