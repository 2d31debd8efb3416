"""Links with a lag: each series' parents, given its own past."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import special

from mienf_tf.data import Column, Lagged, Table
from mienf_tf.engine import Ask, Partials, Past, Settings, Stepwise, Test
from mienf_tf.questions.links import link
from mienf_tf.questions.links.link import Link
from mienf_tf.questions.links.rules import Rules

Chosen = tuple[Column, ...]

# The level at which a series is taken to follow the time.
_LEVEL = 0.01
# A series grows if its steps in one quarter of the time are so many times those in another.
_GROWTH = 10
# Memory alone mimics a faint trend, so the time must explain this share of a series.
_TREND_SHARE = 0.1


class SeriesSearch:
    def __init__(
        self, table: Table, series: list[Column], rules: Rules, settings: Settings
    ) -> None:
        self.series, self._rules, self._settings, self._past = series, rules, settings, Past(table)
        self._table, (self._trial,) = self._past.table, table["trials"]
        starts = np.unique(self._trial.places, return_index=True)[1]
        self._time = Column(np.arange(table.rows) - starts[self._trial.places], verdict=False)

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
        line = series.curves[:, :1].astype(float)
        by_time = np.sum((self._time.curves[:, :1].T @ line) ** 2) / len(line)
        trends = by_time > max(special.chdtri(1, _LEVEL), len(line) * _TREND_SHARE)
        return (*self._past.levels(series), *([self._time] if trends else []))

    def _parents(self, number: int) -> list[Link]:
        rules, past, own, fdr = self._rules, self._past, self.series[number], self._rules.fdr
        table, settings = self._table, self._settings
        if own.levels < 2:
            return []
        target, lags = table.lagged(own, 0, rules.lags + 1), range(1, rules.lags + 1)
        sources = {
            table.lagged(other, lag): k
            for k, other in enumerate(self.series)
            for lag in lags
            if rules.allows(k, number)
        }
        levels, (start, history) = self._levels(own), past.history([own])
        columns = [target, *sources, *(table.lagged(own, lag) for lag in lags), *start[1:], *levels]
        partials = Partials.of(table, columns, np.flatnonzero(target.known))
        p_values = dict(zip(columns, partials.p_values[0], strict=True))
        required = [
            min((each for each in sources if sources[each] == k), key=p_values.__getitem__)
            for k in range(rules.nodes)
            if (k, number) in rules.required
        ]

        def measured(source: Lagged, ask: Ask, found: Test, level: float) -> Link:
            is_required = source in required
            term = link.measured(
                table, ask._replace(beside=()), found, 1 if is_required else level, settings
            )
            return Link(sources[source], number, source.lag, found, term, is_required)

        if not rules.has_time():
            lines = [c for c in columns[1:] if p_values[c] * len(columns) < fdr][: Stepwise.MOST]
            return [
                measured(
                    each,
                    Ask([each], [target], _without(lines, each)),
                    link.untested(p_values[each], sign),
                    fdr,
                )
                for each, sign in zip(sources, partials.signs[0, 1:], strict=False)
            ]
        proposed = [each for each in columns[1:] if p_values[each] * len(sources) < 2 * fdr]
        # Lines misread rare events, which the search finds by itself.
        proposed = [] if own.has_few_values else sorted(proposed, key=p_values.__getitem__)
        first = list(dict.fromkeys([*start, *levels, *required, *proposed[: len(history) // 2]]))
        candidates = history | Stepwise.evenly(list(sources), fdr)
        chosen = past.grown(Stepwise(table, [target], settings), first, candidates, [own])

        @functools.cache
        def tested(source: Lagged, given: Chosen) -> tuple[Ask, Test]:
            beside = past.before(source)
            if self._trial in levels:
                # Taking out a trial's mean ties each step to the others (Nickell, 1981). A source
                # that moves with the target inherits that, unless the same step of both is read.
                given = tuple(dict.fromkeys([*given, table.lagged(own, source.lag)]))
                beside = []
            ask = Ask([source], [target], given, beside)
            return ask, link.tested(table, ask, settings)

        def parents() -> list[Lagged]:
            return [each for each in chosen if isinstance(each, Lagged) and each in sources]

        # The weakest lines go first. Of the rest, the first chosen are the likelier stand-ins.
        for source in sorted(
            parents(), key=lambda each: -p_values[each] if each in proposed else 0
        ):
            found = tested(source, rest := _without(chosen, source))[1]
            if source not in required and found.p_value >= fdr:
                chosen = rest
        return [measured(each, *tested(each, _without(chosen, each)), fdr) for each in parents()]

    def links(self) -> list[Link]:
        found = self._settings.each(self._parents, self._rules.targets, "series")
        return [one for each in found for one in each]


def _without(columns: Sequence[Column], dropped: Column) -> Chosen:
    return tuple(column for column in columns if column is not dropped)
