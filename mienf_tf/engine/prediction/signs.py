"""Whether a link rises, falls, or does neither."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from mienf_tf.data import Column
from mienf_tf.engine.prediction.given import Given

# A link's shape is read from the target's mean in so many bins of the source.
_BINS = 8
# It is monotone unless it turns back beyond this level, and by this share of its variation.
_TURN_LEVEL, _TURN_SHARE = 0.01, 0.05
_TREND_LEVEL = 0.05


def sign_of(source: Column, target: Column, residuals: Sequence[np.ndarray], known: Given) -> int:
    """1 or −1 if the target's residual rises or falls with the source's, and else 0."""
    if source.is_label or target.is_label:
        return 0
    x, y = (
        left * np.sign(left @ (column.at(known.rows).ranks - len(left) / 2))
        for left, column in zip(residuals, (source, target), strict=True)
    )
    along = source.at(known.rows) if source.has_few_values else Column(x)
    bins = along.places if source.has_few_values else (along.ranks * _BINS // len(x)).astype(int)
    bins, weights = np.unique(bins, return_inverse=True)[1], known.folds.weights
    sizes = np.bincount(bins, weights)
    means = np.bincount(bins, weights * y) / sizes - np.average(y, weights=weights)
    noise, sign = y.var() * known.folds.design_effect, int(np.sign(x @ (weights * y)))
    turned = sign * means - optimize.isotonic_regression(sign * means, weights=sizes).x
    limit = max(special.chdtri(len(sizes) / 2, _TURN_LEVEL) * noise, _TURN_SHARE * sizes @ means**2)
    # A link that acts only on the spread, or whose sign varies, has no trend.
    has_trend = np.corrcoef(x, y)[0, 1] ** 2 * known.folds.draws > special.chdtri(1, _TREND_LEVEL)
    return sign if has_trend and sizes @ turned**2 <= limit else 0
