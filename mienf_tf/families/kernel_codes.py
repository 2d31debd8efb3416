"""Short codes of wide sides by kernel CCA, with the usual search on the codes.

Each fold has an encoder of its own, and the search reads every row through the one that did not
see it.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from mienf_tf.data.rows import FOLDS
from mienf_tf.families import named
from mienf_tf.families.kernel_encoders import Code, Encoders
from mienf_tf.numerics.manifold import MAX_CODE
from mienf_tf.preprocessing import conditioning
from mienf_tf.preprocessing.features import Features
from mienf_tf.scorers.maps import Chain, Map
from mienf_tf.search import comparison
from mienf_tf.search.candidate import Candidate, Encoding
from mienf_tf.search.folds import CrossValidation
from mienf_tf.search.queue import Cost, Family, Offer, Search

# Encoders are seldom more precise than a pair with this many nats needs.
_FINEST_PAIR = 5.5
# Shorter codes are not tried once one has lost this many nats.
_CLEARLY_LESS = 0.1
_PILOT_CENTRES = 500


def offers(
    cv: CrossValidation, *, pilots: Sequence[Family], inner: Sequence[Family]
) -> Iterator[Offer]:
    """Codes are judged by the `pilots`, and the best goes on to all the `inner` families."""

    def whole(search: Search) -> Candidate:
        encoders = Encoders(cv, cv.settings.effort.centres)
        return _Coded(encoders, encoders.chart, encoders.length).candidate(inner)

    def pilot(search: Search) -> Candidate:
        encoders = Encoders(cv, _PILOT_CENTRES)
        first, coded = _best_code(encoders, pilots)

        def complete(search: Search) -> Candidate:
            best = coded
            if encoders.lacks_centres:
                best = _best_code(Encoders(cv, cv.settings.effort.centres), pilots)[1]
            made = best.candidate(inner)
            made.fit()
            search.withdraw(first)
            return made

        # More centres and a better base may add a tenth.
        headroom = 0.1 * (1 + first.held_out) * (first.held_out > 0)
        first.follow_ups = lambda _: [Offer(cost, complete, headroom=headroom)]
        return first

    if any(side.is_wide for side in cv.sides):
        cost = Cost(cv.rows / 2000, 0.5)
        # With named layers or `given`, no bound speaks for a short code.
        yield Offer(cost, pilot if cv.settings.all_is_ours and cv.given is None else whole)


def _best_code(encoders: Encoders, pilots: Sequence[Family]) -> tuple[Candidate, _Coded]:
    """Shorter and shorter charts compete, since a long one can drown the pairs that matter."""
    coded = _Coded(encoders, encoders.chart, length := encoders.length)
    best = coded.candidate(pilots), coded
    while (
        length := encoders.novel
        if 0 < encoders.novel < length
        else (length + 1) // 2 * (length > 1)
    ):
        coded = _Coded(encoders, encoders.chart, length)
        if comparison.beats(pilot := coded.candidate(pilots), best[0]):
            best = pilot, coded
        # A code can only lose by being cut, unless its length was harming it.
        elif comparison.lead(pilot, best[0]) < -_CLEARLY_LESS:
            break
    # Among clusters, a function that mostly repeats the others settles the rows in between. On a
    # manifold it is counted twice, which only a bound that is not saturated will show.
    length, most = encoders.novel, min(len(encoders.pair_mi), MAX_CODE)
    while 0 < length < most and not comparison.bound(best[0]).is_saturated:
        length = min(2 * length, most)
        coded = _Coded(encoders, encoders.functions, length)
        if not comparison.has_higher_bound(pilot := coded.candidate(pilots), best[0]):
            break
        best = pilot, coded
    return best


class _Coded:
    """Codes of at most `length` coordinates, each from the encoder that never saw its row."""

    def __init__(self, encoders: Encoders, codes: dict[int, Code], length: int) -> None:
        self._encoders, self._codes, self._length, cv = encoders, codes, length, encoders.cv
        self._residuals: dict[int, list[Map]] = {place: [] for place in codes}
        for place, code in codes.items():
            side = cv.sides[place]
            coded = Features(np.hstack([code.values[:, :length], side.codes]), side.levels)
            if cv.given is not None:
                regressions = conditioning.Regressions(
                    cv.given, cv.settings.seed, cv.groups.weights
                )
                self._residuals[place].append(regressions.residual_map(coded, cv.design_effect))
                coded = coded.through(self._residuals[place][0], cv.given)
            cv = cv.with_side(place, coded)
        self._coded = cv

    def _map(self, place: int, fold: int) -> Map:
        if place not in self._codes:
            return Chain()
        encoder = self._codes[place].encoder(fold, self._length)
        return Chain([self._encoders.cv.sides[place].lift(encoder), *self._residuals[place]])

    def candidate(self, families: Sequence[Family]) -> Candidate:
        inner = named.completed(Search(self._coded, families).finish().best)
        cv = inner.cv
        for place in self._codes:
            cv = cv.with_side(place, self._encoders.cv.sides[place])
        encoders = [(self._map(0, fold), self._map(1, fold)) for fold in range(FOLDS)]
        made = Candidate(
            cv,
            dataclasses.replace(inner.transform, encoders=encoders),
            f"injective to {self._length} + {inner.flow}",
            inner.make,
            encoding=functools.partial(self._encoding, inner),
        )
        made.fits = inner.fits
        return made

    def _encoding(self, inner: Candidate, made: Candidate) -> Encoding:
        """An encoder's own rows read too high, and a share of that is lost signal."""
        encoders, cv, seen = self._encoders, made.cv, made.fit().seen
        sides = cv.x.values[seen], cv.y.values[seen], cv.given_at(seen)
        gap = np.mean(made.whole().score(*sides, cv.independent_share).pmi - made.fit().pmi[seen])
        return Encoding(
            encoders.optimism * max(float(gap), 0.0),
            encoders.pair_mi.max(initial=0) > _FINEST_PAIR,
            inner.encoding(inner).coarseness,
        )
