"""`explain`: what each column tells alone, its Shapley share, and what only it tells."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf.data import Column, Table, read
from mienf_tf.engine import Ask, Settings, Stepwise, Term, information
from mienf_tf.errors import InputError
from mienf_tf.notices import listed
from mienf_tf.options import Stream, Verdicts
from mienf_tf.questions import doubts, shapley

#: The single columns that count as one.
Player = list[Column]

# The chance that some column which has no part in the target is taken to have one.
_LEVEL = 0.01
# Sampling stops once the choice of coalitions moves the shares by about so many nats.
_PRECISION = 0.004
# The coalitions for each column, at most, that the additive model may be fitted to.
_COALITIONS = {"fast": 14, "normal": 50, "thorough": 250}
# The other learners take about this many times as long.
_COST_OF_CURVES = 3
_ASKED_ALONE = 2
_PARTS = ("alone", "shapley", "unique")


def explain(
    table: Any,
    target: Any,
    *,
    blocks: Mapping[Any, Any] | None = None,
    effort: str = "fast",
    discrete: str | Verdicts = "auto",
    missing: str = "error",
    order: str = "auto",
    groups: Any = None,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: int = 0,
    verbose: bool | str = "auto",
) -> pd.DataFrame:
    """Divides the MI between a table and a target among the columns, in nats.

    For a column j and the set N of all columns, `alone` is I(j; y), and `unique` is
    I(N; y) − I(N without j; y). `shapley` is the mean of what j adds, over all orders in which the
    columns could be added. Those shares add up to the total, `attrs["mi"]`. Each has a 95%
    interval, in `_low` and `_high`. `plots.explanation` draws the table.

    Args:
        target: A column's name, a list of names, or the target's values.
        blocks: Columns that count as one, as {name: [columns]}: a one-hot block or an embedding.

    The other options are those of `rank_features`.

    Examples:
        >>> a, b, c, noise = np.random.default_rng(0).normal(size=(4, 2000))
        >>> found = explain(pd.DataFrame({"a": a, "copy": a, "b": b, "c": c}), a + b + noise)
        >>> found.shapley.round(1).to_dict()
        {'b': 0.3, 'a': 0.1, 'copy': 0.1, 'c': 0.0}
    """
    settings = Settings.of(effort, seed, verbose, n_jobs)
    rows = read(
        {"table": table, "target": target},
        discrete=discrete,
        missing=missing,
        order=order,
        groups=groups,
        weights=weights,
        seed=seed,
    )
    doubts.warn_of_cells(rows)
    return explanation_of(rows, {} if blocks is None else blocks, settings)


def _players(table: Table, blocks: Any) -> dict[Any, list[Column]]:
    if not isinstance(blocks, Mapping):
        raise InputError(f"`blocks` must map each block's name to its columns, not {blocks!r}.")
    columns = table["table"]
    found = {name: table.named(members, "blocks") for name, members in blocks.items()}
    taken = [column for members in found.values() for column in members]
    if twice := [c for c in taken if taken.count(c) > 1 or c not in columns]:
        raise InputError(f"`blocks` takes {twice[0].name!r} twice, or takes the target.")
    for column in (column for column in columns if column not in taken):
        if column.title in found:
            raise InputError(f"Two columns or blocks are named {column.title!r}.")
        found[column.title] = [column]
    return found


def explanation_of(whole: Table, blocks: Mapping[Any, Any], settings: Settings) -> pd.DataFrame:
    named = _players(whole, blocks)
    whole.require_rows()
    usable = doubts.measurable(whole, whole["target"], settings, subjects=True)
    if subjects := [column.name for column in usable if column.names_its_subjects]:
        text = (
            f"{listed(subjects)} may number subjects. To ask about new ones, pass it as `groups`."
        )
        doubts.warn_of([text])
    # Shares of one total need the same rows for every coalition.
    table = whole.common(usable, whole["target"])
    y, inputs = table["target"], table.own(usable, whole)
    members = {n: table.own([c for c in each if c in usable], whole) for n, each in named.items()}
    players = {n: [p for c in each for p in c.parts] for n, each in members.items() if each}
    (total,) = information(table, [Ask(inputs, y)], settings)
    many = settings.for_many.but(depth=settings.depth)
    alone = information(table, [Ask(each, y) for each in players.values()], many)
    # No part tells more than the whole. Past the reach of the judge, a search may think so.
    total = max(
        [total, *(t for t in alone if t.value - 4 * t.stderr > total.interval[1])],
        key=lambda t: t.value,
    )
    parts = _parts(table, list(players.values()), alone, total, settings)
    doubts.warn_of(total.warnings)

    fields = [part + end for part in _PARTS for end in ("", "_low", "_high")]
    found = pd.DataFrame(np.reshape(parts, (len(players), -1)), _index(players), fields)
    # Equal shares differ in their last bits, by processor. They keep the table's order.
    found = found.reindex(_index(named))
    found = found.sort_values("shapley", ascending=False, kind="stable", key=lambda s: s.round(12))
    found.attrs = dict(zip(("mi", "low", "high"), total.clipped, strict=True))
    found.attrs["warnings"] = total.codes
    return found


def _index(players: Mapping[Any, Any]) -> pd.Index:
    return pd.Index(list(players), name="column", tupleize_cols=False)


def _parts(
    table: Table, players: list[Player], alone: list[Term], total: Term, settings: Settings
) -> np.ndarray:
    """[players, parts, 3]: each part's value and interval."""
    game = _Game(table, players, total, settings)
    active, unique = [players[place] for place in game.active], game.last_gains()
    # A question of its own is worth its time for the largest few.
    largest = np.argsort([-term.value for term in unique], kind="stable")[:_ASKED_ALONE]
    others = ([c for other in active if other is not active[k] for c in other] for k in largest)
    asks = [Ask(active[k], table["target"], rest) for k, rest in zip(largest, others, strict=True)]
    asked = information(table, asks, settings.for_many.but(depth=game.depth))
    for place, term in zip(largest, asked, strict=True):
        unique[place] = term

    found = np.zeros((len(players), len(_PARTS), 3))
    found[:, 0] = [term.clipped for term in alone]
    found[:, 2, 2] = game.room_of_the_idle()
    found[:, 1, 2] = np.maximum(found[:, 0, 2], found[:, 2, 2])
    if shares := game.shares():
        found[game.active, 2] = [term.clipped for term in unique]
        found[game.active, 1] = [term.clipped for term in _adding_up(shares, total)]
    if not found[:, 1, 0].any() and math.isfinite(total.mi):  # no coalition can tell whose it is
        claims = found[:, 0, 0] if found[:, 0, 0].any() else np.ones(len(players))
        found[:, 1] = np.outer(claims / claims.sum(), [total.mi, 0, 0])
        found[:, 1, 2] = total.interval[1]
    return found


def _adding_up(shares: list[Term], total: Term) -> list[Term]:
    """The total comes from the whole search, and the coalitions from quicker models. What they
    differ by is divided in proportion to the shares, and counts as an error of each.
    """
    claimed = sum(share.mi for share in shares)
    scale = total.mi / claimed if claimed and math.isfinite(total.mi) else 1.0
    changes = [(scale - 1) * share.mi for share in shares]
    return [
        s.but(value=s.mi + c).widened(2 * abs(c), abs(c))
        for s, c in zip(shares, changes, strict=True)
    ]


class _Game:
    """A coalition is worth its MI with the target, by the quickest family that has one."""

    def __init__(
        self, table: Table, players: list[Player], total: Term, settings: Settings
    ) -> None:
        self._total = total
        self._table = rows = table.assuming([c for p in players for c in p], table["target"])
        self._players, self._y = [rows.own(each, table) for each in players], rows["target"]
        self._settings = settings.but(
            tolerance=math.inf, depth=max(settings.depth, settings.effort.learners)
        )
        settings.clock.show("Finding the columns that matter")
        self.active = self._active(settings)
        whole = self._worth(self.active, self._settings.depth)
        if (
            total.interval[0] > whole.interval[1]
        ):  # the whole search has found what this one has not
            self.active = [k for k, each in enumerate(players) if any(c.levels > 1 for c in each)]
            whole = self._worth(self.active, self._settings.depth)
        #: The least depth of the predictor that falls short of the full one by no more than noise.
        self.depth = next(
            depth
            for depth in range(self._settings.depth + 1)
            if whole.held_out - self._worth(self.active, depth).held_out <= whole.stderr
        )

    def _columns(self, places: Sequence[int]) -> Player:
        return [column for place in places for column in self._players[place]]

    def _worths(self, coalitions: Sequence[Sequence[int]], depth: int) -> list[Term]:
        asks = [Ask(self._columns(places), self._y) for places in coalitions]
        return information(self._table, asks, self._settings.but(depth=depth))

    def _worth(self, places: Sequence[int], depth: int) -> Term:
        return self._worths([places], depth)[0] if places else Term(0.0, 0.0, 0.0)

    def _active(self, settings: Settings) -> list[int]:
        """A column independent of the target, and of the columns that matter, has no share."""
        places = [k for k, each in enumerate(self._players) if any(c.levels > 1 for c in each)]
        everyone, search = self._columns(places), Stepwise(self._table, self._y, settings)
        if not everyone or all(target.levels < 2 for target in search.targets):
            return []
        candidates = Stepwise.evenly(everyone, _LEVEL)
        found = search.grown(search.significant((), candidates), candidates, len(everyone))
        strict = Stepwise.evenly(everyone, _LEVEL / max(len(found), 1))
        searches = (Stepwise(self._table, [each], settings) for each in found)
        linked = {*found, *(c for other in searches for c in other.significant((), strict))}
        active = [place for place in places if linked & {*self._players[place]}]
        gain = search.gain(self._columns(active), everyone)
        return places if gain.value > 2 * gain.error else active

    def room_of_the_idle(self) -> float:
        """The most that all other columns together may add to the active ones."""
        idle = self._columns([k for k in range(len(self._players)) if k not in self.active])
        asks = [Ask(idle, self._y, self._columns(self.active))] if idle else []
        return max(
            (t.interval[1] for t in information(self._table, asks, self._settings)), default=0.0
        )

    def last_gains(self) -> list[Term]:
        """What each active player adds to all the others. What the total has beyond them all may
        be any one's.
        """
        whole = self._worth(self.active, self.depth)
        rests = ([k for k in self.active if k != place] for place in self.active)
        missed = min(max(self._total.value - whole.value, 0.0), self._total.mi)
        return [(whole - self._worth(rest, self.depth)).widened(0.0, missed) for rest in rests]

    def shares(self) -> list[Term]:
        """Each active player's Shapley value."""
        count, whole = len(self.active), self._worth(self.active, self.depth)
        if count < 2:
            return [whole][:count]

        def worths(masks: np.ndarray) -> list[Term]:
            return self._worths(
                [list(itertools.compress(self.active, m)) for m in masks], self.depth
            )

        budget = (
            count
            * _COALITIONS[self._settings.effort.name]
            // (_COST_OF_CURVES if self.depth else 1)
        )
        most = max(budget, 3 * count + 8)
        errors, is_sample = np.zeros(count), 2**count > max(most, 64)
        source = shapley.sampled(count, Stream.COALITIONS.rng(self._settings.seed))
        masks = (
            np.array([*itertools.islice(source, 2 * count)])
            if is_sample
            else shapley.all_coalitions(count)
        )
        terms = worths(masks)
        while is_sample:
            more = np.array(list(itertools.islice(source, 2 * (count // 2 + 4))))
            masks, terms = np.vstack([masks, more]), terms + worths(more)
            errors = shapley.sampling_errors(masks, np.array([t.value for t in (*terms, whole)]))
            if np.mean(errors**2) < _PRECISION**2 or len(masks) >= most:
                break
        return [
            Term.sum([*terms, whole], factors).widened(2 * error, 2 * error)
            for factors, error in zip(
                shapley.factors(masks, is_sample=is_sample), errors, strict=True
            )
        ]
