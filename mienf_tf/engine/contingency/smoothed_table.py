"""The PMI of two binned columns, from their table of counts: its cost hardly grows with the rows.

The table is smoothed, raised to a power, and scaled back to its margins. Smoothing weakens a
Gaussian's correlation and the power restores it exactly, so a line costs about one parameter.
Held-out likelihood chooses the power and each side's smoothing.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mienf_tf.engine.contingency.binning import Binned

Levels = tuple[int, int]

# A table whose best score is fewer standard deviations than this is not worth fitting.
_FAINT = 2.5
_SWEEPS, _NEWTON_STEPS = 3, 5
# A step that gains less than this, in nats over all rows, is lost in their noise.
_NEGLIGIBLE = 0.2
_MOVES = ((1, 1), (-1, -1), (1, 0), (0, 1), (-1, 0), (0, -1))


class Spectrum:
    """A table's departure from independence, at every pair of levels of smoothing at once."""

    def __init__(self, x: Binned, y: Binned) -> None:
        self._axes = a, b = x.axis, y.axis
        self._noise = np.outer(a.gains @ a.noise, b.gains @ b.noise)
        self._spread = np.sqrt(2 * np.outer(a.gains**2 @ a.noise, b.gains**2 @ b.noise))

    def _squares(self, counts: np.ndarray) -> np.ndarray:
        a, b = self._axes
        return b.modes(a.modes(counts).mT).mT ** 2 / counts.sum(axis=(-2, -1), keepdims=True)

    def scores(self, counts: np.ndarray, design_effect: float = 1.0) -> np.ndarray:
        """Smoothed χ² statistics, in standard deviations above their means without dependence."""
        a, b = self._axes
        total = a.gains @ self._squares(counts) @ b.gains.T
        return (total / design_effect - self._noise) / self._spread

    def gains(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The held-out gain and the best power, if dependence is weak (Stein's estimate)."""
        (a, b), squares = self._axes, self._squares(counts)
        signal = np.maximum(a.gains @ squares @ b.gains.T - self._noise, 1e-9)
        power = signal / (a.gains**2 @ squares @ b.gains.T**2)
        return signal * power, power


class Choice(NamedTuple):
    """`pmi` is [folds, x's cells, y's cells], and `score` its mean on held-out rows.

    On training rows the mean is higher by `gap`.
    """

    score: float
    levels: Levels
    power: float
    pmi: np.ndarray
    gap: float


class SmoothedTable:
    """Two columns, whose rows are dealt into `folds`."""

    def __init__(
        self, x: Binned, y: Binned, fold: np.ndarray, folds: int, weights: np.ndarray | None
    ) -> None:
        x, y = x.weighted(weights), y.weighted(weights)
        self.x, self.y, self._fold = x, y, fold
        #: Each row's place in a flattened table.
        self.places = x.cells * len(y) + y.cells
        size = len(x) * len(y)
        counts = np.bincount(fold * size + self.places, weights, minlength=folds * size)
        self._held_out = counts.reshape(folds, len(x), len(y)).astype(np.float32)
        self._counts, self._rows = self._held_out.sum(axis=0), len(fold)
        self._shares = [side.axis.shares.astype(np.float32) for side in (x, y)]
        self.independent = np.outer(*self._shares)

    @functools.cached_property
    def _training(self) -> np.ndarray:
        counts = self._counts - self._held_out
        return counts / counts.sum(axis=(1, 2), keepdims=True)

    def out_of_fold(self, choice: Choice) -> np.ndarray:
        """Each row's PMI from the fold that held it out."""
        return choice.pmi.reshape(len(choice.pmi), -1)[self._fold, self.places].astype(float)

    def _log_smoothed(self, shares: np.ndarray, levels: Levels) -> np.ndarray:
        across = self.x.axis.smoothed(shares, levels[0])
        ratios = self.y.axis.smoothed(across.mT, levels[1]).mT
        logs = np.log(np.maximum(ratios, 0) + 1 / self._rows)
        return np.ascontiguousarray(logs)

    def _balanced(self, logs: np.ndarray) -> np.ndarray:
        """Ratios with this shape whose margins are the columns' own (Sinkhorn's scaling)."""
        ratios = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -40))
        of_x, of_y = self._shares[0][:, None], self._shares[1][None]
        columns = of_y
        for _ in range(_SWEEPS):
            rows = of_x / (ratios @ columns.mT)
            columns = of_y / (rows.mT @ ratios)
        ratios *= rows / of_x
        ratios *= columns / of_y * (1 - 1 / self._rows)
        ratios += 1 / self._rows  # a row's worth of independence, for cells that none has reached
        return ratios

    def _at(self, levels: Levels, power: float) -> Choice:
        """With the best power, by Newton's method."""
        logs, best = self._log_smoothed(self._training, levels), None
        weights = self.independent / len(logs)
        for _ in range(_NEWTON_STEPS):
            ratios = self._balanced(float(power) * logs)
            pmi = np.log(ratios)
            score = float(np.vdot(self._held_out, pmi)) / self._rows
            gap = float(np.vdot(self._training, pmi)) / len(logs) - score
            if best and score < best.score:
                power = math.sqrt(power * best.power)
                continue
            best = Choice(score, levels, power, pmi, gap)
            weighted = ratios * weights * pmi
            means = weighted.sum(axis=-1)
            variance = np.vdot(weighted, pmi) - len(logs) * np.sum(means**2 / self.x.axis.shares)
            slope = score - means.sum()
            if slope**2 * self._rows <= 2 * _NEGLIGIBLE * max(variance, 0) or variance < 1e-12:
                break
            power *= min(max(1 + slope / variance, 1 / 3), 3)
        assert best is not None
        return best

    def choose(self, design_effect: float, start: Choice | None = None) -> Choice | None:
        """The best smoothing on held-out rows, or None if none beats independence."""
        if min(len(self.x), len(self.y)) < 2:
            return None
        spectrum = Spectrum(self.x, self.y)
        if spectrum.scores(self._counts, design_effect).max() < _FAINT:
            return None
        gains, powers = spectrum.gains(self._counts)
        if start is None:
            first = np.unravel_index(np.argmax(gains), gains.shape)
        else:
            first = np.minimum(start.levels, np.array(gains.shape) - 1)
        levels = int(first[0]), int(first[1])
        best = _climb(
            self._at(levels, start.power if start else powers[levels]),
            lambda near, there: self._at(there, near.power * powers[there] / powers[near.levels]),
            gains.shape,
            _NEGLIGIBLE / self._rows,
        )
        return best if best.score > 0 else None

    def coarseness(self, choice: Choice) -> float:
        """The nats lost within cells: half the variance of the PMI there, from its slopes."""
        roots, lost = np.exp(choice.pmi / 2), 0.0
        sides = ((self.x, self.y, roots), (self.y, self.x, roots.mT))
        for axis_cells, other, values in sides:
            steps = np.diff(values, axis=1)
            # The product of two folds' slopes holds less of their noise than one's square.
            squares = np.mean(steps * np.roll(steps, 1, axis=0), axis=0) @ other.axis.shares
            open_shares = axis_cells.axis.shares * axis_cells.merged
            both = axis_cells.merged[1:] & axis_cells.merged[:-1]
            # A root's slope is half the PMI's, and a cell's own variance a twelfth of its width.
            lost += float(squares @ (both * (open_shares[1:] + open_shares[:-1]) / 2)) * 4 / 24
        return max(lost, 0.0)


def _climb(
    best: Choice, at: Callable[[Choice, Levels], Choice], shape: tuple[int, ...], least: float
) -> Choice:
    """Moves to neighbouring levels for as long as that gains at `least`."""
    tried, waiting = {best.levels}, list(_MOVES)
    while waiting:
        move = waiting.pop(0)
        there = best.levels[0] + move[0], best.levels[1] + move[1]
        if there in tried or not (0 <= there[0] < shape[0] and 0 <= there[1] < shape[1]):
            continue
        tried.add(there)
        if (found := at(best, there)).score > best.score + least:
            best, waiting = found, [move, *_MOVES]
    return best
