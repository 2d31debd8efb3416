"""Whether holding out suspected groups whole tells a different story."""

from __future__ import annotations

import dataclasses

from mienf_tf.data.rows import Suspicion
from mienf_tf.notices import Notice
from mienf_tf.result import Result

# Two estimates closer than this, in nats, tell one story however narrow their intervals.
_SAME_STORY = 0.03


def reconciled(plain: Result, grouped: Result, suspicion: Suspicion) -> Result:
    """The estimate of the rows as a population, with an interval that allows for the other."""
    (low, high), (other_low, other_high) = plain.interval, grouped.interval
    apart = not (low <= grouped.mi <= high) and abs(plain.mi - grouped.mi) > _SAME_STORY
    proved = plain.lower_bound and min(plain.lower_bound, grouped.lower_bound or 0.0)
    low, high = min(low, other_low if apart else grouped.mi), max(high, other_high if apart else 0)
    if suspicion.is_grave:  # a few long swings can line up by chance, in any block too
        low, proved = 0.0, proved and 0.0
    result = dataclasses.replace(plain, interval=(low, high), lower_bound=proved)
    if not (apart or suspicion.is_grave):
        return dataclasses.replace(
            result, notes=[*plain.notes, Notice(suspicion.code, suspicion.seen)]
        )
    text = (
        f"{suspicion.seen} As a population the rows give {plain.mi:.3f} nats, and held out "
        f"together {grouped.mi:.3f}. The interval covers both. {suspicion.advice}"
    )
    return dataclasses.replace(result, warnings=[Notice(suspicion.code, text), *plain.warnings])
