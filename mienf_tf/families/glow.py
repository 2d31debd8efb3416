"""The paper's injective flow: Glow carries each picture to a short code, and the search goes on
from the codes.

Glow trains once, on most of the rows. The base is fitted and judged on the others alone, since
the codes of rows that Glow has seen agree more closely than those of new rows do.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mienf_tf.data.rows import FOLDS
from mienf_tf.errors import InputError
from mienf_tf.families import named, trained
from mienf_tf.inference.interval import Encoding
from mienf_tf.numerics.manifold import LONGEST_CHART, Manifold
from mienf_tf.options import EFFORTS, MIN_PICTURES
from mienf_tf.preprocessing import warps
from mienf_tf.preprocessing.features import Features
from mienf_tf.results.result import Skipped
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.search.candidate import Candidate, Cost, Family, Offer, unknown_shortfall
from mienf_tf.search.folds import CrossValidation
from mienf_tf.search.queue import Search

if TYPE_CHECKING:
    from mienf_tf.training.schedule import Outcome

_BATCH_ROWS, _RATE = 128, 6e-3
# The share of each fold's rows that Glow never sees.
_UNSEEN = 0.3
# It trains for at most so many passes over its rows, for each thousand of the effort's steps.
_PASSES = 15
# So that the warm-up, which lasts three checks, is a small part of any training.
_FEWEST_CHECKS = 10
# If a code's loss falls as 1 / rows, a third of what it has gained since a quarter of the rows is
# still to come. If as 1 / √rows, all of it is. A network lies between, so this is their mean.
_STILL_TO_COME = 2 / 3
_OPTIONS = "code", "blocks", "hidden"


def offers(
    cv: CrossValidation, *, pilots: Sequence[Family], inner: Sequence[Family]
) -> Iterator[Offer | Skipped]:
    """The codes get the best model of the `inner` families. The `pilots` measure their progress."""
    pictures = [side.origin.picture for side in cv.sides if side.origin]
    pixels = sum(picture.size for picture in pictures if picture is not None)
    cost = Cost(_steps(cv) * (1000 + pixels) / 100_000, 20.0)
    offer = Offer(cost, lambda _: _candidate(cv, pilots, inner), reach=_lost_by)
    is_named = cv.x.image or cv.y.image
    if pixels and (cv.rows < MIN_PICTURES or _unseen(cv).all()):
        need = f"Glow needs {MIN_PICTURES} or more images, in {FOLDS + 1} or more groups."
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
    corrects for, and the room that its interval leaves for more."""
    encoding = leader.encoding(leader)
    found = leader.estimate(encoding=encoding)
    bias = found.value - found.held_out + found.above - found.below
    return max(bias, unknown_shortfall(leader) * encoding.at_its_limit)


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


class _Training:
    """Both sides' flows. Each call of `run` goes on from the weights that the last one left."""

    def __init__(self, cv: CrossValidation, unseen: np.ndarray) -> None:
        cv.settings.before_training()
        from mienf_tf import flows
        from mienf_tf.model import MIENF, assembly

        rows, labels = cv.resampled(~unseen), cv.groups.labels
        # In a random order of whole groups, so that its start is a smaller sample.
        lots = cv.rng(29).permutation(labels.max() + 1)[labels[rows]]
        self._cv, self._rows = cv, rows[np.argsort(lots, kind="stable")]
        self._judging = cv.rng(23).permutation(cv.resampled(unseen))[: 8 * _BATCH_ROWS]
        self._data: dict[str, np.ndarray] = {}
        #: Each side's encoder, at the latest weights.
        self.fronts: list[Map] = [Chain(), Chain()]
        layers: list[flows.Flow] = [flows.Chain(), flows.Chain()]
        for place, (side, choice) in enumerate(zip(cv.sides, cv.settings.flows, strict=True)):
            values = side.values.reshape(-1, *side.image) if side.image else _partner(side)
            self._data["xy"[place]] = values.astype(np.float32)
            if side.image:
                asked = {o: getattr(choice, o) for o in _OPTIONS if hasattr(choice, o)}
                glow = flows.InjectiveGlow(seed=2 * cv.settings.seed + place, **asked)
                glow.choose_code(values[rows])
                layers[place], self.fronts[place] = glow, assembly.TrainedEncoder(glow)
        self._model = MIENF(layers[0], layers[1], "gaussian", standardize=False)
        first = rows[:: 1 + len(rows) // 2000]
        self._model.start_from({name: values[first] for name, values in self._data.items()})

    def run(self, name: str, share: float) -> Outcome:
        """Half of the steps, on this share of the rows."""
        from mienf_tf.training.schedule import Job, Plan
        from mienf_tf.training.trainer import CALL_STEPS

        settings, steps = self._cv.settings, _steps(self._cv) // 2
        between_checks = min(steps // _FEWEST_CHECKS, CALL_STEPS)
        plan = Plan(name, steps, _RATE, settings.seed, _BATCH_ROWS, between_checks, is_patient=True)
        rows = self._rows[: math.ceil(share * len(self._rows))]
        return settings.train(Job(self._model, self._data, rows, self._judging, plan))


def _coded(cv: CrossValidation, fronts: Sequence[Map]) -> CrossValidation:
    flows = list(cv.settings.flows)
    for place, side in enumerate(cv.sides):
        if side.image:
            cv, flows[place] = cv.with_side(place, side.coded(fronts[place])), "injective"
    settings = dataclasses.replace(cv.settings, flows=(flows[0], flows[1]))
    return dataclasses.replace(cv, settings=settings)


def _piloted(coded: CrossValidation, pilots: Sequence[Family]) -> float:
    """The held-out PMI of a quick model of the codes."""
    settings = dataclasses.replace(coded.settings, effort=EFFORTS["fast"], base="auto")
    best = Search(dataclasses.replace(coded, settings=settings), pilots).finish().best
    return max(best.held_out, 0.0)


def _candidate(cv: CrossValidation, pilots: Sequence[Family], inner: Sequence[Family]) -> Candidate:
    for place, side in enumerate(cv.sides):
        cv = cv.with_side(place, side.as_picture)
    unseen = _unseen(cv)
    training = _Training(cv, unseen)
    cv, fronts = dataclasses.replace(cv, fold=np.where(unseen, cv.fold, -1)), training.fronts
    first = training.run("injective glow on a quarter", 1 / 4)
    early = _piloted(_coded(cv, fronts), pilots)
    outcome = training.run("injective glow", 1.0)
    coded = _coded(cv, fronts)
    lost = _STILL_TO_COME * max(_piloted(coded, pilots) - early, 0.0)
    history = np.vstack([first.curve, outcome.curve[1:] + np.array([first.curve[-1, 0], 0, 0])])
    trouble = outcome.trouble if outcome.trouble == "diverged" else None
    best = named.completed(Search(coded, inner).finish().best)
    x, y = (
        ours if ours.image else theirs for ours, theirs in zip(cv.sides, best.cv.sides, strict=True)
    )
    encoders = [
        (Chain([fronts[0], ahead[0]]), Chain([fronts[1], ahead[1]]))
        for ahead in best.transform.encoders or [(Chain(), Chain())] * FOLDS
    ]

    def encoding(_: Candidate) -> Encoding:
        found = best.encoding(best)
        return dataclasses.replace(found, correction=found.correction + lost)

    return Candidate(
        dataclasses.replace(cv, x=x, y=y),
        dataclasses.replace(best.transform, encoders=encoders),
        f"glow + {best.flow}",
        lambda split: dataclasses.replace(
            best.fit(*split).scorer, history=history, trouble=trouble
        ),
        encoding=functools.cache(encoding),
    )
