"""The paper's injective flow: Glow carries each picture to a short code, and the search goes on
from the codes.

Glow trains once, on most of the rows. Only the others are ever held out.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.data.rows import FOLDS
from mienf_tf.families import named, trained
from mienf_tf.inference.interval import Encoding
from mienf_tf.numerics.manifold import LONGEST_CHART, Manifold
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.search.candidate import Candidate, Cost, Family, Offer, unknown_shortfall
from mienf_tf.search.folds import CrossValidation
from mienf_tf.search.preprocessor import FEWEST_PICTURES
from mienf_tf.search.queue import Search

_BATCH_ROWS, _RATE = 128, 6e-3
# The share of each fold's rows that Glow never sees.
_UNSEEN = 0.3
# It trains for at most so many passes over its rows, for each thousand of the effort's steps.
_PASSES = 20
# A code's likelihood also rises with its mere shape, so at most this share of its MI is put down
# to late training.
_LARGEST_GAIN = 0.1


def offers(cv: CrossValidation, *, inner: Sequence[Family]) -> Iterator[Offer]:
    """The codes get the best model of the `inner` families."""
    pictures = [side.origin.picture for side in cv.sides if side.origin]
    pixels = sum(picture.size for picture in pictures if picture is not None)
    cost = Cost(_steps(cv) * (1000 + pixels) / 100_000, 20.0)
    offer = Offer(cost, lambda _: _candidate(cv, inner), reach=_lost_by)
    if cv.x.image or cv.y.image:
        yield offer
    elif pixels and cv.settings.all_is_ours and cv.given is None and cv.rows >= FEWEST_PICTURES:
        is_thorough = cv.settings.effort.name == "thorough"
        yield trained.unless_fast(cv, dataclasses.replace(offer, is_essential=is_thorough))


def _lost_by(leader: Candidate) -> float:
    """What a better code could add: the room that the leader's interval leaves for a bias."""
    encoding = leader.encoding(leader)
    found = leader.estimate(encoding=encoding)
    return max(found.above - found.below, unknown_shortfall(leader) * encoding.at_its_limit)


def _steps(cv: CrossValidation) -> int:
    passes = _PASSES * cv.settings.effort.steps / 1000
    return int(passes * (1 - _UNSEEN) * np.clip(cv.rows, 2000, 10_000) / _BATCH_ROWS)


def _unseen(cv: CrossValidation) -> np.ndarray:
    """Whole groups, and some of each fold."""
    labels, chosen = cv.groups.labels, np.zeros(cv.rows, bool)
    for fold in range(FOLDS):
        groups = cv.rng(7, fold).permutation(np.unique(labels[cv.held_out(fold)]))
        chosen |= np.isin(labels, groups[: int(np.ceil(_UNSEEN * len(groups)))])
    return chosen


def _partner(side: Features) -> np.ndarray:
    """What a picture's code is trained against, where the other side is no picture."""
    values = side.through(side.lift(side.marginal_maps(1.0)[0])).one_hot()
    components = Manifold(values, pixels=False).components[:, :LONGEST_CHART]
    return warps.affine(components)(components)[0]


def _train(cv: CrossValidation, unseen: np.ndarray) -> tuple[list[Map], np.ndarray, str | None]:
    """Each side's encoder, the history of their training, and any trouble in it."""
    cv.settings.before_training()
    from mienf_tf import flows
    from mienf_tf.model import MIENF, assembly
    from mienf_tf.training.schedule import Job, Plan

    rows, data, layers = cv.resampled(~unseen), {}, list[flows.Flow]()
    for place, (side, choice) in enumerate(zip(cv.sides, cv.settings.flows, strict=True)):
        values = side.values.reshape(-1, *side.image) if side.image else _partner(side)
        data["xy"[place]] = values.astype(np.float32)
        if side.image:
            asked = {
                o: getattr(choice, o) for o in ("code", "blocks", "hidden") if hasattr(choice, o)
            }
            layers.append(glow := flows.InjectiveGlow(seed=2 * cv.settings.seed + place, **asked))
            glow.choose_code(values[rows])
        else:
            layers.append(flows.Chain())
    model = MIENF(layers[0], layers[1], "gaussian", standardize=False)
    model.start_from(
        {name: values[rows[:: 1 + len(rows) // 2000]] for name, values in data.items()}
    )
    plan = Plan("injective glow", _steps(cv), _RATE, cv.settings.seed, _BATCH_ROWS, is_patient=True)
    judging = cv.rng(23).permutation(cv.resampled(unseen))[: 8 * _BATCH_ROWS]
    outcome = cv.settings.train(Job(model, data, rows, judging, plan))
    maps: list[Map] = [
        assembly.TrainedEncoder(layer) if side.image else Chain()
        for layer, side in zip(layers, cv.sides, strict=True)
    ]
    return maps, outcome.curve, outcome.trouble if outcome.trouble == "diverged" else None


def _candidate(cv: CrossValidation, inner: Sequence[Family]) -> Candidate:
    for place, side in enumerate(cv.sides):
        cv = cv.with_side(place, side.as_picture)
    unseen = _unseen(cv)
    fronts, history, trouble = _train(cv, unseen)
    coded = cv = dataclasses.replace(cv, fold=np.where(unseen, cv.fold, -1))
    flows = list(cv.settings.flows)
    for place, side in enumerate(cv.sides):
        if side.image:
            coded, flows[place] = coded.with_side(place, side.coded(fronts[place])), "injective"
    settings = dataclasses.replace(cv.settings, flows=(flows[0], flows[1]))
    best = named.completed(
        Search(dataclasses.replace(coded, settings=settings), inner).finish().best
    )
    x, y = (
        ours if ours.image else theirs for ours, theirs in zip(cv.sides, best.cv.sides, strict=True)
    )
    encoders = [
        (Chain([fronts[0], first[0]]), Chain([fronts[1], first[1]]))
        for first in best.transform.encoders or [(Chain(), Chain())] * FOLDS
    ]

    def encoding(_: Candidate) -> Encoding:
        """The code's own losses, and what longer training would add to them."""
        losses, found = np.fmin.accumulate(history[:, 2]), best.encoding(best)
        gain = np.nan_to_num(losses[len(losses) // 4] - losses[-1])
        gain = np.clip(gain, 0, _LARGEST_GAIN * max(best.held_out, 0))
        later = Encoding.of_curve(0.0, gain, gain)
        return dataclasses.replace(
            found,
            correction=found.correction + later.correction,
            ceiling=found.ceiling + later.ceiling,
        )

    return Candidate(
        dataclasses.replace(cv, x=x, y=y),
        dataclasses.replace(best.transform, encoders=encoders),
        f"glow + {best.flow}",
        lambda split: dataclasses.replace(
            best.fit(*split).scorer, history=history, trouble=trouble
        ),
        encoding=functools.cache(encoding),
    )
