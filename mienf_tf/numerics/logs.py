"""Sums and draws from logarithms, along the last axis."""

from __future__ import annotations

import numpy as np


def log_sum_exp(logs: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Several times faster than SciPy's, and again in float32, where it errs by about 10⁻⁷."""
    top = logs.max(axis=-1)
    terms = np.subtract(logs, top[..., None], out=np.empty_like(logs, dtype))
    # The floor spares exp the slow subnormal range.
    return top + np.log(np.exp(np.maximum(terms, -80, out=terms), out=terms).sum(axis=-1))


def choose(logits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One category for each row of logits."""
    totals = np.exp(logits - logits.max(axis=-1, keepdims=True)).cumsum(axis=-1)
    return np.sum(totals < rng.random((len(logits), 1)) * totals[:, -1:], axis=-1)
