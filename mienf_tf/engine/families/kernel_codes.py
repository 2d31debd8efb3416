"""Short codes of wide sides by kernel CCA, with the usual search on the codes.

Each fold has an encoder of its own, and the search reads every row through the one that did not
see it.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mienf_tf.data import limits
from mienf_tf.engine.families import named
from mienf_tf.engine.families.kernel_encoders import QUARTER, Encoders
from mienf_tf.engine.inference.interval import Encoding
from mienf_tf.engine.prediction import conditioning
from mienf_tf.engine.prediction.folds import Split
from mienf_tf.engine.preprocessing.design import Design
from mienf_tf.engine.search import comparison
from mienf_tf.engine.search.candidate import (
    Candidate,
    Cost,
    Family,
    Offer,
    Standing,
    tested_shortfall,
)
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.engine.search.queue import Search
from mienf_tf.numerics.manifold import MAX_CODE
from mienf_tf.options import EFFORTS, Effort
from mienf_tf.scorers.maps import Chain, Map

# Encoders are seldom more precise than a pair with this many nats needs.
_FINEST_PAIR = 5.5
# Shorter codes are not tried once one has lost this many nats.
_CLEARLY_LESS = 0.1
# A row that moves by more nats has left the base's support, which says little about its code.
_ROW_LIMIT = 2.0
# No learning curve shows what a fixed reading has lost, such as components or an edge's centroid.
# That is a faint noise, which matters only at high MI, and there costs up to this share.
_UNSEEN_LOSS = 0.05
_PILOT_CENTRES, _PILOT_EFFORT, _TRIAL_SECONDS = 500, EFFORTS["fast"], 0.5


def offers(
    cv: CrossValidation, *, pilots: Sequence[Family], inner: Sequence[Family]
) -> Iterator[Offer]:
    """Codes are judged by the `pilots`, and the best goes on to all the `inner` families."""

    def whole(search: Standing) -> Candidate:
        encoders = Encoders(cv, cv.settings.effort.centres)
        return _Coded(encoders, encoders.length).candidate(inner)

    def pilot(search: Standing) -> Candidate:
        encoders = Encoders(cv, _PILOT_CENTRES)
        first, coded = _lengthened(_shortened(encoders, pilots), encoders, pilots)

        def complete(search: Standing) -> Candidate:
            made = coded.candidate(inner)
            made.fit()
            # A code has lost nothing if a density of all columns fits, and is no better.
            if any(each.is_bijective and each.passes_test_of_fit for each in search.tried):
                made.shortfall = tested_shortfall
            search.withdraw(first)
            made.follow_ups = lambda _: [finer] if encoders.lacks_centres else []
            return made

        # A better base may add a twentieth, and so may more centres.
        headroom = 0.05 * (1 + first.held_out) if first.held_out > 0 else 0.0
        finer = Offer(
            Cost(3 * cost.growing, cost.fixed),
            lambda _: coded.with_all_centres().candidate(inner),
            headroom=headroom,
        )
        first.follow_ups = lambda _: [Offer(cost, complete, headroom=headroom)]
        return first

    if cv.has_wide_side and not (cv.x.image or cv.y.image):
        cost = Cost(cv.rows / 1000, 1.0)
        # With named layers or `given`, no bound speaks for a short code.
        make = pilot if cv.settings.all_is_ours and cv.given is None else whole
        yield Offer(cost, make, is_short=True)


class _Trial(NamedTuple):
    candidate: Candidate
    code: _Coded


def _tried(encoders: Encoders, pilots: Sequence[Family], length: int, *, repeats: bool) -> _Trial:
    code = _Coded(encoders, length, repeats=repeats)
    return _Trial(code.candidate(pilots, _PILOT_EFFORT), code)


def _shortened(encoders: Encoders, pilots: Sequence[Family]) -> _Trial:
    """Halves the code until that clearly loses, since a long one can drown what matters."""
    length = encoders.length
    best = _tried(encoders, pilots, length, repeats=False)
    while length > 1 and encoders.cv.settings.clock.allows(_TRIAL_SECONDS):
        length = encoders.novel if 0 < encoders.novel < length else (length + 1) // 2
        shorter = _tried(encoders, pilots, length, repeats=False)
        if not comparison.beats(best.candidate, shorter.candidate):  # the cheaper one wins a tie
            best = shorter
        elif comparison.lead(shorter.candidate, best.candidate) < -_CLEARLY_LESS:
            break
    return best


def _lengthened(best: _Trial, encoders: Encoders, pilots: Sequence[Family]) -> _Trial:
    """Doubles the code, with functions that mostly repeat the others, while the bound rises.

    Among clusters, such a function decides the rows in between. On a manifold it is counted twice,
    which only a bound that is not saturated will show.
    """
    length, most = encoders.novel, min(len(encoders.pair_mi), MAX_CODE)
    while 0 < length < most and not comparison.bound(best.candidate).is_saturated:
        if not encoders.cv.settings.clock.allows(_TRIAL_SECONDS):
            break
        length = min(2 * length, most)
        longer = _tried(encoders, pilots, length, repeats=True)
        if not comparison.has_higher_bound(longer.candidate, best.candidate):
            break
        best = longer
    return best


def _tame_mean(changes: np.ndarray) -> float:
    return float(np.clip(changes, -_ROW_LIMIT, _ROW_LIMIT).mean())


class _Coded:
    """Codes of at most `length` coordinates, each from the encoder that never saw its row.

    With `repeats` they are the canonical functions as they come, and otherwise the chart.
    """

    def __init__(self, encoders: Encoders, length: int, *, repeats: bool = False) -> None:
        self._encoders, self._length, self._repeats, cv = encoders, length, repeats, encoders.cv
        self._codes = codes = encoders.functions if repeats else encoders.chart
        coded = [
            Design(np.hstack([code.values[:, :length], cv.sides[k].codes]), cv.sides[k].levels)
            for k, code in codes.items()
        ]
        self._residuals: dict[int, Sequence[Map]] = dict.fromkeys(codes, (Chain(),) * limits.FOLDS)
        if cv.given is not None:
            found = conditioning.residuals(cv, cv.given, coded)
            coded = [residual.side for residual in found]
            self._residuals = {k: each.maps for k, each in zip(codes, found, strict=True)}
        for place, side in zip(codes, coded, strict=True):
            cv = cv.with_side(place, side)
        self._coded = cv

    def with_all_centres(self) -> _Coded:
        """The same form and length of code, from a finer kernel."""
        cv = self._encoders.cv
        finer = Encoders(cv, cv.settings.effort.centres, self._encoders.form)
        return _Coded(finer, self._length, repeats=self._repeats)

    def _maps(self, split: Split) -> tuple[Map, Map]:
        maps: list[Map] = [Chain(), Chain()]
        for place, code in self._codes.items():
            encoder = self._encoders.cv.sides[place].lift(code.encoder(split, self._length))
            maps[place] = Chain([encoder, self._residuals[place][split.fold]])
        return maps[0], maps[1]

    def candidate(self, families: Sequence[Family], effort: Effort | None = None) -> Candidate:
        """The best of these families on the codes, perhaps found with less `effort`."""
        settings = self._coded.settings
        settings = dataclasses.replace(settings, effort=effort or settings.effort)
        search = Search(dataclasses.replace(self._coded, settings=settings), families)
        inner = named.completed(search.finish().best)
        cv = inner.cv
        for place in self._codes:
            cv = cv.with_side(place, self._encoders.cv.sides[place])
        encoders = [self._maps(Split(fold)) for fold in range(limits.FOLDS)]
        made = Candidate(
            cv,
            dataclasses.replace(inner.transform, encoders=encoders),
            f"injective to {self._length}{self._encoders.form.name} + {inner.flow}",
            inner.make,
            encoding=functools.cache(functools.partial(self._encoding, inner)),
        )
        made.fits = inner.fits
        return made

    def _encoding(self, inner: Candidate, made: Candidate) -> Encoding:
        """One base reads the codes of encoders that saw a row or not, and that saw fewer rows."""
        cv, fit = made.cv, made.fit()

        def gain(split: Split, rows: np.ndarray) -> float:
            """Of that split's encoders on these rows, over the encoders that held each row out."""
            if not rows.any():
                return 0.0
            sides = cv.x.values[rows], cv.y.values[rows], cv.given_at(rows)
            scorer = inner.whole().behind(self._maps(split))
            return _tame_mean(scorer.score(*sides, cv.independent_share).pmi - fit.pmi[rows])

        # Only what has no fixed form has more to learn than its gap shows: a kernel, or a base
        # that smooths.
        gap, rise, since_quarter = gain(Split(0), fit.seen), 0.0, 0.0
        if self._encoders.form.kernel:
            since_quarter = -gain(QUARTER, fit.held_out)
            rise = (gap + since_quarter - gain(QUARTER, fit.seen & cv.training(QUARTER))) / 2
            # A tuned ridge balances bias against variance. A rise far beyond the gap only shows
            # that the quarter's codes lie where the base does not expect them.
            rise = min(rise, 2 * gap)
        if inner.smooths and QUARTER in inner.fits:
            since_quarter += _tame_mean((fit.pmi - inner.fits[QUARTER].pmi)[fit.held_out])
        found = Encoding.of_curve(gap, rise, since_quarter)
        is_unchecked = cv.given is None and comparison.bound(made).is_saturated
        return dataclasses.replace(
            found,
            ceiling=max(found.ceiling, _UNSEEN_LOSS * made.held_out if is_unchecked else 0.0),
            at_its_limit=self._encoders.pair_mi.max(initial=0) > _FINEST_PAIR,
            coarseness=inner.encoding(inner).coarseness,
        )
