"""Offers of gradient steps that nobody asked for, which a low effort declines."""

from __future__ import annotations

import dataclasses

from mienf_tf.engine.prediction.learners.towers import WIDE_INPUTS
from mienf_tf.engine.search.candidate import Cost, Offer, Standing
from mienf_tf.engine.search.folds import CrossValidation
from mienf_tf.notices import Skipped

_NEEDLESS = Skipped.unsuited("A learner leads against one column, and follows any function.")


def why_needless(search: Standing) -> Skipped | None:
    is_lone = min(side.raw_width for side in search.cv.sides) == 1
    return _NEEDLESS if search.leader and search.leader.learns and is_lone else None


def unless_fast(cv: CrossValidation, offer: Offer) -> Offer:
    """Where it would have paid, the search notes that it was declined."""

    def decline(search: Standing) -> Skipped:
        return why_needless(search) or Skipped("effort", 'effort="fast" takes no gradient steps.')

    if cv.settings.effort.trains:
        return offer
    return dataclasses.replace(offer, cost=Cost(0.0, 1.0), make=decline)


def cost(cv: CrossValidation, *inputs: int) -> Cost:
    """Of towers with so many inputs. Compiling them is the fixed part."""
    towers = sum(1 + size / WIDE_INPUTS for size in inputs)
    return Cost(towers * min(cv.rows, 10_000) ** 0.5 / 20, 4 * len(inputs))
