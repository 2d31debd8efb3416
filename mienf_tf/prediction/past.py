"""The search for the past values that predict a series, for transfer entropy and for networks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from mienf_tf.data.column import Column
from mienf_tf.data.rows import Groups
from mienf_tf.data.timeline import Timeline
from mienf_tf.numerics import seasons
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.prediction.stepwise import Candidates, Chosen, Stepwise
from mienf_tf.preprocessing import warps
from mienf_tf.settings import Settings

#: Every lag up to this is a candidate. Longer ones are proposed by their cross-correlation.
NEAR = 32
_FAR_PROPOSALS = 2
# A slow drift under noise is read from running means over so many steps.
_WINDOWS = (16, 64, 256)
# Rows are held out in about so many blocks.
_BLOCKS = 100
# The chance of choosing some needless value from one search.
_LEVEL = 0.01
#: No search chooses more values than this.
MOST_CHOSEN = 24


def blocks(rows: int) -> Groups:
    """Given enough of the past, each step's surprise is new, so no row counts for less than one."""
    return Groups(np.arange(rows) * _BLOCKS // rows, serial=True, declared=True)


class Lagged(Column):
    """A `series`, so many steps ago. `reached` marks the rows whose trial had begun by then."""

    def __init__(self, series: Column, lag: int, reached: np.ndarray) -> None:
        super().__init__(self._shifted, is_label=series.is_label, keeps_gaps=series.keeps_gaps)
        self.series, self.lag = series, lag
        self.known = reached & series.known[self._steps]

    @property
    def _steps(self) -> np.ndarray:
        return np.maximum(np.arange(len(self.series.values)) - self.lag, 0)

    def _shifted(self) -> np.ndarray:
        return self.series.values[self._steps]

    @property
    def levels(self) -> int:
        return self.series.levels

    @property
    def curves(self) -> np.ndarray:  # type: ignore[override]
        curves = np.zeros_like(self.series.curves)
        curves[self.lag :] = self.series.curves[: len(curves) - self.lag]
        curves[~self.known] = 0
        return curves

    def forget(self) -> None:
        """It holds next to nothing."""


class Summary(Column):
    """A series' running mean over `steps`, or else its fixed cycles of these `periods`."""

    def __init__(self, values: np.ndarray, steps: int = 0, periods: Sequence[float] = ()) -> None:
        super().__init__(values)
        self.steps, self.periods = steps, periods


def _tamed(series: Column) -> np.ndarray:
    """Standardised, with long tails drawn in, and 0 for a gap."""
    filled = np.nan_to_num(series.values, nan=np.nanmedian(series.values))[:, None]
    return warps.tamed(filled)(filled)[0][:, 0] * series.known


class Past:
    """The lags and summaries of a timeline's series, each made once."""

    def __init__(self, timeline: Timeline, settings: Settings, depth: int) -> None:
        self.timeline, self._past = timeline, (past := timeline.past)
        self.predictor = Predictor(blocks(len(past)), settings, depth)
        self._series: dict[str, list[Column]] = {}
        #: The longest lag that leaves most rows.
        self.reach = max(int(np.median(past[past >= 0]) // 2), 1)
        self._lagged: dict[tuple[Column, int, int], Lagged] = {}
        self._summaries: dict[Column, tuple[list[Summary], list[Summary]]] = {}

    def series(self, name: str) -> list[Column]:
        """A side's columns, in time order."""
        if name not in self._series:
            timeline, keeps_gaps = self.timeline, self.timeline.missing == "keep"
            columns = enumerate(timeline.values(name, np.arange(len(self._past))).T)
            self._series[name] = [
                Column(values, is_label=timeline.is_label(name, place), keeps_gaps=keeps_gaps)
                for place, values in columns
            ]
        return self._series[name]

    def before(self, value: Lagged) -> list[Column]:
        """What mostly predicts a lagged value: the step before it, and its series' season."""
        seasons = [self.at(season, value.lag) for season in self.summaries(value.series)[0]]
        return [self.at(value.series, value.lag + 1), *seasons]

    def at(self, series: Column, lag: int, needing: int = 0) -> Lagged:
        """Known on the rows that have `lag` steps before them, and at least `needing` steps."""
        if (key := (series, lag, needing)) not in self._lagged:
            self._lagged[key] = Lagged(series, lag, self._past >= max(lag, needing))
        return self._lagged[key]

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
            self._summaries[series] = [Summary(season, periods=periods)] * bool(periods), means
        return self._summaries[series]

    def near(self, series: Columns, first: int = 1, level: float = _LEVEL) -> dict[Column, float]:
        """The next lags from `first` on. Lag k gets a share of the level in proportion to 1 / k."""
        count = max(min(NEAR, self.reach - first + 1), 1)
        shares = 1 / np.arange(1, count + 1) / np.sum(1 / np.arange(1, count + 1)) / len(series)
        return {
            self.at(s, first + k): level * share for s in series for k, share in enumerate(shares)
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
                found[self.at(each, int(lag))] = _LEVEL / len(lags) / len(series)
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
            chosen = search.grown(chosen, candidates, MOST_CHOSEN)
            longer = self._far(search, chosen, far, first)
            if len(chosen) >= MOST_CHOSEN or not search.significant(chosen, longer):
                return chosen
            candidates.update(longer)

    def history(self, series: Columns) -> tuple[Chosen, dict[Column, float]]:
        """What every prediction from these series' past starts with, and what else it may use."""
        found = [self.summaries(each) for each in series]
        start = [
            *(self.at(each, 1) for each in series),
            *(s for season, _ in found for s in season),
        ]
        means = {mean: _LEVEL / NEAR for _, running in found for mean in running}
        near = {each: level for each, level in self.near(series).items() if each not in start}
        return tuple(start), near | means
