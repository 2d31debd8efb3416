"""The search for the past values that predict a series, for transfer entropy and for networks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from mienf_tf.data import Column, Groups, Lagged, Table
from mienf_tf.engine.prediction.predictor import Columns
from mienf_tf.engine.prediction.stepwise import Candidates, Chosen, Stepwise
from mienf_tf.engine.preprocessing import warps
from mienf_tf.numerics import seasons

#: Every lag up to this is a candidate. Longer ones are proposed by their cross-correlation.
NEAR = 32
_FAR_PROPOSALS = 2
# A slow drift under noise is read from running means over so many steps.
_WINDOWS = (16, 64, 256)
# The chance of choosing some needless value from one search.
_LEVEL = 0.01


class Summary(Column):
    """A series' running mean over `steps`, or else its fixed cycles of these `periods`."""

    def __init__(self, values: np.ndarray, steps: int = 0, periods: Sequence[float] = ()) -> None:
        name = "summary of the past"
        super().__init__(values, name=name, title=name, verdict=False)
        self.steps, self.periods = steps, periods


def _tamed(series: Column) -> np.ndarray:
    """Standardised, with long tails drawn in, and 0 for a gap."""
    filled = np.nan_to_num(series.values, nan=np.nanmedian(series.values))[:, None]
    return warps.tamed(filled)(filled)[0][:, 0] * series.known


class Past:
    """The lags and summaries of series in time order, on the folds of its `table`."""

    def __init__(self, table: Table) -> None:
        assert table.past is not None
        self.table, self._past = table.drawn_as(Groups.of_steps(table.rows)), table.past
        #: The longest lag that leaves most rows.
        self.reach = max(int(np.median(table.past[table.past >= 0]) // 2), 1)
        self._summaries: dict[Column, tuple[list[Summary], list[Summary]]] = {}

    def levels(self, *series: Column) -> list[Column]:
        """The trial, if any of these series differs among the trials. Nothing else stands in."""
        (trial,) = self.table["trials"]

        def differs(each: Column) -> bool:
            curves = each.curves[:, :2].astype(float)
            between = sum(
                np.sum(np.bincount(trial.places, c) ** 2 / trial.counts) for c in curves.T
            )
            degrees = (trial.levels - 1) * curves.shape[1]
            return degrees > 0 and special.chdtrc(degrees, between) < _LEVEL

        return [trial] if any(map(differs, series)) else []

    def before(self, value: Lagged) -> list[Column]:
        """What mostly predicts a lagged value: the step before it, and its series' season."""
        seasons = [
            self.table.lagged(season, value.lag) for season in self.summaries(value.series)[0]
        ]
        return [self.table.lagged(value.series, value.lag + 1), *seasons]

    @staticmethod
    def summaries_in(chosen: Columns) -> list[Summary]:
        return [each for each in chosen if isinstance(each, Summary)]

    def summaries(self, series: Column) -> tuple[list[Summary], list[Summary]]:
        """Its season if it has one, and its running means."""
        if series not in self._summaries:
            line = series.curves[:, :1].sum(axis=1, dtype=float)
            line = _tamed(series) if series.is_number else line
            season, periods = seasons.seasonal_part(line)
            totals, now, means = np.r_[0, np.cumsum(line - season)], np.arange(len(line)), []
            for window in (window for window in _WINDOWS if window <= self.reach):
                steps = np.clip(self._past, 0, window)
                means.append(
                    Summary((totals[now] - totals[now - steps]) / np.maximum(steps, 1), window)
                )
            self._summaries[series] = [Summary(season, periods=periods)] if periods else [], means
        return self._summaries[series]

    def near(self, series: Columns, first: int = 1, level: float = _LEVEL) -> dict[Column, float]:
        """The next lags from `first` on. Lag k gets a share of the level in proportion to 1 / k."""
        count = max(min(NEAR, self.reach - first + 1), 1)
        shares = 1 / np.arange(1, count + 1) / np.sum(1 / np.arange(1, count + 1)) / len(series)
        return {
            self.table.lagged(s, first + k): level * share
            for s in series
            for k, share in enumerate(shares)
        }

    def _far(self, search: Stepwise, chosen: Chosen, series: Columns, first: int) -> Candidates:
        """The longer lags at which a series' value or size correlates most with what is left."""
        lags = np.arange(first + NEAR, self.reach + 1)
        if not len(lags) or not series:
            return {}
        screen, length = search.screen(chosen), fft.next_fast_len(2 * len(self._past), real=True)
        left = np.zeros((len(self._past), screen.means[:, :3].shape[1]))
        left[screen.rows] = screen.means[:, :3]
        of_left, found = fft.rfft(left, length, axis=0)[:, :, None], dict[Column, float]()
        for each in series:
            of_series = fft.rfft(each.curves[:, :2], length, axis=0).conj()[:, None]
            strength = np.sum(
                fft.irfft(of_left * of_series, length, axis=0)[lags] ** 2, axis=(1, 2)
            )
            for lag in lags[np.argsort(-strength, kind="stable")[:_FAR_PROPOSALS]]:
                found[self.table.lagged(each, int(lag))] = _LEVEL / len(lags) / len(series)
        return found

    def grown(
        self,
        search: Stepwise,
        chosen: Columns,
        candidates: dict[Column, float],
        far: Columns,
        first: int = 1,
    ) -> Chosen:
        """Adds the `candidates` that help. Long lags of the series in `far` join them."""
        while True:
            chosen = search.grown(chosen, candidates, Stepwise.MOST)
            longer = self._far(search, chosen, far, first)
            if len(chosen) >= Stepwise.MOST or not search.significant(chosen, longer):
                return chosen
            candidates.update(longer)

    def history(self, series: Columns) -> tuple[Chosen, dict[Column, float]]:
        """What every prediction from these series' past starts with, and what else it may use."""
        found = [self.summaries(each) for each in series]
        start = [
            *(self.table.lagged(each, 1) for each in series),
            *(s for season, _ in found for s in season),
        ]
        means = {mean: _LEVEL / NEAR for _, running in found for mean in running}
        near = {each: level for each, level in self.near(series).items() if each not in start}
        return tuple(start), near | means
