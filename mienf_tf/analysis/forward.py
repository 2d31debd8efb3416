"""Forward selection: a quick regression proposes columns, and held-out estimates confirm them."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mienf_tf import options
from mienf_tf.analysis import jobs
from mienf_tf.analysis.batch import Batch, Pairs, refused_row, warn_of_doubts
from mienf_tf.analysis.columns import Column, Columns
from mienf_tf.analysis.pair import Pair
from mienf_tf.analysis.pipeline import estimate_sample
from mienf_tf.data import gaps, limits
from mienf_tf.data.identifiers import IdentifierError
from mienf_tf.data.kinds import are_few
from mienf_tf.data.rows import Groups
from mienf_tf.data.sample import prepare
from mienf_tf.data.side import as_groups
from mienf_tf.data.weights import as_weights, weighted
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.inference import means
from mienf_tf.notices import listed
from mienf_tf.numerics import terms
from mienf_tf.numerics.binning import Tally
from mienf_tf.numerics.history import Series
from mienf_tf.numerics.screening import Promise, Regression

Chosen = tuple[int, ...]

# The chance that noise is proposed in one step, by each of three roads.
_LEVEL = 0.01
# So many proposals in a row may fail on held-out rows before the selection stops.
_PATIENCE = 2
_SCREENED_ROWS, _MOST_CROSSED = 20_000, 2000
_Z = 1.96


@dataclasses.dataclass(frozen=True)
class _Total:
    """The MI of some columns with the target, and each input row's held-out PMI."""

    mi: float
    interval: tuple[float, float]
    pmi: np.ndarray
    warnings: str = ""


def _thinned(rows: np.ndarray, weights: np.ndarray, seed: int) -> np.ndarray:
    """Rows that resemble the population, which is all that a proposal needs. Some of the heaviest
    count for too little, so that about as many rows stay as the weights are worth."""
    rows, weights = rows[weights > 0], weights[weights > 0] / np.nanmax(weights)
    chances = weights * weights.sum() / (weights @ weights)
    return rows[np.random.default_rng([seed, 12]).random(len(rows)) < chances]


class Selection:
    def __init__(self, columns: Columns, places: list[int], target: Column, batch: Batch) -> None:
        self._columns, self._target, self._batch = columns, target, batch
        self._offered, lone = places, target.lone()
        if lone is None or any(columns[place].lone() is None for place in places):
            raise InputError("Selection needs one value in each cell of the table and the target.")
        pairs = Pairs(len(places), lambda k: (columns[places[k]], target))
        self._groups = None
        if batch.groups is not None:
            self._groups = np.nan_to_num(
                as_groups(batch.groups, batch.missing).values[:, 0]
            ).astype(int)
        self._places = [places[k] for k in self._measurable(pairs)]
        values = gaps.filled(lone[0]) if batch.missing == "keep" else lone[0]
        present = np.flatnonzero(np.isfinite(values))
        self._weights = None
        if batch.weights is not None:
            self._weights = np.asarray(as_weights(batch.weights, batch.missing).values[:, 0], float)
            present = _thinned(present, self._weights[present], batch.seed)
        self._rows = present[:: 1 + len(present) // _SCREENED_ROWS]
        is_label = lone[1] or are_few(len(np.unique(values[present])), len(present))
        self._goal: Series = values[self._rows], is_label
        self._total = functools.cache(self._estimate)
        self._promises = functools.cache(self._screen)

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("_total", "_promises")}

    def _measurable(self, pairs: Pairs) -> list[int]:
        """All but identifiers and nearly empty columns."""
        refused: dict[int, InputError] = {}
        for number in range(pairs.count):
            try:
                self._batch.pair(pairs, number)
            except (IdentifierError, TooFewRowsError) as error:
                refused[number] = error
        # scikit-learn expects a selector to take a handful of rows.
        if len(refused) == pairs.count and self._columns.rows >= limits.MIN_ROWS:
            raise refused[0]
        if refused:
            names = listed([self._columns.names[self._offered[number]] for number in refused])
            text = f"These columns were passed over, as identifiers or for too few rows: {names}."
            warnings.warn(text, stacklevel=5)
        return [number for number in range(pairs.count) if number not in refused]

    def _series(self, place: int) -> Series:
        lone = self._columns[place].lone()
        assert lone is not None
        values = lone[0][self._rows]
        return gaps.filled(values) if self._batch.missing == "keep" else values, lone[1]

    def _regression(self, chosen: Chosen) -> Regression:
        return Regression(self._goal, [self._series(place) for place in chosen])

    def _screen(self, chosen: Chosen) -> dict[int, Promise]:
        """For each other column, best first. A table sees shapes that the regression misses."""
        regression = self._regression(chosen)
        others = [place for place in self._places if place not in chosen]
        left = (regression.errors[:, :1].sum(axis=1), False) if chosen else self._goal
        goal, count = Tally(left[0], is_label=left[1]), len(self._rows)

        def promise(place: int) -> Promise:
            values, is_label = series = self._series(place)
            found = regression.promise(series)
            if (chosen and self._goal[1]) or not np.isfinite(values).all():
                return found
            nats = Pair.of_plain(Tally(values, is_label=is_label), goal).proved(self._batch.seed)
            return Promise(max(found.nats, nats), min(found.p_value, math.exp(-count * nats)))

        with options.Progress(self._batch.verbose) as progress:
            what = f"columns for step {len(chosen) + 1}"
            found = jobs.run(promise, others, self._batch.n_jobs, progress, what)
        return dict(sorted(zip(others, found, strict=True), key=lambda entry: -entry[1].nats))

    def _clear(self, chosen: Chosen) -> list[int]:
        promises = self._promises(tuple(sorted(chosen)))
        return [
            place for place, promise in promises.items() if promise.p_value * len(promises) < _LEVEL
        ]

    def _proposals(self, chosen: Chosen, room: float) -> Iterator[Chosen]:
        yield from ((place,) for place in self._clear(chosen)[:_PATIENCE])
        others = list(self._promises(tuple(sorted(chosen))))[:_MOST_CROSSED]
        if min(len(others), room) >= 2:
            scores = np.array(
                [terms.scores(self._series(place)[0]) for place in others], np.float32
            ).T
            first, second, promise = self._regression(chosen).best_product(scores)
            if promise.p_value * math.comb(len(others), 2) < _LEVEL:
                yield others[first], others[second]

    def _estimate(self, chosen: Chosen) -> _Total:
        if not chosen:
            return _Total(0.0, (0.0, 0.0), np.zeros(self._columns.rows))
        batch, columns = self._batch, [self._columns[place] for place in chosen]
        verdicts = {
            k: bool(column.verdict)
            for k, column in enumerate(columns)
            if column.verdict is not None
        }
        try:
            sample = prepare(
                self._columns.together(chosen),
                self._target.rows,
                discrete={"x": verdicts, "y": self._target.verdict},
                missing=batch.missing,
                order=batch.order,
                groups=batch.groups,
                weights=batch.weights,
                seed=batch.seed,
            )
        except (IdentifierError, TooFewRowsError) as error:
            nothing = np.full(self._columns.rows, np.nan)
            return _Total(math.nan, (math.nan, math.nan), nothing, refused_row(error).warnings)
        result = estimate_sample(sample, batch.settings(), brief=True)
        assert result.pmi is not None
        codes = " ".join(warning.code for warning in result.warnings)
        return _Total(result.mi, result.interval, result.pmi, codes)

    def _held_out_gain(self, before: Chosen, after: Chosen) -> tuple[float, float]:
        """With its standard error. Rows pair up, so most of their noise cancels."""
        gains = self._total(after).pmi - self._total(before).pmi
        kept = np.flatnonzero(np.isfinite(gains))
        if len(kept) < limits.MIN_ROWS:
            return math.nan, math.nan
        groups = kept if self._groups is None else self._groups[kept]
        weights = None if self._weights is None else self._weights[kept]
        return means.mean(gains[kept], weighted(Groups(groups), weights))[:2]

    def _is_confirmed(self, before: Chosen, after: Chosen) -> bool:
        """The columns must beat independence clearly, and the new ones must add to that."""
        (total, doubt), (gain, error) = (
            self._held_out_gain(start, after) for start in ((), before)
        )
        return total > _Z * doubt and gain > error

    def _grown(self, chosen: Chosen, count: int | None) -> Chosen | None:
        proposals = self._proposals(chosen, math.inf if count is None else count - len(chosen))
        if count is None:
            return next(
                (chosen + new for new in proposals if self._is_confirmed(chosen, chosen + new)),
                None,
            )
        rest = [*self._promises(tuple(sorted(chosen))), *self._offered]
        return chosen + next(proposals, (next(place for place in rest if place not in chosen),))

    def _tidied(self, chosen: Chosen) -> Chosen:
        """An early choice may only stand in for later ones, or for a better column."""
        for place in chosen:
            rest = tuple(other for other in chosen if other != place)
            clear = self._clear(rest)
            if rest and place not in clear and not self._is_confirmed(rest, chosen):
                chosen = rest
            elif clear and place not in self._clear((*rest, clear[0])):
                chosen = tuple(clear[0] if other == place else other for other in chosen)
        return chosen

    def choose(self, count: int | None) -> Chosen:
        """So many columns, or else as many as held-out rows confirm."""
        chosen: Chosen = ()
        while len(chosen) != count and (grown := self._grown(chosen, count)):
            chosen = grown
            if count is None and math.isinf(self._total(chosen).mi):
                return chosen
        return self._tidied(chosen) if count is None else chosen

    def steps(self, chosen: Chosen) -> pd.DataFrame:
        found = []
        for count in range(len(chosen)):
            before, after = self._total(chosen[:count]), self._total(chosen[: count + 1])
            gain, (low, high) = after.mi, after.interval
            if count:
                gain = 0.0 if math.isinf(before.mi) else after.mi - before.mi
                held_out, error = self._held_out_gain(chosen[:count], chosen[: count + 1])
                # The two totals' corrections are doubtful by about as much as they differ.
                reach = _Z * math.hypot(error, (gain - held_out) / 2)
                low, high = (held_out, gain) if math.isinf(gain) else (gain - reach, gain + reach)
            gains = np.maximum([gain, low, high], 0.0)
            found.append((*gains, after.mi, *after.interval, after.warnings))
        fields = ["gain", "gain_low", "gain_high", "mi", "low", "high", "warnings"]
        table, names = pd.DataFrame(found, columns=fields), self._columns.names[list(chosen)]
        warn_of_doubts(table.warnings.astype(str), lambda k: str(names[k]))
        return table.set_axis(pd.Index(names, name="column", tupleize_cols=False))


def _count(wanted: Any, columns: int) -> int | None:
    if isinstance(wanted, str) and wanted == "auto":
        return None
    if isinstance(wanted, numbers.Integral) and 0 < int(wanted) <= columns:
        return int(wanted)
    if isinstance(wanted, float) and 0 < wanted <= 1:
        return max(int(wanted * columns), 1)
    raise InputError(
        f'`n_features_to_select` must be "auto", a count from 1 to {columns}, or a share from 0 to '
        f"1, not {wanted!r}."
    )


def selection_of(
    columns: Columns, places: list[int], target: Column, wanted: Any, batch: Batch
) -> tuple[tuple[int, ...], pd.DataFrame]:
    """The chosen columns' places, and the table of steps."""
    count, selection = _count(wanted, len(places)), Selection(columns, places, target, batch)
    chosen = selection.choose(count)
    return chosen, selection.steps(chosen)
