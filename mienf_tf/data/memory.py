"""How far the order of the rows makes them depend on each other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, ndimage

from mienf_tf.data import limits

# In standard errors: an autocorrelation that chance does not explain at lag 1, and at any lag.
_CLEAR, _CLEAR_ANYWHERE = 4.5, 5.5
# The running sum of n independent standardised values strays further than this times √n in all
# but one case of 100,000 (Kolmogorov, 1933).
_LEAST_DISCREPANCY = 0.3


class Memory(NamedTuple):
    #: How many rows count as one independent draw.
    design_effect: float
    #: How many rows it lasts. Seasonal memory lasts far longer than its design effect.
    span: float


def probed(values: np.ndarray) -> np.ndarray:
    """The columns that stand for a side."""
    if values.shape[1] <= limits.PROBED_COLUMNS:
        return values
    return values[:, np.argsort(-values[:2000].std(axis=0), kind="stable")[: limits.PROBED_COLUMNS]]


def ranks_and_sizes(side: np.ndarray) -> np.ndarray:
    """Sizes are probed beside values, for rows that cluster in volatility alone."""
    ranks = pd.DataFrame(probed(side)).rank().to_numpy() / (len(side) + 1) - 0.5
    return np.hstack([ranks, np.abs(ranks)])


def memory_of(x: np.ndarray, y: np.ndarray, *, by_ranks: bool = True) -> Memory:
    """By Bartlett's (1946) formula, order inflates the variance of a correlation between
    independent series by 1 + 2 Σₖ ρₓ(k) ρᵧ(k), where ρ(k) is the autocorrelation at lag k.

    Residuals are not read `by_ranks`: those of a rare event's quiet rows nearly tie, and their
    ranks would follow every slight drift of the prediction.
    """
    of_y = _autocorrelation(y, by_ranks)
    of_x = _autocorrelation(x, by_ranks) if len(of_y) else of_y
    terms = 2 * of_x[: len(of_y)] * of_y[: len(of_x)]
    design_effect = 1 + float(terms.sum())
    # The span leaves out e⁻² of the sum, as the design effect does for an autoregression.
    span = np.count_nonzero(np.cumsum(terms[::-1]) > design_effect * np.exp(-2))
    return Memory(design_effect, max(float(span), design_effect))


def has_memory(side: np.ndarray) -> bool:
    """Whether rows at some lag are alike. Order matters only if they are so on both sides."""
    return len(_autocorrelation(side)) > 0


def _autocorrelation(side: np.ndarray, by_ranks: bool = True) -> np.ndarray:
    """Its size from lag 1 until it fades, for the column with the most. Empty if there is none."""
    rows = len(side)
    values = ranks_and_sizes(side) if by_ranks else np.c_[probed(side), np.abs(probed(side))]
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
    near = _until_faded(found, noise) * (found[0] > _CLEAR * noise)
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


def is_only_sorted(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether independent rows that were sorted by a column would look like these.

    The other side then scatters independently about a curve in that column. A series that happens
    to stand beside a step label or a running total wanders about it instead.
    """
    return any(_is_sorted(side) and not _wanders(other) for side, other in ((x, y), (y, x)))


def _is_sorted(side: np.ndarray) -> bool:
    columns = probed(side)
    steps = np.diff(columns, axis=0)
    one_way = np.all(steps >= 0, axis=0) != np.all(steps <= 0, axis=0)
    # A table in blocks of one label each is sorted too, whatever the order of the blocks.
    changes = np.count_nonzero(steps, axis=0)
    few = np.flatnonzero((changes > 0) & (changes < min(len(side) / 4, 100)))
    return bool(one_way.any()) or any(changes[c] == len(np.unique(columns[:, c])) - 1 for c in few)


def _wanders(side: np.ndarray) -> bool:
    """Whether neighbours lie on the same side of a running median, which follows any sorting."""
    window = 2 * int(np.sqrt(len(side))) + 1
    for column in probed(side).T:
        signs = np.sign(column - ndimage.median_filter(column, window, mode="nearest"))
        signs -= ndimage.uniform_filter1d(signs, window)  # ties make one sign the commoner
        if signs[1:] @ signs[:-1] > _CLEAR * np.sqrt(len(side)):
            return True
    return False
