"""`explain`: what each column tells alone, its Shapley share, and what only it tells."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.checks import learning
from mienf_tf.checks.unbounded import UNBOUNDED
from mienf_tf.data.side import Overrule
from mienf_tf.errors import InputError
from mienf_tf.inference.combinations import Ranged, combined, difference, ranged
from mienf_tf.inference.interval import Term
from mienf_tf.notices import Notice
from mienf_tf.numerics import shapley
from mienf_tf.prediction.exact import is_exact
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.prediction.stepwise import Stepwise, evenly
from mienf_tf.tables import jobs
from mienf_tf.tables.batch import Batch
from mienf_tf.tables.frame import Frame, measurable
from mienf_tf.tables.sources import Source, Sources

# The chance that some column which has no part in the target is taken to have one.
_LEVEL = 0.01
# Shares are settled once the choice of coalitions moves none by more than so many nats.
_SETTLED = 0.004
# The coalitions for each column, at most, that the additive model may be fitted to.
_COALITIONS = {"fast": 14, "normal": 50, "thorough": 250}
# The other learners take about this many times as long.
_COST_OF_CURVES = 3
_PARTS = ("alone", "shapley", "unique")


def explain(
    table: Any,
    target: Any,
    *,
    blocks: Mapping[Any, Any] | None = None,
    effort: str = "fast",
    discrete: str | Overrule = "auto",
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
    batch = Batch(effort, missing, order, groups, seed, verbose, n_jobs, weights)
    columns = Sources(table, discrete)
    return explanation_of(columns, *columns.split_several(target), blocks or {}, batch)


def _players(columns: Sources, places: list[int], blocks: Any) -> dict[Any, list[int]]:
    if not isinstance(blocks, Mapping):
        raise InputError(f"`blocks` must map each block's name to its columns, not {blocks!r}.")
    found = {name: columns.places_of(members, "blocks") for name, members in blocks.items()}
    taken = [place for members in found.values() for place in members]
    if twice := [p for p in taken if taken.count(p) > 1 or p not in places]:
        raise InputError(f"`blocks` takes {columns.names[twice[0]]!r} twice, or takes the target.")
    for place in (place for place in places if place not in taken):
        if columns.names[place] in found:
            raise InputError(f"Two columns or blocks are named {columns.names[place]!r}.")
        found[columns.names[place]] = [place]
    return found


def explanation_of(
    columns: Sources, places: list[int], target: Source, blocks: Mapping[Any, Any], batch: Batch
) -> pd.DataFrame:
    named = _players(columns, places, blocks)
    batch = batch.with_repeats_joined(columns, target)
    usable = measurable(columns, places, target, batch)
    if not usable:
        raise InputError(f"Too few rows: there are {columns.rows}.")
    # Shares of one total need the same rows for every coalition.
    batch = batch.on_complete_rows([target, *(columns[place] for place in usable)])
    frame = Frame(([columns[place] for place in usable], [target]), batch)
    players = {
        name: frame.columns(*(columns[place] for place in members if place in usable))
        for name, members in named.items()
    }
    players = {name: variables for name, variables in players.items() if variables}
    with options.Progress(batch.verbose) as progress:
        game = _Game(
            Predictor(frame.groups, batch.settings()), frame.targets(target), batch, progress
        )
        parts, total, doubts = game.explained(list(players.values()))
    names = pd.Index(list(players), name="column", tupleize_cols=False)
    fields = [part + end for part in _PARTS for end in ("", "_low", "_high")]
    found = pd.DataFrame(np.reshape(parts, (len(players), -1)), names, fields)
    found = found.reindex(pd.Index(list(named), name="column", tupleize_cols=False))
    for notice in (doubts := [*frame.warnings, *doubts]):
        warnings.warn(str(notice), stacklevel=3)
    # Equal shares differ in their last bits, by processor. They keep the table's order.
    found = found.sort_values("shapley", ascending=False, kind="stable", key=lambda s: s.round(12))
    found.attrs = {"mi": total.value, "low": total.low, "high": total.high}
    found.attrs["warnings"] = " ".join(notice.code for notice in doubts)
    return found


class _Game:
    """A coalition of columns is worth its held-out MI with the target."""

    def __init__(
        self, predictor: Predictor, targets: Columns, batch: Batch, show: options.Progress
    ) -> None:
        self._predictor, self._targets, self._batch, self._show = predictor, targets, batch, show

    def _active(self, players: Sequence[Columns]) -> list[int]:
        """A column independent of the target, and of the columns that matter, has no share."""
        search, everyone = Stepwise(self._predictor, self._targets), [v for p in players for v in p]
        candidates = evenly(everyone, _LEVEL)
        found = search.grown(search.significant((), candidates), candidates, len(everyone))
        strict = evenly(everyone, _LEVEL / max(len(found), 1))
        searches = (Stepwise(self._predictor, [each]) for each in found)
        linked = {*found, *(v for other in searches for v in other.significant((), strict))}
        active = [place for place, player in enumerate(players) if linked & {*player}]
        gain = search.gain([v for place in active for v in players[place]], everyone)
        return list(range(len(players))) if gain.value > 2 * gain.error else active

    def _values(self, players: Sequence[Columns], masks: np.ndarray, depth: int) -> list[Term]:
        def value(number: int) -> Term:
            given = [v for player in itertools.compress(players, masks[number]) for v in player]
            return self._predictor.held_out(self._targets, given, depth)

        return jobs.run(value, range(len(masks)), self._batch.n_jobs, self._show, "coalitions")

    def _shares(self, players: Sequence[Columns]) -> tuple[list[Ranged], list[Ranged]]:
        """Each player's Shapley value and unique part, on held-out rows."""
        predictor, count, everyone = self._predictor, len(players), [v for p in players for v in p]
        depth = predictor.depth_needed(self._targets, everyone)
        whole = predictor.held_out(self._targets, everyone, depth)
        if count == 1:
            return [ranged(whole)], [ranged(whole)]
        most = max(
            count * _COALITIONS[self._batch.effort] // (_COST_OF_CURVES if depth else 1),
            3 * count + 8,
        )
        errors, is_sample = np.zeros(count), 2**count > max(most, 64)
        source = shapley.sampled(count, np.random.default_rng([self._batch.seed, 32]))
        masks = (
            np.array(list(itertools.islice(source, 2 * count)))
            if is_sample
            else shapley.all_coalitions(count)
        )
        terms = self._values(players, masks, depth)
        while is_sample:
            more = np.array(list(itertools.islice(source, 2 * (count // 2 + 4))))
            masks, terms = np.vstack([masks, more]), terms + self._values(players, more, depth)
            errors = shapley.sampling_errors(masks, np.array([t.value for t in (*terms, whole)]))
            if errors.max() < _SETTLED or len(masks) >= most:
                break
        shares, unique = [], []
        for player, factors in enumerate(shapley.factors(masks, is_sample=is_sample)):
            share = combined([*terms, whole], factors, predictor.groups)
            shares.append(share.widened(2 * errors[player], 2 * errors[player]))
            others = np.flatnonzero(np.all(masks == (np.arange(count) != player), axis=1))[0]
            unique.append(difference(whole, terms[others], predictor.groups))
        return shares, unique

    def explained(
        self, players: Sequence[Columns]
    ) -> tuple[list[list[Ranged]], Ranged, list[Notice]]:
        self._show("Finding the columns that matter")
        predictor, targets, active = self._predictor, self._targets, self._active(players)
        used = [v for place in active for v in players[place]]
        total = predictor.information(targets, used)
        idle = predictor.added(targets, [v for p in players for v in p if v not in used], used)
        shares, unique = self._shares([players[place] for place in active]) if active else ([], [])
        # The total's correction is divided in proportion to the shares.
        held_out = sum(max(share.value, 0.0) for share in shares)
        scale, parts = max(total.value, 0.0) / held_out if held_out else 1.0, []
        for place, player in enumerate(players):
            alone = ranged(predictor.information(targets, player)).clipped()
            if place not in active:
                only = Ranged(0.0, 0.0, idle.clipped().high)
                parts.append([alone, only._replace(high=max(only.high, alone.high)), only])
                continue
            share, only = (each[active.index(place)].clipped() for each in (shares, unique))
            correction = abs(scale - 1) * share.value
            share = Ranged(*np.multiply(share, scale)).widened(correction, correction).clipped()
            parts.append([alone, share, only.widened(0.0, abs(scale - 1) * only.value)])
        doubts = [UNBOUNDED] if is_exact(used, targets) else learning.about(total)
        whole = ranged(total).clipped() if held_out else Ranged(0.0, 0.0, max(idle.high, 0.0))
        return parts, whole._replace(high=math.inf) if UNBOUNDED in doubts else whole, doubts
