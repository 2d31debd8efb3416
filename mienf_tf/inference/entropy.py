"""The entropy of discrete columns, and the cap that it puts on their MI."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import special

from mienf_tf.data.column import Column
from mienf_tf.data.rows import Groups
from mienf_tf.inference.interval import Overfitting, Scores, Term, infer


def of_counts(columns: Sequence[Column], groups: Groups) -> Term:
    """The rows' mean surprise at their values, with Miller's (1955) correction."""
    column = combined(columns)
    rows = len(column.values)
    surprise = -np.log(np.bincount(column.places, groups.weights) / rows)[column.places]
    scores = Scores(surprise, surprise + (len(column.counts) - 1) / rows)
    return infer(scores, groups, Overfitting(0.5, 0.125, unobserved(column)))


def unobserved(column: Column) -> float:
    """In nats. Values seen once tell how much was not seen at all (Good, 1953)."""
    return -math.log1p(-np.count_nonzero(column.counts == 1) / (len(column.values) + 1))


def combined(columns: Sequence[Column]) -> Column:
    """Several discrete columns as one."""
    if len(columns) == 1:
        return columns[0]
    places = np.column_stack([column.places for column in columns])
    return Column(np.unique(places, axis=0, return_inverse=True)[1].ravel(), is_label=True)


def are_discrete(columns: Sequence[Column]) -> bool:
    return bool(columns) and all(column.is_discrete for column in columns)


def capped(term: Term, sides: Iterable[Sequence[Column]], groups: Groups) -> Term:
    """MI cannot exceed a discrete side's entropy, so that caps the estimate and each end."""
    for columns in filter(are_discrete, sides):
        if any(
            special.entr(c.counts / len(c.values)).sum() > term.mi + term.above for c in columns
        ):
            continue  # it is out of reach
        entropy, most = of_counts(columns, groups), sum(math.log(len(c.counts)) for c in columns)
        # The entropy of thinly filled cells reads low, and must not pull a better estimate down.
        ends = np.add([entropy.value, *entropy.interval], unobserved(combined(columns)))
        value, low, high = np.minimum(
            [term.value, term.value - term.below, term.mi + term.above],
            np.minimum(ends, most),
        ).tolist()
        term = dataclasses.replace(
            term,
            value=value,
            below=value - low,
            above=high - max(value, 0.0),
            correction=max(term.correction - (term.value - value), 0.0),
        )
    return term


def share_of(mi: float, entropy: float) -> float:
    """The uncertainty coefficient (Theil, 1970)."""
    return entropy and min(mi / entropy, 1.0)
