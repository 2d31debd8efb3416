"""Which past values a transfer entropy reads."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

from mienf_tf.data import Column, Lagged, Table
from mienf_tf.engine import Ask, Past, Settings, Stepwise, Test, test
from mienf_tf.notices import Notice

Chosen = tuple[Column, ...]
# Values that tell nothing one by one, as in a parity, are tried together over so many steps.
_JOINT_STEPS = 3
_SHORT_HISTORY = Notice(
    "short_history",
    "The target's memory may be longer than the past that was read, and a source that shares "
    "a slow drift with it then reads as a flow. Take the drift out, or pass it as `given`.",
)


class Embedding(NamedTuple):
    """The source's values, and those that are conditioned on."""

    source: Chosen
    known: Chosen
    #: How many of the source's values the search could have chosen, if it used that freedom.
    choices: int = 1


class History:
    """Of a table in time order, with the roles "source", "target" and perhaps "given"."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self._past, self._settings = Past(table), settings
        self.table = self._past.table
        self._sources, self._known = self._series("source"), self._series("target", "given")
        self._levels = tuple(self._past.levels(*self._series("target")))

    def _series(self, *roles: str) -> list[Column]:
        return [part for role in roles for column in self.table[role] for part in column.parts]

    def present(self, needing: int = 0) -> list[Column]:
        return [self.table.lagged(each, 0, needing) for each in self._series("target")]

    def windows(self, history: int, lag: int) -> Embedding:
        def window(role: str, first: int) -> Chosen:
            steps = range(first, first + history)
            return tuple(self.table.lagged(s, step) for step in steps for s in self._series(role))

        return Embedding(
            window("source", lag), window("target", 1) + window("given", 1) + self._levels
        )

    def searched(self, history: int | None, lag: int | None) -> Embedding:
        """None for the `history` or the `lag` lets the search choose it."""
        past, sources, first = self._past, self._sources, lag or 1
        search = Stepwise(self.table, self.present(first), self._settings)
        start, candidates = past.history(self._known)
        start += self._levels
        if history is None:
            # The target's own past comes first, so that the source cannot stand in for it.
            known = search.pruned(past.grown(search, start, candidates, self._known), candidates)
        else:
            known, candidates = self.windows(history, 1).known, {}
        nearest, lags = (
            tuple(self.table.lagged(s, first) for s in sources),
            past.near(sources, first),
        )
        both, fixed = candidates | lags, known + nearest if lag else known
        chosen = past.grown(search, fixed, both, sources, first)
        chosen = search.pruned(chosen, {each: both[each] for each in chosen if each not in fixed})
        joint = [
            c
            for c in both
            if isinstance(c, Lagged) and c.lag < _JOINT_STEPS + (first if c in lags else 1)
        ]
        chosen += search.together(chosen, sorted(joint, key=lambda c: c.lag)[: Stepwise.MOST // 2])
        source = (
            tuple(c for c in chosen if isinstance(c, Lagged) and c.series in sources) or nearest
        )
        known = known if history else tuple(each for each in chosen if each not in source)
        strongest = next(iter(search.promises(known, source))) if len(source) > 1 else source[0]
        assert isinstance(strongest, Lagged)
        if history is not None:
            return self.windows(history, strongest.lag)._replace(choices=past.reach)
        choices = 1 if lag and set(source) == set(nearest) else past.reach * len(sources)
        return Embedding(tuple(dict.fromkeys([strongest, *source])), known, choices)

    def tested(self, embedding: Embedding, *, is_searched: bool) -> Test:
        """For no flow. The p-value allows for the choice of the source's lags."""
        given = list(embedding.known)
        if self._levels:  # they tie each step to the others (Nickell, 1981), as in a network
            lags = sorted({c.lag for c in embedding.source if isinstance(c, Lagged)})
            same = [self.table.lagged(each, k) for each in self._series("target") for k in lags]
            given = list(dict.fromkeys([*given, *same]))
        if is_searched:
            # A past value that the source echoes can confound, however faint its effect on the
            # target (Belloni, Chernozhukov and Hansen, 2014).
            series = dict.fromkeys(c.series for c in embedding.known if isinstance(c, Lagged))
            echoes = Stepwise(self.table, embedding.source, self._settings)
            given += echoes.significant(given, self._past.near(list(series)))[:2]
        (found,) = test(self.table, [Ask(embedding.source, self.present(), given)], self._settings)
        return dataclasses.replace(found, p_value=min(found.p_value * embedding.choices, 1.0))

    @staticmethod
    def remarks(embedding: Embedding) -> tuple[tuple[Notice, ...], tuple[Notice, ...]]:
        """The note that says what was chosen, and any warning."""

        def lags_of(chosen: Chosen) -> str:
            lags = sorted({c.lag for c in chosen if isinstance(c, Lagged)})
            return f"{'lags' if len(lags) > 1 else 'lag'} {', '.join(map(str, lags))}"

        summaries, known = Past.summaries_in(embedding.known), [lags_of(embedding.known)]
        known += [
            f"a season of {period:.4g} steps" for each in summaries for period in each.periods
        ]
        known += ["each trial's level" for each in embedding.known if each.name == "trial"]
        known += [f"a mean of the last {each.steps} steps" for each in summaries if each.steps]
        chosen, given = lags_of(embedding.source), " and ".join(known)
        text = f"The search chose {chosen} of the source, given {given}."
        # A running mean helps where each of many past steps tells too little to be chosen.
        is_long = any(each.steps for each in summaries) or len(embedding.known) >= Stepwise.MOST
        return (Notice("history", text),), (_SHORT_HISTORY,) if is_long else ()
