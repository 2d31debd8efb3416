"""Links with no direction. Given its Markov blanket a column is independent of all the rest."""

from __future__ import annotations

import itertools
import math

import numpy as np

from mienf_tf import options
from mienf_tf.graphs import determined, linear, links
from mienf_tf.graphs.links import Link, Measured, Question
from mienf_tf.graphs.rules import Pair, Rules
from mienf_tf.inference.combinations import Ranged
from mienf_tf.prediction.past import MOST_CHOSEN
from mienf_tf.prediction.predictions import USUAL_DEPTH
from mienf_tf.prediction.predictor import Predictor
from mienf_tf.prediction.stepwise import Stepwise, evenly
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch
from mienf_tf.tables.frame import Frame
from mienf_tf.tables.significance import q_values
from mienf_tf.tables.sources import Source

DETERMINED = "determined"
# The search for blankets may take this share of a time limit.
_SEARCH_TIME = 0.4


class ColumnSearch:
    def __init__(
        self, columns: list[Source], rules: Rules, batch: Batch, show: options.Progress
    ) -> None:
        self._rules, self._batch, self._show = rules, batch, show
        self.frame = frame = Frame((columns[::2], columns[1::2]), batch)
        self._nodes = nodes = [frame.columns(column)[0] for column in columns]
        # A doubt about the rows' order hides no link: each is tested under both readings.
        self._series = None if frame.draws is frame.groups else frame.draws
        settings, depth = batch.settings(), options.EFFORTS[batch.effort].learners
        self._predictor = Predictor(frame.groups, settings, depth, sieves=depth < USUAL_DEPTH)
        self._linear = linear.partials(nodes, frame.groups)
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
        start = [k for k in others if (k, target) in rules.required] + start[: MOST_CHOSEN // 2]
        start = list(dict.fromkeys(start))
        if not (others and rules.has_time(_SEARCH_TIME)):
            return start, not others
        search, candidates = Stepwise(self._predictor, [nodes[target]]), [nodes[k] for k in others]
        chosen = search.grown([nodes[k] for k in start], evenly(candidates, rules.fdr), MOST_CHOSEN)
        return [nodes.index(each) for each in chosen], True

    def _searched(self, targets: list[int]) -> dict[int, list[int]]:
        found = jobs.run(self._blanket, targets, self._batch.n_jobs, self._show, "columns")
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

        def link(number: int) -> Link:
            pair = todo[number]
            if pair in inner:
                measured = self._exact(*inner[pair])
            elif rules.has_time():
                level = 1.0 if pair in rules.required else rules.fdr
                asked = self._question(pair, blankets, sets)
                found = links.tested(self._predictor, asked)
                measured = links.measure(self._predictor, asked, found, level, self._series)
            else:
                measured = links.by_partial_correlation(self._linear, *pair)
            return Link(*pair, 0, measured, pair in rules.required)

        return jobs.run(link, range(len(todo)), self._batch.n_jobs, self._show, "links")

    def _question(self, pair: Pair, blankets: dict[int, list[int]], sets: np.ndarray) -> Question:
        """The target is an end in no set, whose blanket holds the other, and then the simpler."""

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
        beside = [k for k in beside if sets[k] != sets[source]]
        nodes = self._nodes
        return Question(
            nodes[source], nodes[target], *([nodes[k] for k in each] for each in (given, beside))
        )

    def _exact(self, result: int, member: int) -> Measured:
        """A link within a set. Its MI is given the set's other columns, unless they are copies."""
        nodes, predictor = self._nodes, self._predictor
        relation = next(each for each in self.relations if each[0] == result and member in each)
        is_ordered = not (nodes[result].is_label or nodes[member].is_label)
        line = np.nan_to_num(np.corrcoef(nodes[result].ranks, nodes[member].ranks)[0, 1])
        sign = int(np.sign(line) * (is_ordered and line**2 * predictor.draws > 4))
        if not nodes[result].has_few_values:
            return Measured(Ranged(math.inf, 0.0, math.inf), 0.0, sign, DETERMINED)
        others = [nodes[k] for k in relation[1:] if k != member]
        each = (predictor.added([nodes[result]], [nodes[member]], g) for g in (others, []))
        return Measured(max(each).clipped(), 0.0, sign, DETERMINED)


def named_sets(sets: np.ndarray) -> list[list[int]]:
    """The members of each set of more than one."""
    order = sorted(range(len(sets)), key=sets.item)
    found = (list(members) for _, members in itertools.groupby(order, sets.item))
    return [members for members in found if len(members) > 1]
