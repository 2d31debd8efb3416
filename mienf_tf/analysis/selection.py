"""The few columns that together tell most about a target."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import pandas as pd

from mienf_tf import options
from mienf_tf.checks import learning
from mienf_tf.errors import InputError, TooFewRowsError
from mienf_tf.inference import combinations
from mienf_tf.inference.combinations import ranged
from mienf_tf.inference.interval import Term
from mienf_tf.prediction.exact import is_exact
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.prediction.stepwise import Chosen, Stepwise, evenly, without
from mienf_tf.tables.batch import Batch, refused_row, warn_of_doubts
from mienf_tf.tables.frame import Frame, measurable
from mienf_tf.tables.sources import Source, Sources

# The chance that noise is proposed in one step, as one column or as a product.
_LEVEL = 0.01
_FIELDS = ["gain", "gain_low", "gain_high", "mi", "low", "high", "warnings"]


class _Selection:
    def __init__(
        self, search: Stepwise, candidates: Columns, kept: Chosen, show: options.Progress
    ) -> None:
        self._search, self._kept, self._show = search, kept, show
        self._candidates = evenly(without(candidates, *kept), _LEVEL)

    def counted(self, count: int) -> Chosen:
        chosen = self._kept
        while len(chosen) < count and (
            rest := self._search.promises(chosen, list(self._candidates))
        ):
            self._show(f"Choosing column {len(chosen) + 1} of {count}")
            room = count - len(chosen)
            found = self._search.best(chosen, self._candidates)[:1]
            new = found or (room > 1 and self._search.product(chosen, self._candidates))
            new = new or (room > 1 and self._search.left_over(chosen, list(self._candidates)))
            chosen += tuple(new or rest)[: room if new else 1]
        return chosen

    def confirmed(self) -> Chosen:
        chosen, search = self._kept, self._search
        while not is_exact(chosen, search.targets):
            self._show(f"Choosing column {len(chosen) + 1}")
            proposals = search.proposals(chosen, self._candidates)
            new = next(
                (each for each in proposals if search.is_confirmed(chosen, chosen + each)), ()
            )
            if not (new := new or search.left_over(chosen, list(self._candidates))):
                return self._tidied(chosen)
            chosen += new
        return chosen

    def _tidied(self, chosen: Chosen) -> Chosen:
        """An early choice may only stand in for later ones, or for a better column."""
        search = self._search
        for column in without(chosen, *self._kept):
            self._show("Dropping needless columns")
            rest = without(chosen, column)
            rivals = without(search.best(rest, self._candidates)[:1], column)
            if rest and not search.is_needed(column, rest, _LEVEL):
                chosen = rest
            elif rivals and search.gain(chosen, rest + rivals).value > 0:
                chosen = tuple(rivals[0] if each is column else each for each in chosen)
        return chosen


def _steps(
    predictor: Predictor, targets: Columns, chosen: Columns, codes: list[str]
) -> pd.DataFrame:
    found: list[tuple[Any, ...]] = []
    before = Term.nothing(predictor.rows)
    for count in range(1, len(chosen) + 1):
        try:
            after = predictor.information(targets, chosen[:count])
        except TooFewRowsError as error:
            found.append((*[math.nan] * 6, refused_row(error).warnings))
            continue
        gain = combinations.difference(after, before, predictor.groups).clipped()
        total, doubts = ranged(after).clipped(), codes + [n.code for n in learning.about(after)]
        if is_exact(chosen[:count], targets):
            was_exact = bool(found) and math.isinf(found[-1][3])
            total, doubts = combinations.Ranged(math.inf, total.low, math.inf), ["unbounded"]
            gain = combinations.Ranged(0, 0, 0) if was_exact else total._replace(low=gain.low)
        found.append((*gain, *total, " ".join(doubts)))
        before = after
    return pd.DataFrame(found, columns=_FIELDS)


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
    columns: Sources,
    places: list[int],
    target: Source,
    wanted: Any,
    keep: Sequence[int],
    batch: Batch,
) -> tuple[list[int], pd.DataFrame]:
    """The chosen columns' places, which start with those to `keep`, and the table of steps."""
    count = _count(wanted, len(places))
    if stray := [columns.names[place] for place in keep if place not in places]:
        raise InputError(f"`keep` names {stray[0]!r}, which is the target.")
    if count is not None and count < len(keep):
        raise InputError(f"`keep` names {len(keep)} columns, and only {count} are to be selected.")
    if any(len(columns[place].are_labels) > 1 for place in places):
        raise InputError("Selection needs one value in each cell of the table.")
    batch = batch.with_repeats_joined(columns, target)
    usable = measurable(columns, places, target, batch)
    chosen, steps = list(keep), pd.DataFrame([], columns=_FIELDS)
    if usable:
        frame = Frame(([columns[place] for place in usable], [target]), batch)
        place_of = {frame.columns(columns[place])[0]: place for place in {*usable, *keep}}
        variable_at = {place: variable for variable, place in place_of.items()}
        predictor, targets = (
            Predictor(frame.groups, batch.settings(), options.EFFORTS[batch.effort].learners),
            frame.targets(target),
        )
        with options.Progress(batch.verbose) as progress:
            candidates, kept = (tuple(map(variable_at.__getitem__, p)) for p in (usable, keep))
            selection = _Selection(Stepwise(predictor, targets), candidates, kept, progress)
            found = selection.confirmed() if count is None else selection.counted(count)
            progress("Measuring each step")
            chosen, steps = (
                [place_of[v] for v in found],
                _steps(predictor, targets, found, frame.codes),
            )
    # A count is met even by columns that could not be measured.
    chosen += [place for place in places if place not in chosen][
        : max((count or 0) - len(chosen), 0)
    ]
    steps = steps.reindex(range(len(chosen))).fillna({"warnings": "too_few_rows"})
    names = columns.names[chosen]
    warn_of_doubts(steps.warnings.astype(str), lambda k: str(names[k]))
    return chosen, steps.set_axis(pd.Index(names, name="column", tupleize_cols=False))
