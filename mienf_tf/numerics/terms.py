"""Columns as the terms of a least-squares regression: lines, curves and products."""

from __future__ import annotations

import numpy as np
from scipy import special

from mienf_tf.numerics.rank_tests import ranks

# Rarer classes share one term.
_MOST_CLASSES = 200
# A term with less than this share of its length left is a combination of earlier ones.
_DEPENDENT = 1e-6


def scores(values: np.ndarray) -> np.ndarray:
    """Standardised normal scores, which are 0 where a value is missing."""
    found, present = np.zeros(len(values)), np.isfinite(values)
    if present.any():
        normal = special.ndtri(ranks(values[present])[:, 0] / (present.sum() + 1))
        found[present] = (normal - normal.mean()) / max(normal.std(), 1e-9)
    return found


def curves(values: np.ndarray, is_label: bool, knots: int) -> np.ndarray:
    """Centred terms that span broken lines through some quantiles, or any function of classes."""
    present = np.isfinite(values)
    distinct, counts = np.unique(values[present], return_counts=True)
    if len(distinct) < 2:
        return np.zeros((len(values), 0))
    if is_label or len(distinct) <= knots:
        found = values[:, None] == distinct[np.argsort(-counts, kind="stable")[1:_MOST_CLASSES]]
    else:
        at = np.unique(np.quantile(values[present], np.linspace(0.002, 0.998, knots)))
        found = np.clip(values[:, None], at[:-1], at[1:])
    return np.where(present[:, None], found - found[present].mean(axis=0), 0.0)


def lines(values: np.ndarray, is_label: bool) -> np.ndarray:
    """The fewest terms that can stand for a column: its scores, or else its classes."""
    return curves(values, True, 0) if is_label else scores(values)[:, None]


def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def beyond(basis: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Orthonormal terms that span what `terms` add to an orthonormal `basis`."""
    terms = terms / np.maximum(np.linalg.norm(terms, axis=0), 1e-300)
    left = terms - basis @ (basis.T @ terms)
    squares, axes = np.linalg.eigh(left.T @ left)
    kept = squares > _DEPENDENT
    return left @ (axes[:, kept] / np.sqrt(squares[kept]))


def constant(rows: int) -> np.ndarray:
    """The basis that every regression starts from."""
    return np.full((rows, 1), rows**-0.5)
