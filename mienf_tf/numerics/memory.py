"""How far the order of the rows makes them depend on each other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy  # which loads each part when it is first used
from scipy import fft

from mienf_tf.numerics import rank_tests

# In standard errors: an autocorrelation that chance does not explain at lag 1, and at any lag.
_CLEAR, _CLEAR_ANYWHERE = 4.5, 5.5
# The running sum of n independent standardised values strays further than this times √n in all
# but one case of 100,000 (Kolmogorov, 1933).
_LEAST_DISCREPANCY = 0.3
# So many of a side's residuals are probed.
_RESIDUALS = 32


class Memory(NamedTuple):
    #: How many rows count as one independent draw.
    design_effect: float
    #: How many rows it lasts. Seasonal memory lasts far longer than its design effect.
    span: float


def ranks_and_sizes(values: np.ndarray) -> np.ndarray:
    """Sizes are probed beside values, for rows that cluster in volatility alone."""
    ranks = rank_tests.ranks(values) / (len(values) + 1) - 0.5
    return np.hstack([ranks, np.abs(ranks)])


def between(of_x: np.ndarray, of_y: np.ndarray) -> Memory:
    """From each side's `autocorrelation`. By Bartlett's (1946) formula, order inflates the variance
    of a correlation between independent series by 1 + 2 Σₖ ρₓ(k) ρᵧ(k).
    """
    terms = 2 * of_x[: len(of_y)] * of_y[: len(of_x)]
    design_effect = 1 + float(terms.sum())
    # The span leaves out e⁻² of the sum, as the design effect does for an autoregression.
    span = np.count_nonzero(np.cumsum(terms[::-1]) > design_effect * np.exp(-2))
    return Memory(design_effect, max(float(span), design_effect))


def of_residuals(x: np.ndarray, y: np.ndarray) -> Memory:
    """They are not ranked: those of a rare event's quiet rows nearly tie, and their ranks would
    follow every slight drift of the prediction.
    """
    firsts = x[:, :_RESIDUALS], y[:, :_RESIDUALS]
    return between(*(autocorrelation(np.c_[side, np.abs(side)]) for side in firsts))


def autocorrelation(values: np.ndarray) -> np.ndarray:
    """Its size from lag 1 until it fades, for the column with the most. Empty if there is none.

    The second half of the columns holds the sizes of the first.
    """
    rows = len(values)
    values = values - values.mean(axis=0)
    values = values / np.maximum(np.linalg.norm(values, axis=0), 1e-12)
    # A design, such as Sobol's or an alternating label, is more even in every stretch than chance
    # would make it. Its order makes a mean more precise, and never less.
    discrepancies = np.abs(np.cumsum(values, axis=0)).max(axis=0).reshape(2, -1).max(axis=0)
    values = values[:, np.tile(discrepancies > _LEAST_DISCREPANCY, 2)]
    if not values.size or rows < 8:
        return np.zeros(0)
    length = fft.next_fast_len(rows + rows // 2, real=True)
    spectra = np.abs(fft.rfft(values.T, length)) ** 2
    sizes = np.abs(fft.irfft(spectra, length)[:, 1 : rows // 2])
    found = sizes[np.argmax(sizes.max(axis=1))]
    noise = 1 / np.sqrt(rows)
    near = _until_faded(found, noise) if found[0] > _CLEAR * noise else 0
    kept = np.arange(len(found)) < near
    if near < len(found):
        period = near + 1 + int(np.argmax(found[near:]))
        noise *= np.sqrt(1 + 2 * np.sum(found[kept] ** 2))
        if found[period - 1] > _CLEAR_ANYWHERE * noise:
            last = period * _until_faded(found[period - 1 :: period], noise)
            kept[:last] |= found[:last] > 2 * noise
    return np.trim_zeros(found * kept, "b")


def _until_faded(sizes: np.ndarray, noise: float) -> int:
    """How many come before three in a row are within noise, on average."""
    faded = np.convolve(sizes, np.ones(3) / 3)[2:] < 2 * noise
    return int(np.argmax(faded)) + 1 if faded.any() else len(sizes)


def is_sorted(column: np.ndarray) -> bool:
    """A column in blocks of one label each is sorted too, whatever the order of the blocks."""
    steps = np.diff(column)
    if np.all(steps >= 0) != np.all(steps <= 0):
        return True
    changes = np.count_nonzero(steps)
    return bool(0 < changes < min(len(column) / 4, 100) and changes == len(np.unique(column)) - 1)


def wanders(column: np.ndarray) -> bool:
    """Whether neighbours lie on the same side of a running median, which follows any sorting."""
    window = 2 * int(np.sqrt(len(column))) + 1
    signs = np.sign(column - scipy.ndimage.median_filter(column, window, mode="nearest"))
    signs -= scipy.ndimage.uniform_filter1d(signs, window)  # ties make one sign the commoner
    return bool(signs[1:] @ signs[:-1] > _CLEAR * np.sqrt(len(column)))
