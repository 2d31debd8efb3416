"""Links with no direction. Given its Markov blanket a column is independent of all the rest."""

from __future__ import annotations

import itertools
import math

import numpy as np

from mienf_tf.data import Column, Table
from mienf_tf.engine import Ask, Partials, Settings, Stepwise, Term, Test, information
from mienf_tf.notices import Notice
from mienf_tf.questions.false_discoveries import q_values
from mienf_tf.questions.links import determined, link
from mienf_tf.questions.links.link import Link
from mienf_tf.questions.links.rules import Ends, Rules

DETERMINED = Notice("determined", "These columns determine each other.")
# A table of discrete columns is well filled with so many rows a cell.
_ROWS_A_CELL = 10
# The search for blankets may take this share of a time limit.
_SEARCH_TIME = 0.4


class ColumnSearch:
    def __init__(
        self, whole: Table, columns: list[Column], rules: Rules, settings: Settings
    ) -> None:
        self._rules, self._whole, self._columns = rules, whole, columns
        self._settings = settings.but(sieves=settings.effort.name == "fast")
        # A doubt about the rows' order hides no link: each is tested under both assumptions.
        self._table = whole.assuming(columns[::2], columns[1::2], cautious=False)
        self.cautious = whole.assuming(columns[::2], columns[1::2])
        self._nodes = nodes = self._table.own(columns, whole)
        self._linear = Partials.of(self._table, nodes)
        pairs = np.triu_indices(len(nodes), 1)
        self._is_proposed = np.zeros((len(nodes),) * 2, bool)
        self._is_proposed[pairs] = q_values(self._linear.p_values[pairs]) <= 2 * rules.fdr
        self._is_proposed |= self._is_proposed.T
        self.relations = determined.linear(nodes)
        #: Whether every blanket was searched in time.
        self.is_complete = True

    @property
    def sets(self) -> np.ndarray:
        return determined.sets_of(self.relations, len(self._nodes))

    def _blanket(self, target: int) -> tuple[list[int], bool]:
        """Among the columns outside the target's own set, and whether it is complete."""
        rules, nodes, sets = self._rules, self._nodes, self.sets
        is_open = sets != sets[target]
        is_open[[k for k, other in rules.forbidden if other == target]] = False
        order = np.argsort(self._linear.p_values[target], kind="stable")
        others = order[is_open[order]].tolist()
        # Lines misread discrete columns, whose table is quick to search anyway.
        start = [
            k
            for k in others
            if self._is_proposed[k, target]
            and not (nodes[k].has_few_values and nodes[target].has_few_values)
        ]
        start = [k for k in others if (k, target) in rules.required] + start[: Stepwise.MOST // 2]
        start = list(dict.fromkeys(start))
        if not others or nodes[target].levels < 2:
            return start, True
        if not rules.has_time(_SEARCH_TIME):
            return start, False
        search, candidates = (
            Stepwise(self._table, [nodes[target]], self._settings),
            [nodes[k] for k in others],
        )
        chosen = search.grown(
            [nodes[k] for k in start], Stepwise.evenly(candidates, rules.fdr), Stepwise.MOST
        )
        return [nodes.index(each) for each in chosen], True

    def _searched(self, targets: list[int]) -> dict[int, list[int]]:
        found = self._settings.each(self._blanket, targets, "columns")
        self.is_complete &= all(is_complete for _, is_complete in found)
        return {target: blanket for target, (blanket, _) in zip(targets, found, strict=True)}

    def _blankets(self) -> dict[int, list[int]]:
        """Of the targets, and then of their neighbours."""
        blankets = self._searched(self._rules.targets)
        near = {k for target, blanket in blankets.items() for k in self._near(target, blanket)}
        blankets |= self._searched(sorted(near - {*blankets}))
        fixed = [determined.discrete(self._nodes, *each) for each in blankets.items()]
        self.relations += filter(None, fixed)
        return blankets | self._searched(sorted({k for each in fixed for k in each} & {*blankets}))

    def _near(self, target: int, blanket: list[int]) -> set[int]:
        return {*blanket, *np.flatnonzero(self._is_proposed[target]).tolist()}

    def links(self) -> list[Link]:
        blankets, rules, sets = self._blankets(), self._rules, self.sets
        near = {(a, b) for a, blanket in blankets.items() for b in self._near(a, blanket)}
        pairs = {(min(pair), max(pair)) for pair in near | rules.required if rules.allows(*pair)}
        inner = {(min(a, b), max(a, b)): (a, b) for a, *rest in self.relations for b in rest}
        pairs = {(a, b) for a, b in pairs if sets[a] != sets[b] or (a, b) in rules.required}
        pairs |= {(a, b) for a, b in inner if rules.allows(a, b)}
        # If time runs out, let it be on the links that a partial correlation settles best.
        todo = sorted(pairs, key=lambda pair: (-self._linear.p_values[pair], pair))

        def found(number: int) -> Link:
            pair = todo[number]
            ends = (
                self._exact(*inner[pair]) if pair in inner else self._between(pair, blankets, sets)
            )
            return Link(*pair, 0, *ends[:2], pair in rules.required, ends[2])

        return self._settings.each(found, range(len(todo)), "links")

    def _between(
        self, pair: Ends, blankets: dict[int, list[int]], sets: np.ndarray
    ) -> tuple[Test, Term, float]:
        """Its test, its MI, and its p-value were the rows a series."""
        rules, settings = self._rules, self._settings
        places, level = (
            self._roles(pair, blankets, sets),
            1.0 if pair in rules.required else rules.fdr,
        )
        ask, in_series = Ask(*([self._nodes[k] for k in side] for side in places)), 0.0
        if not rules.has_time():
            found = link.untested(self._linear.p_values[pair], self._linear.signs[pair])
        elif (
            found := link.tested(self._table, ask, settings)
        ).p_value <= level and self._may_be_series:
            in_series = link.tested(self.cautious, ask, settings).p_value
        # The MI is given all other columns, for which both ends' blankets stand. But one will do
        # where both would leave a table of discrete columns with too few rows in its cells.
        x, y, given, beside = ([self._columns[k] for k in side] for side in places)
        wider = list(dict.fromkeys([*given, *beside]))
        if (
            all(c.has_few_values for c in x + y)
            and self._is_filled(given)
            and not self._is_filled(wider + x)
        ):
            wider = given
        return (
            found,
            link.measured(self._whole, Ask(x, y, wider), found, level, settings),
            in_series,
        )

    @property
    def _may_be_series(self) -> bool:
        ours, cautious = self._table.groups, self.cautious.groups
        return bool(ours and cautious and cautious.serial and not ours.serial)

    def _is_filled(self, columns: list[Column]) -> bool:
        if not all(column.has_few_values for column in columns):
            return False
        return (
            not columns or len(Column.combined(columns).counts) * _ROWS_A_CELL <= self._whole.rows
        )

    def _roles(
        self, pair: Ends, blankets: dict[int, list[int]], sets: np.ndarray
    ) -> list[list[int]]:
        """The places of an ask's sides. The target is an end in no set, whose blanket holds the
        other, and then the simpler.
        """

        def unsuited(ends: tuple[int, ...]) -> tuple[bool, bool, int]:
            blanket = blankets.get(ends[0], range(len(sets)))
            return np.sum(sets == sets[ends[0]]) > 1, ends[1] not in blanket, len(blanket)

        target, source = min((pair, pair[::-1]), key=unsuited)
        given, beside = (
            [k for k in blankets.get(end, ()) if k not in pair] for end in (target, source)
        )
        for relation in self.relations:  # the source must be left free to vary
            if source in blankets.get(target, ()) and {*relation} - {*given} == {source}:
                given.remove(next(k for k in reversed(given) if k in relation))
        return [[source], [target], given, [k for k in beside if sets[k] != sets[source]]]

    def _exact(self, result: int, member: int) -> tuple[Test, Term, float]:
        """A link within a set. Its MI is given the set's other columns, unless they are copies."""
        x, y = self._nodes[member], self._nodes[result]
        relation = next(each for each in self.relations if each[0] == result and member in each)
        line = np.nan_to_num(np.corrcoef(x.ranks, y.ranks)[0, 1])
        has_sign = not (x.is_label or y.is_label) and line**2 * self._table.rows > 4
        term = Term(math.inf, math.inf, math.inf)
        if y.has_few_values:
            others = [self._nodes[k] for k in relation[1:] if k != member]
            asks = [Ask([x], [y], others), Ask([x], [y])]
            term = max(information(self._table, asks, self._settings.alone), key=lambda t: t.value)
        return (
            Test(0.0, sign=int(np.sign(line)) if has_sign else 0),
            term.but(warnings=(DETERMINED,)),
            0.0,
        )


def named_sets(sets: np.ndarray) -> list[list[int]]:
    """The members of each set of more than one."""
    order = sorted(range(len(sets)), key=sets.item)
    found = (list(members) for _, members in itertools.groupby(order, sets.item))
    return [members for members in found if len(members) > 1]
