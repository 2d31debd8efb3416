"""The MI between a table and a target, as each of the package's questions finds it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import mienf_tf


class Answer(NamedTuple):
    estimate: float
    low: float
    high: float
    warnings: str


def _by_explain(x: pd.DataFrame, y: np.ndarray) -> Answer:
    total = mienf_tf.explain(x, y, verbose=False).attrs
    return Answer(total["mi"], total["low"], total["high"], total["warnings"])


def _by_selector(x: pd.DataFrame, y: np.ndarray) -> Answer:
    steps = mienf_tf.MISelector(verbose=False).fit(x, y).steps_
    return _last(steps) if len(steps) else Answer(0.0, 0.0, 0.0, "")


def _by_compare(x: pd.DataFrame, y: np.ndarray) -> Answer:
    return _last(mienf_tf.compare({"all": x}, y, verbose=False))


def _by_chain_rule(x: pd.DataFrame, y: np.ndarray) -> Answer:
    """I(z; y) + I(rest; y | z), where z tells most alone. The ranking gives the first term."""
    ranking = mienf_tf.rank_features(x, y, verbose=False)
    first, name = ranking.iloc[0], ranking.index[0]
    rest = mienf_tf.estimate_mi(x.drop(columns=name), y, given=x[name], verbose=False)
    low, high = np.add([first.low, first.high], rest.interval)
    codes = " ".join([*first.warnings.split(), *(warning.code for warning in rest.warnings)])
    return Answer(first.mi + rest.mi, low, high, codes)


def _last(table: pd.DataFrame) -> Answer:
    return Answer(*table.iloc[-1][["mi", "low", "high", "warnings"]])


QUESTIONS: dict[str, Callable[[pd.DataFrame, np.ndarray], Answer]] = {
    "explain": _by_explain,
    "MISelector": _by_selector,
    "compare": _by_compare,
    "chain rule": _by_chain_rule,
}
