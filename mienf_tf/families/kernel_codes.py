"""Short codes of wide sides by kernel CCA, with the usual search on the codes.

Each fold has an encoder of its own, and the search reads every row through the one that did not
see it.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from mienf_tf import flows
from mienf_tf.families import decoder
from mienf_tf.families.kernel_encoders import Code, Encoders
from mienf_tf.numerics.manifold import MAX_CODE
from mienf_tf.preprocessing import conditioning
from mienf_tf.preprocessing.features import Features
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate, Encoding, bare_model, inputs
from mienf_tf.selection.folds import CrossValidation
from mienf_tf.selection.search import Evaluate, Family, Search, Standing

# Encoders are seldom more precise than a pair with this many nats needs.
_FINEST_PAIR = 5.5
# Shorter codes are not tried once one has lost this many nats.
_CLEARLY_LESS = 0.1
# A pilot's kernel has so many centres. More, and a better base, may add this share to its score.
_PILOT_CENTRES, _HEADROOM = 500, 0.1


def reads(cv: CrossValidation) -> bool:
    return any(side.is_wide for side in cv.sides)


def propose(
    search: Standing, evaluate: Evaluate, *, pilots: Sequence[Family], inner: Sequence[Family]
) -> None:
    """Codes are judged by the `pilots`, and the best goes on to all the `inner` families."""
    cv = search.cv
    if not cv.settings.all_is_ours or cv.given is not None:  # then no bound speaks for a short one
        encoders = Encoders(cv, cv.settings.effort.centres)
        evaluate(_Coded(encoders, encoders.chart, encoders.length).candidate(inner))
        return

    encoders = Encoders(cv, _PILOT_CENTRES)
    first, coded = _best_code(encoders, search, evaluate, pilots)

    def complete() -> None:
        best, own = first, coded
        if encoders.lacks_centres:
            finer = Encoders(cv, cv.settings.effort.centres)
            best, own = _best_code(finer, search, evaluate, pilots)
        evaluate(own.candidate(inner), forced=search.best in (first, best))

    evaluate(first, then=complete, headroom=_HEADROOM * yardstick.score(first))


def _best_code(
    encoders: Encoders, search: Standing, evaluate: Evaluate, pilots: Sequence[Family]
) -> tuple[Candidate, _Coded]:
    """Shorter and shorter charts compete, since a long one can drown the pairs that matter."""
    tried: dict[Candidate, _Coded] = {}

    def best() -> Candidate:
        return max(tried, key=lambda pilot: (pilot is search.best, yardstick.score(pilot)))

    length = encoders.length
    while length:
        coded = _Coded(encoders, encoders.chart, length)
        evaluate(pilot := coded.candidate(pilots, finish=False))
        tried[pilot] = coded
        # A code can only lose by being cut, unless its length was harming it.
        if yardstick.score(pilot) < max(map(yardstick.score, tried)) - _CLEARLY_LESS:
            break
        length = encoders.novel if 0 < encoders.novel < length else (length + 1) // 2 * (length > 1)
    # Among clusters, a function that mostly repeats the others settles the rows in between. On a
    # manifold it is counted twice, which only a bound that is not saturated will show.
    length, most = encoders.novel, min(len(encoders.pair_mi), MAX_CODE)
    while 0 < length < most and not yardstick.bound(best()).is_saturated:
        length = min(2 * length, most)
        coded = _Coded(encoders, encoders.functions, length)
        pilot = coded.candidate(pilots, finish=False)
        if not yardstick.proves_more(pilot, best()):
            break
        evaluate(pilot)
        tried[pilot] = coded
    return best(), tried[best()]


class _Coded:
    """Codes of at most `length` coordinates, each from the encoder that never saw its row."""

    def __init__(self, encoders: Encoders, codes: dict[int, Code], length: int) -> None:
        self._encoders, self._codes, self._length, cv = encoders, codes, length, encoders.cv
        self._residuals: dict[int, list[flows.Flow]] = {place: [] for place in codes}
        for place, code in codes.items():
            side = cv.sides[place]
            coded = Features(np.hstack([code.values[:, :length], side.codes]), side.levels)
            if cv.given is not None:
                regressions = conditioning.Regressions(cv.given, cv.settings.seed)
                self._residuals[place].append(regressions.residual_flow(coded, cv.design_effect))
                coded = coded.through(self._residuals[place][0], cv.given)
            cv = cv.with_side(place, coded)
        self._coded = cv

    def _flow(self, place: int, fold: int) -> flows.Flow:
        if place not in self._codes:
            return flows.Chain()
        encoder = self._codes[place].encoder(fold, self._length)
        return flows.Chain([self._encoders.cv.sides[place].lift(encoder), *self._residuals[place]])

    def candidate(self, families: Sequence[Family], *, finish: bool = True) -> Candidate:
        search = Search(self._coded, families)
        inner = (search.finish() if finish else search).best
        cv = inner.cv
        for place in self._codes:
            cv = cv.with_side(place, self._encoders.cv.sides[place])
        made = dataclasses.replace(
            inner,
            cv=cv,
            flow=f"injective to {self._length} + {inner.flow}",
            make=lambda fold: inner.fit(fold).layers,
            keeps=(inner.keeps[0] and not cv.x.is_wide, inner.keeps[1] and not cv.y.is_wide),
            sufficient=False,
            refine=None,
            encoders=functools.cache(lambda fold: (self._flow(0, fold), self._flow(1, fold))),
            encoding=lambda: self._encoding(made, inner),
        )
        return made

    def _encoding(self, made: Candidate, inner: Candidate) -> Encoding:
        """An encoder's own rows read too high, and a share of that is lost signal."""
        encoders, fit = self._encoders, made.fit(0)
        seen = made.cv.subset(fit.seen)
        model = bare_model(made.whole(0), made.cv.independent_share)
        gap = np.mean(model._assess_in_pieces(inputs(seen, seen.raw))[2] - fit.pmi[fit.seen])
        return Encoding(
            decoder.unrestored(made),
            encoders.optimism * max(float(gap), 0.0),
            encoders.pair_mi.max(initial=0) > _FINEST_PAIR,
            inner.encoding().coarseness,
        )
