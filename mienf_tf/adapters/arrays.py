"""The test on plain columns, as the adapters call it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from mienf_tf.data import Groups, Table, read
from mienf_tf.engine import Ask, Settings, Test, test
from mienf_tf.errors import InputError


def table_of(data: np.ndarray, labels: Sequence[int], groups: Groups) -> Table:
    """A row with a gap is left out of the tests that need that column."""
    if data.dtype.kind not in "fiub":
        raise InputError(
            "The data must be numbers. Write labels as codes, and mark them as discrete."
        )
    # The caller has chosen each column, so none is taken for an identifier.
    discrete = dict.fromkeys(range(data.shape[1]), False) | dict.fromkeys(labels, True)
    return read({"table": data}, discrete=discrete, missing="drop").drawn_as(groups)


def settings_of(seed: int) -> Settings:
    """For one of many tests, by all the usual learners."""
    settings = Settings.of("fast", seed, False)
    return settings.for_many.but(depth=settings.depth)


def tested(table: Table, sides: Sequence[Sequence[int]], seed: int) -> Test:
    """`sides` are the places of x, y and what is given."""
    columns = table["table"]
    ask = Ask(*([columns[place] for place in side] for side in sides))
    (found,) = test(table, [ask], settings_of(seed), permutations=0)
    for notice in (notice for notice in found.warnings if notice.code == "poor_regressions"):
        warnings.warn(str(notice), stacklevel=3)
    return found
