"""What can be proved: nats that MI exceeds with 95% confidence, whatever the model got wrong."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from mienf_tf.data.rows import Groups
from mienf_tf.inference.interval import standard_error
from mienf_tf.selection import yardstick
from mienf_tf.selection.candidate import Candidate

_LEVEL = 0.05


def lower_bound(winner: Candidate, rivals: int, groups: Groups) -> float:
    """The held-out bound, less what chance and the choice among `rivals` may have added."""
    bounds = [yardstick.bound(winner, fold) for fold in range(winner.folds)]
    rows = np.concatenate([bound.rows for bound in bounds])
    terms = np.concatenate([bound.terms for bound in bounds])
    error, draws = standard_error(terms, np.full(len(rows), 1 / len(rows)), groups.labels[rows])
    level = _LEVEL / rivals
    # Without dependence the terms hardly vary, yet their sum is a log-likelihood ratio, which
    # exceeds log(1 / level) with a chance of at most `level`.
    chance = -math.log(level) * groups.design_effect / len(rows)
    reach = math.hypot(float(special.stdtrit(draws - 1, 1 - level)) * error, chance)
    return max(float(terms.mean()) - reach, 0.0)
