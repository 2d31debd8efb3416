"""The test on plain columns, as the adapters call it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from mienf_tf.data.column import Column
from mienf_tf.data.rows import Groups
from mienf_tf.errors import InputError
from mienf_tf.prediction import conditional_independence
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.settings import checked


def variables_of(data: np.ndarray, are_labels: Sequence[bool]) -> list[Column]:
    """A row with a gap is left out of the tests that need that column."""
    if data.dtype.kind not in "fiub":
        raise InputError(
            "The data must be numbers. Write labels as codes, and mark them as discrete."
        )
    each = zip(data.T, are_labels, strict=True)
    return [Column(column, is_label=bool(k), keeps_gaps=False) for column, k in each]


def predictor_of(groups: Groups, seed: int) -> Predictor:
    return Predictor(groups, checked("fast", seed, lambda text: None))


def tested(
    predictor: Predictor, x: Columns, y: Columns, given: Columns
) -> conditional_independence.Outcome:
    found = conditional_independence.test(predictor, x, y, given)
    if found.doubt:
        warnings.warn(str(conditional_independence.POOR_REGRESSIONS), stacklevel=3)
    return found
