"""Nats that MI exceeds with 95% confidence, whatever the model got wrong."""

from __future__ import annotations

import math

import numpy as np

from mienf_tf.data.rows import Groups
from mienf_tf.inference import means

_LEVEL = 0.05


def lower_bound(terms: np.ndarray, groups: Groups, rivals: int) -> float:
    """The mean of held-out InfoNCE `terms`, less what chance and a choice among `rivals` add."""
    found, level = means.mean(terms, groups), _LEVEL / rivals
    # Without dependence the terms hardly vary, yet their sum is a log-likelihood ratio, which
    # exceeds log(1 / level) with a chance of at most `level`.
    chance = -math.log(level) * groups.design_effect / np.count_nonzero(~np.isnan(terms))
    return max(found.value - math.hypot(found.reach(level), chance), 0.0)
