"""Each row's held-out PMI between a target and what was predicted of it."""

from __future__ import annotations

import numpy as np

from mienf_tf.numerics import scalar_pair
from mienf_tf.numerics.binning import Tally
from mienf_tf.prediction.fits import Classes, Numbers
from mienf_tf.search.folds import CrossValidation

# The target's marginal density is a mean over so many rows, read at so many values.
_STORED_ROWS, _GRID = 600, 400


def of_classes(fit: Classes) -> np.ndarray:
    shares, floor = np.average(fit.targets, 0, fit.design.cv.weights), 1 / len(fit.targets)
    return np.log(
        np.sum(np.exp(fit.log_chances) * fit.targets / shares, axis=1) * (1 - floor) + floor
    )


def of_numbers(fit: Numbers) -> np.ndarray:
    """The best of a location-scale model and of smoothed tables, which take any noise.

    Each is normalised over the rows, so none can score above the MI in expectation.
    """
    cv, target, given = fit.design.cv, fit.variables[0], fit.design.given
    column = Tally.of(target.values[fit.design.rows])
    summaries = [Tally(each[:, 0], is_label=False) for each in (fit.means, fit.spreads)]
    if len(given) == 1:  # a lone column needs no summary
        lone = given[0].standard if given[0].is_number else given[0].codes.astype(float)
        summaries = [Tally(lone[fit.design.rows], is_label=not given[0].is_number)]
    options = [_location_scale(fit), *(_by_table(each, column, cv) for each in summaries)]
    return max(options, key=lambda pmi: pmi @ cv.weights)


def _by_table(summary: Tally, target: Tally, cv: CrossValidation) -> np.ndarray:
    if len(summary.distinct) < 2:
        return np.zeros(cv.rows)
    fitted = scalar_pair.fit(summary, target, cv.fold, cv.groups)
    return fitted.table.out_of_fold(fitted.choice) if fitted.choice else np.zeros(cv.rows)


def _log_density(errors: np.ndarray, spreads: np.ndarray, degrees: float) -> np.ndarray:
    """Up to a constant, for Student-t noise whose standard deviations are `spreads`."""
    squares = (errors / spreads) ** 2
    return -(degrees + 1) / 2 * np.log1p(squares / (degrees - 2)) - np.log(spreads)


def _location_scale(fit: Numbers) -> np.ndarray:
    cv, y, means, spreads = fit.design.cv, fit.targets[:, 0], fit.means[:, 0], fit.spreads[:, 0]
    tails = np.mean(((y - means) / spreads) ** 4) - 3
    # A Student-t distribution with ν degrees of freedom has an excess kurtosis of 6 / (ν − 4).
    degrees = 4 + 6 / max(tails, 1e-3)
    stored = cv.resampled(np.ones(cv.rows, bool))
    stored = stored[np.argsort(means[stored])]
    count = min(_STORED_ROWS, len(stored))
    stored = stored[((np.arange(count) + 0.5) * len(stored) / count).astype(int)]
    grid = np.unique(np.r_[np.quantile(y, np.linspace(0, 1, _GRID)), np.linspace(y.min(), y.max())])
    table = np.exp(_log_density(grid[:, None] - means[stored], spreads[stored], degrees))
    paired, share = _log_density(y - means, spreads, degrees), 1 / cv.rows
    others = np.interp(y, grid, np.log(table.mean(axis=1) + 1e-300))
    pmi = paired - np.logaddexp(others + np.log1p(-share), paired + np.log(share))
    return np.logaddexp(pmi, np.log(cv.independent_share))
