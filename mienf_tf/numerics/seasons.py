"""Finds the fixed cycles in a series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy  # which loads each part when it is first used
from scipy import fft, special

# The chance of finding a cycle in a series that has none.
_LEVEL = 0.001
_FEWEST_CYCLES, _LONGEST_PERIOD, _MOST_SEASONS = 3, 2000, 2
# A spectrum's background is the median of so many neighbouring frequencies.
_NEIGHBOURS = 41
# A cycle of any length gets this many harmonics, and its frequency this much finer a grid.
_HARMONICS, _PADDING = 6, 32
# So many peaks are tried, each against so many frequencies on either side.
_PEAKS, _SIDE = 3, 6


class _Cycle(NamedTuple):
    values: np.ndarray
    period: float
    terms: int
    #: It allows for the search over all periods.
    p_value: float


def seasonal_part(values: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """The sum of the cycles that stand out from the spectrum around them, and their periods."""
    total, periods = np.zeros(len(values)), list[float]()
    while len(periods) < _MOST_SEASONS and len(values) > 2 * _NEIGHBOURS:
        left = values - values.mean() - total
        if left.std() <= 1e-6 * values.std() or (found := _strongest(left)) is None:
            break
        total += found[0]
        periods.append(found[1])
    return total, periods


def _strongest(values: np.ndarray) -> tuple[np.ndarray, float] | None:
    rows, spectrum = len(values), fft.rfft(values)
    power = np.abs(spectrum) ** 2
    background = (
        scipy.ndimage.median_filter(power, _NEIGHBOURS, mode="reflect")
        + 1e-12 * power.mean()
        + 1e-300
    )
    ratios = np.where(np.arange(len(power)) < _FEWEST_CYCLES, 0, power / background)
    lines = [_line(values, int(peak)) for peak in np.argsort(-ratios, kind="stable")[:_PEAKS]]
    # The lowest frequencies have neighbours on one side only, and a drift's power rises there.
    near = scipy.ndimage.median_filter(power, 7, mode="reflect")
    background[:_NEIGHBOURS] = np.maximum(background, near)[:_NEIGHBOURS]
    whole = _whole_period(values, fft.irfft(spectrum * (ratios > 0) / np.sqrt(background), rows))
    found = [cycle for cycle in (*lines, whole) if cycle.p_value < _LEVEL]

    def akaike(cycle: _Cycle) -> float:
        return float(rows * np.log(np.var(values - cycle.values) + 1e-300) + 2 * cycle.terms)

    return min(found, key=akaike)[:2] if found else None


def _line(values: np.ndarray, peak: int) -> _Cycle:
    """A cycle near a `peak` of the periodogram, tested against the power that it leaves there."""
    rows = len(values)
    fine = np.abs(fft.rfft(values, _PADDING * rows))[
        _PADDING * (peak - 1) : _PADDING * (peak + 1) + 1
    ]
    period = rows / (peak - 1 + int(np.argmax(fine)) / _PADDING)
    angles = (
        np.outer(np.arange(rows), np.arange(1, min(_HARMONICS, period // 2) + 1))
        * 2
        * np.pi
        / period
    )
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(rows, -1)
    first, fitted = (w @ np.linalg.lstsq(w, values, rcond=1e-6)[0] for w in (waves[:, :2], waves))
    around = np.abs(fft.rfft(values - first)[max(peak - _SIDE, 1) : peak + _SIDE + 1]) ** 2
    # The fit took the power of about two of those frequencies with it.
    ratio = fine.max() ** 2 / (around.sum() / (len(around) - 2) + 1e-300)
    return _Cycle(
        fitted, period, waves.shape[1], special.fdtrc(2, 2 * len(around) - 4, ratio) * rows / 2
    )


def _whole_period(values: np.ndarray, whitened: np.ndarray) -> _Cycle:
    """The whole period whose phases differ most. It sees a spike, which has many peaks."""
    periods = np.arange(2, min(len(values) // _FEWEST_CYCLES, _LONGEST_PERIOD) + 1)
    whitened = whitened / (whitened.std() + 1e-300)
    each = (_phase_totals(whitened, period) for period in periods.tolist())
    squares = np.array([totals**2 @ (1 / counts) for totals, counts in each])
    # A median of m values is as precise as a mean of about m / 2, which makes the ratio an F.
    # Rare events that meet in one phase skew it, as fewer degrees of freedom would (Pearson, 1959).
    skewed = 1 + np.mean(whitened**3) ** 2 * periods / (2 * len(values))
    ratios = np.maximum(1 + (squares / (periods - 1) - 1) * skewed, 0)
    chances = special.fdtrc((periods - 1) / skewed**2, _NEIGHBOURS * periods / 2, ratios)
    period = int(periods[np.argmin(chances)])
    means = np.divide(*_phase_totals(values, period))[np.arange(len(values)) % period]
    return _Cycle(means, float(period), period, chances.min() * len(periods))


def _phase_totals(values: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each phase's values, and how many they are."""
    cycles, rest = divmod(len(values), period)
    totals = values[: cycles * period].reshape(cycles, period).sum(axis=0)
    totals[:rest] += values[cycles * period :]
    return totals, cycles + (np.arange(period) < rest)
