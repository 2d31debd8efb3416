"""How the held-out PMI grows with the rows, which tells what a learner has yet to learn."""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf.selection.candidate import Candidate
from mienf_tf.selection.folds import FOLDS

# With fewer rows, a quarter of them fits nothing.
_MIN_ROWS = 100
_FLATTENED = 0.25


@dataclasses.dataclass(frozen=True)
class Curve:
    """The mean held-out PMI after training on a quarter, a half and all of a fold's rows."""

    rows: np.ndarray
    pmi: np.ndarray

    @property
    def gain(self) -> float | None:
        """What is still to come. If the loss falls as 1 / √rows, that is the gain from a quarter.

        Such a curve gains 41% of that in its last doubling. One that gains far less has flattened.
        """
        if len(self.pmi) == 1:
            return None
        quarter, half, whole = self.pmi
        return max(float(min(whole - quarter, (whole - half) / _FLATTENED)), 0.0)


def measure(winner: Candidate, folds: int, *, end_only: bool = False) -> Curve | None:
    cv = winner.cv
    if cv.rows < _MIN_ROWS or cv.groups.max() < 4 * FOLDS:
        return None
    levels, cheap = (0,) if end_only else (2, 1, 0), winner.learns_like or winner
    usable = True if winner.usable is None else winner.usable
    rows = np.array([np.sum(cv.training(level * FOLDS) & usable) for level in levels])
    pmi = np.array([_held_out_pmi(cheap, level, folds) for level in levels])
    return Curve(rows, pmi + _held_out_pmi(winner, 0, folds) - pmi[-1])


def _held_out_pmi(candidate: Candidate, level: int, folds: int) -> float:
    try:
        fits = [candidate.fit(level * FOLDS + fold) for fold in range(folds)]
    except np.linalg.LinAlgError:  # a fit that fails has found nothing
        return 0.0
    return max(float(np.nan_to_num(np.mean([fit.pmi[fit.held_out].mean() for fit in fits]))), 0.0)
