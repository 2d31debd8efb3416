"""A second opinion on conditional MI, from a network that reads one side together with `given`.

A base follows an effect that varies with `given` only in steps, and a critic seldom notices.
"""

from __future__ import annotations

import math

import numpy as np

from mienf_tf.families import summaries
from mienf_tf.families.regression import Regression, Stint, can_predict
from mienf_tf.selection.candidate import Candidate
from mienf_tf.selection.folds import Features

# Little decay and much sparsity, since an interaction is a faint curve in a few columns.
_PENALTIES = (0.05, 1.8)
# A lead counts beyond so many standard errors, and one row counts for at most so many nats.
_NOISE, _ROW_LIMIT = 1.5, 5.0


def missed_nats(best: Candidate) -> float:
    """How much more dependence the network finds than `best` does, on held-out rows."""
    cv, given = best.cv, best.cv.given
    if given is None:
        return 0.0
    sides = cv.x, cv.y
    columns = [side.values.shape[1] for side in sides]
    if isinstance(best, summaries.Summarised):
        targets = [best.target]  # it has no density of the other side
    else:
        targets = [target for target in (0, 1) if columns[target] == min(columns)]
    leads = (
        _lead(best, target, given)
        for target in targets
        if can_predict(cv, sides[1 - target].beside(given), sides[target])
    )
    return max([0.0, *leads])


def _lead(best: Candidate, target: int, given: Features) -> float:
    cv, fit, view = best.cv, best.fit(0), best.cv.warped
    settings, sides = cv.settings, (view.x, view.y)
    settings.progress("Checking the fit: interactions with given")
    log_det = view.flows[target].transform((cv.x, cv.y)[target].values[fit.held_out])[1]

    def gain(source: Features, rival: np.ndarray) -> np.ndarray:
        stint = Stint(*_PENALTIES, settings.effort.regression_rounds, has_spread=True)
        own = Regression(cv, source, sides[target], 0).after(stint).held_out_log_prob()
        return np.nan_to_num(own + log_det.numpy() - rival).clip(-_ROW_LIMIT, _ROW_LIMIT)

    conditional = best.conditional(0, target)
    gains = gain(sides[1 - target].beside(given), conditional)
    lead = gains.mean() - _NOISE * gains.std() * math.sqrt(cv.design_effect / len(gains))
    if settings.agreed(lead > 0):
        # What the network gains from `given` alone is no dependence between the sides.
        lead -= max(gain(given, conditional - fit.pmi[fit.held_out]).mean(), 0.0)
    return float(lead)
