"""Sampling weights: how many of the population each row stands for, on any scale."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from mienf_tf.data.rows import Groups
from mienf_tf.data.side import Side, as_side
from mienf_tf.errors import InputError


def as_weights(data: Any, missing: str) -> Side:
    if isinstance(data, str):
        raise InputError(f"`weights` takes a number for each row, such as table[{data!r}].")
    side = as_side("weights", data)
    if side.values.shape[1] != 1 or side.vocabulary:
        raise InputError("`weights` must be one number for each row.")
    require_usable(np.asarray(side.values[:, 0], float), missing)
    if not np.any(side.values > 0):
        raise InputError("Every weight is zero. With none above 0, `weights` has no population.")
    return dataclasses.replace(side, columns=["weights"])


def require_usable(weights: np.ndarray, missing: str) -> None:
    faults = {"negative": weights < 0, "infinite": np.isinf(weights)}
    faults |= {} if missing == "drop" else {"missing (NaN)": np.isnan(weights)}
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(
                f"`weights` must be finite and at least 0, and {rows.sum():,} of them are {fault}. "
                "Give a row the weight 0 to leave it out."
            )


def weighted(groups: Groups, weights: np.ndarray | None) -> Groups:
    """Unequal weights inflate a variance by their mean square (Kish, 1965)."""
    if weights is None or np.allclose(weights / weights.max(), 1, rtol=1e-12, atol=0):
        return groups
    weights = np.maximum(weights / weights.max(), 1e-100)
    weights /= weights.mean()
    design_effect = groups.design_effect * float(np.mean(weights**2))
    return dataclasses.replace(groups, weights=weights, design_effect=design_effect)
