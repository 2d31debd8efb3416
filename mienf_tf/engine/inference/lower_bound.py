"""An approximate lower confidence bound on MI, which does not need the model to be right.

It assumes that the groups are independent, that the mean of their terms is about Gaussian, and that
the held-out rows' say in tuning a model adds no more than their choice among the candidates does.
"""

from __future__ import annotations

import math

import numpy as np

from mienf_tf.data import Groups
from mienf_tf.engine.inference import means

_LEVEL = 0.05


def lower_bound(terms: np.ndarray, groups: Groups, rivals: int) -> float:
    """The mean of held-out InfoNCE `terms`, less what chance and a choice among `rivals` add."""
    found, level = means.mean(terms, groups), _LEVEL / rivals
    # Without dependence the terms hardly vary, yet their sum is a log-likelihood ratio, which
    # exceeds log(1 / level) with a chance of at most `level`.
    rows_a_draw = groups.span if groups.is_short else groups.design_effect
    chance = -math.log(level) * rows_a_draw / np.count_nonzero(~np.isnan(terms))
    return max(found.value - math.hypot(found.reach(level), chance), 0.0)
