"""Whether holding out suspected groups whole tells a different story."""

from __future__ import annotations

from typing import Protocol

from mienf_tf.data.rows import Suspicion
from mienf_tf.notices import Notice
from mienf_tf.results.result import Result, changed

# Two estimates closer than this, in nats, tell one story however narrow their intervals.
_SAME_STORY = 0.03


class Ranged(Protocol):
    @property
    def mi(self) -> float: ...

    @property
    def interval(self) -> tuple[float, float]: ...


def covering(plain: Ranged, grouped: Ranged, suspicion: Suspicion) -> tuple[float, float, bool]:
    """An interval that allows for both estimates, and whether a warning is due."""
    (low, high), (other_low, other_high) = plain.interval, grouped.interval
    apart = not (low <= grouped.mi <= high) and abs(plain.mi - grouped.mi) > _SAME_STORY
    low, high = min(low, other_low if apart else grouped.mi), max(high, other_high if apart else 0)
    # A few long swings can line up by chance, in any block too.
    return (0.0, high, True) if suspicion.is_grave else (low, high, apart)


def reconciled(plain: Result, grouped: Result, suspicion: Suspicion) -> Result:
    """The estimate of the rows as a population, with an interval that allows for the other."""
    low, high, warns = covering(plain, grouped, suspicion)
    other = 0.0 if suspicion.is_grave else grouped.lower_bound or 0.0
    least = plain.lower_bound and min(plain.lower_bound, other)
    result = changed(plain, interval=(low, high), lower_bound=least)
    if not warns:
        return changed(result, notes=[*plain.notes, Notice(suspicion.code, suspicion.seen)])
    text = (
        f"{suspicion.seen} As a population the rows give {plain.mi:.3f} nats, and held out "
        f"together {grouped.mi:.3f}. The interval covers both. {suspicion.advice}"
    )
    return changed(result, warnings=[Notice(suspicion.code, text), *plain.warnings])
