"""Partial correlations of all columns at once, which propose links to the search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mienf_tf.data import Column, Table
from mienf_tf.engine.prediction.predictor import Columns
from mienf_tf.engine.preprocessing.design import MOST_INDICATORS
from mienf_tf.numerics.scatter import orthonormal

# It lets the covariance of columns that determine each other be inverted.
_RIDGE = 1e-12


class Partials(NamedTuple):
    """For each two columns given all others, were they Gaussian. A label's `signs` are 0."""

    p_values: np.ndarray
    signs: np.ndarray

    @staticmethod
    def lines_of(column: Column) -> np.ndarray:
        """A number's standardised values with 0 for a gap, or a label's contrasts."""
        if column.is_label or column.levels < 2:
            return column.curves[:, :MOST_INDICATORS].astype(float)
        values = np.where(column.known, column.values, np.nan)
        centred = np.nan_to_num(values - np.nanmean(values))[:, None]
        return orthonormal(centred) * len(values) ** 0.5

    @classmethod
    def of(cls, table: Table, columns: Columns, rows: np.ndarray | slice = slice(None)) -> Partials:
        """With too few rows for that, nothing is proposed."""
        groups = table.groups
        assert groups is not None
        parts = [cls.lines_of(column)[rows] for column in columns]
        sizes, values = np.array([part.shape[1] for part in parts]), np.hstack(parts)
        weights = np.ones(len(values)) if groups.weights is None else groups.weights[rows]
        draws, nothing = (
            len(values) / groups.design_effect - sizes.sum(),
            np.zeros((len(parts),) * 2),
        )
        if draws < 2 or not values.size:
            return cls(nothing + 1, nothing)
        values = (values - np.average(values, 0, weights)) * np.sqrt(weights / len(values))[:, None]
        precision = np.linalg.inv(values.T @ values + _RIDGE * np.eye(sizes.sum()))
        owners = np.repeat(np.arange(len(parts)), sizes) == np.arange(len(parts))[:, None]
        blocks = (np.linalg.eigh(precision[np.ix_(own, own)]) for own in owners if own.any())
        white = linalg.block_diag(*(axes / np.sqrt(np.abs(spread)) for spread, axes in blocks))
        correlations, owners = -white.T @ precision @ white, owners.astype(float)
        mi = owners @ -np.log1p(-np.minimum(correlations**2, 1 - 1e-15)) @ owners.T / 2
        np.fill_diagonal(mi, 0)
        # Bartlett's (1938) test that all canonical correlations are 0.
        p_values = special.chdtrc(np.maximum(np.outer(sizes, sizes), 1), 2 * draws * mi)
        is_ordered = np.array([not column.is_label for column in columns])
        signs = np.sign(owners @ correlations @ owners.T) * np.outer(is_ordered, is_ordered)
        return cls(p_values, signs)
