"""Links with a lag: each series' parents, given its own past."""

from __future__ import annotations

import functools

import numpy as np
from scipy import special

from mienf_tf import options
from mienf_tf.data.column import Column
from mienf_tf.data.timeline import Timeline
from mienf_tf.graphs import linear, links
from mienf_tf.graphs.links import Link, Question
from mienf_tf.graphs.rules import Rules
from mienf_tf.prediction.conditional_independence import Outcome
from mienf_tf.prediction.past import Lagged, Past
from mienf_tf.prediction.stepwise import Chosen, Stepwise, evenly, without
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch

# The level at which a series is taken to differ among its trials, or to follow the time.
_LEVEL = 0.01
# A series grows if its steps in one quarter of the time are so many times those in another.
_GROWTH = 10
# Memory alone mimics a faint trend, so the time must explain this share of a series.
_TREND_SHARE = 0.1


class SeriesSearch:
    def __init__(
        self, timeline: Timeline, rules: Rules, batch: Batch, show: options.Progress
    ) -> None:
        self._rules, self._batch, self._show = rules, batch, show
        self._past = Past(timeline, batch.settings(), options.EFFORTS[batch.effort].learners)
        self.series = [self._past.series(name)[0] for name in timeline.sides]
        self._trial = Column(timeline.trials, is_label=True)
        starts = np.unique(timeline.trials, return_index=True)[1]
        self._time = Column(np.arange(len(timeline.trials)) - starts[self._trial.places])

    def growing(self) -> list[int]:
        """The series whose scale changes too much for one model of all their steps."""

        def grows(series: Column) -> bool:
            steps = np.abs(np.diff(series.values))[np.argsort(self._time.values[1:], kind="stable")]
            sizes = np.array([np.median(np.nan_to_num(part)) for part in np.array_split(steps, 4)])
            is_steady = np.all(np.diff(sizes) > 0) or np.all(np.diff(sizes) < 0)
            return bool(is_steady and 0 < _GROWTH * sizes.min() < sizes.max())

        return [k for k, each in enumerate(self.series) if each.is_number and grows(each)]

    def _levels(self, series: Column) -> Chosen:
        """The trial and the time, where the series varies with them. A source must not stand in."""
        curves, trials = series.curves[:, :2].astype(float), self._trial.places
        by_trial = sum(np.sum(np.bincount(trials, c) ** 2 / self._trial.counts) for c in curves.T)
        degrees = (self._trial.levels - 1) * curves.shape[1]
        by_time = np.sum((self._time.curves[:, :1].T @ curves[:, :1]) ** 2) / len(curves)
        differs = degrees > 0 and special.chdtrc(degrees, by_trial) < _LEVEL
        trends = by_time > max(special.chdtri(1, _LEVEL), len(curves) * _TREND_SHARE)
        return (*[self._trial] * bool(differs), *[self._time] * bool(trends))

    def _parents(self, number: int) -> list[Link]:
        rules, past, own, fdr = self._rules, self._past, self.series[number], self._rules.fdr
        target, lags = past.at(own, 0, rules.lags + 1), range(1, rules.lags + 1)
        sources = {
            past.at(other, lag): k
            for k, other in enumerate(self.series)
            for lag in lags
            if rules.allows(k, number)
        }
        levels, (start, history) = self._levels(own), past.history([own])
        columns = [target, *sources, *(past.at(own, lag) for lag in lags), *start[1:], *levels]
        partials = linear.partials(columns, past.predictor.groups, np.flatnonzero(target.known))
        p_values = dict(zip(columns, partials.p_values[0], strict=True))
        required = [
            min((each for each in sources if sources[each] == k), key=p_values.__getitem__)
            for k in range(rules.nodes)
            if (k, number) in rules.required
        ]
        if not rules.has_time():
            return [
                Link(k, number, each.lag, measured, each in required)
                for place, (each, k) in enumerate(sources.items(), 1)
                for measured in [links.by_partial_correlation(partials, 0, place)]
            ]
        proposed = [each for each in columns[1:] if p_values[each] * len(sources) < 2 * fdr]
        # Lines misread rare events, which the search finds by itself.
        proposed = [] if own.has_few_values else sorted(proposed, key=p_values.__getitem__)
        first = list(dict.fromkeys([*start, *levels, *required, *proposed[: len(history) // 2]]))
        candidates = history | evenly(list(sources), fdr)
        chosen = past.grown(Stepwise(past.predictor, [target]), first, candidates, [own])

        @functools.cache
        def tested(source: Lagged, given: Chosen) -> tuple[Question, Outcome | None]:
            if self._trial in levels:
                # Taking out a trial's mean ties each step to the others (Nickell, 1981). A source
                # that moves with the target inherits that, unless the same step of both is read.
                given = tuple(dict.fromkeys([*given, past.at(own, source.lag)]))
            asked = Question(source, target, given, past.before(source))
            return asked, links.tested(past.predictor, asked)

        def link(source: Lagged) -> Link:
            asked, found = tested(source, without(chosen, source))
            measured = links.measure(past.predictor, asked, found, 1 if source in required else fdr)
            return Link(sources[source], number, source.lag, measured, source in required)

        def parents() -> list[Lagged]:
            return [each for each in chosen if isinstance(each, Lagged) and each in sources]

        # The weakest lines go first. Of the rest, the first chosen are the likelier stand-ins.
        for source in sorted(parents(), key=lambda each: -p_values[each] * (each in proposed)):
            found = tested(source, rest := without(chosen, source))[1]
            if source not in required and (found is None or found.p_value >= fdr):
                chosen = rest
        return [link(source) for source in parents()]

    def links(self) -> list[Link]:
        targets, n_jobs = self._rules.targets, self._batch.n_jobs
        found = jobs.run(self._parents, targets, n_jobs, self._show, "series")
        return [link for each in found for link in each]
