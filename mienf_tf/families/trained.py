"""Offers of gradient steps that nobody asked for, which a low effort declines."""

from __future__ import annotations

import dataclasses

from mienf_tf.search.folds import CrossValidation
from mienf_tf.search.queue import Cost, Offer, Search


def is_needless(search: Search) -> bool:
    """A learner that leads against one lone column already follows any function of the others."""
    return search.best.learns and min(side.raw_width for side in search.cv.sides) == 1


def unless_fast(cv: CrossValidation, offer: Offer) -> Offer:
    """Where it would have paid, the search notes that it was cut short."""

    def decline(search: Search) -> None:
        if search.leader is not None and not is_needless(search):
            search.cut_short_by = search.cut_short_by or "effort"

    if cv.settings.effort.trains:
        return offer
    return dataclasses.replace(offer, cost=Cost(0.0, 1.0), make=decline)
