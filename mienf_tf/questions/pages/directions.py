"""Which way a column acts on the target, from the target's level in each slice of the column."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mienf_tf.data import Column
from mienf_tf.output import labels, profile_figure
from mienf_tf.output.rendering import embedded
from mienf_tf.questions import stretches
from mienf_tf.questions.pages import slices
from mienf_tf.questions.pages.slices import Slice

_RANGES, _SHOWN, _FEWEST_POINTS, _MOST_POINTS = 5, 10, 4, 16
# A difference is told in words past so many standard errors, and a turn past this share of all.
_CLEAR, _TURN = 2.5, 0.25
# A change of spread is told past this ratio.
_WIDER = 1.3


class Level(NamedTuple):
    """The target in one slice: a class's share, or a number's typical value."""

    where: Slice
    value: float
    error: float
    spread: float
    text: str


class _Levels:
    """What is said of the target along one column. Of a label, that is the share of one class."""

    def __init__(self, target: Column, weights: np.ndarray, cut: list[Slice]) -> None:
        self._target, self._weights, self._values = target, weights, target.values
        #: The class that is spoken of: the rarer of two, or the one that differs most.
        self.focus: str | None = None
        classes = [] if target.is_number else slices.of(target, weights, _RANGES)
        if classes := [each for each in classes if each.kind != "others"]:
            marks = [np.isin(np.arange(len(weights)), each.rows) for each in classes]
            place = (
                int(marks[-1].mean() < 0.55)
                if len(marks) == 2
                else int(np.argmax([_varying(m, cut) for m in marks]))
            )
            self.focus, self._values = classes[place].name, marks[place].astype(float)
        self._scale = slices.typical(self._values, weights)[1] or float(np.nanstd(self._values))
        self.levels = [level for each in cut if not np.isnan((level := self._level(each)).value)]

    def _level(self, where: Slice) -> Level:
        values, weights = self._values[where.rows], self._weights[where.rows]
        value, spread = slices.typical(values, weights)
        if self.focus is not None or (not self._target.is_continuous and not np.isnan(value)):
            value = float(np.average(np.nan_to_num(values), weights=weights * ~np.isnan(values)))
        deviation = np.nanstd(self._values) if self.focus else self._scale / 1.2
        error = float(deviation / np.sqrt(weights.sum() ** 2 / np.sum(weights**2)))
        text = (
            labels.percent(value)
            if self.focus
            else slices.text_of(self._target, value, self._scale / 4)
        )
        return Level(where, value, error, spread, text)


def _varying(marks: np.ndarray, cut: list[Slice]) -> float:
    return sum(len(each.rows) * (marks[each.rows].mean() - marks.mean()) ** 2 for each in cut)


def direction(column: Column, target: Column, weights: np.ndarray) -> dict[str, Any]:
    """Its "kind", and the "first" and the "second" `Level` that show it."""
    outcome = _Levels(target, weights, slices.of(column, weights, _RANGES))
    levels = [level for level in outcome.levels if level.where.kind != "others"]
    if len(levels) < 2 or not (outcome.focus or target.is_number):
        return {"kind": None}
    low = min(levels, key=lambda level: level.value + level.error)
    high = max(levels, key=lambda level: level.value - level.error)
    found = {"focus": outcome.focus, "kind": "classes", "first": high, "second": low}
    if high.value - low.value < _CLEAR * np.hypot(high.error, low.error):
        narrow, *_, wide = sorted(levels, key=lambda level: level.spread)
        is_wider = outcome.focus is None and wide.spread > _WIDER * narrow.spread
        return {"kind": "spread", "first": wide, "second": narrow} if is_wider else {"kind": None}
    along = [level for level in levels if level.where.kind != "missing"]
    if column.is_number and len(along) > 2 and "missing" not in (high.where.kind, low.where.kind):
        steps = np.diff([level.value for level in along])
        slack = max(_TURN * (high.value - low.value), _CLEAR * along[0].error)
        for kind, sign in (("rises", 1), ("falls", -1)):
            if np.minimum(sign * steps, 0).sum() > -slack and sign * steps.sum() > 0:
                return found | {"kind": kind, "first": along[0], "second": along[-1]}
    return found


def picture(column: Column, target: Column, weights: np.ndarray) -> dict[str, Any] | None:
    """A curve along a number, as an "image" with its "legend". Else "bars" for its classes."""
    count = int(np.clip(np.sqrt(len(weights)) / 4, _FEWEST_POINTS, _MOST_POINTS))
    cut = slices.of(column, weights, count)
    members = [each.rows for each in cut if each.kind != "missing"]
    if column.has_few_values or len(members) < _FEWEST_POINTS:
        cut = slices.shortened(cut, np.array([len(each.rows) for each in cut]), _SHOWN)
        outcome = _Levels(target, weights, cut)
        if not (outcome.levels and (outcome.focus or target.is_number)):
            return None
        values = [level.value for level in outcome.levels]
        # Where 0 is far away, as for dates, the bars start a little under the least.
        start = 0.0 if 0 <= min(values) < 20 * np.ptp(values) else min(values) - np.ptp(values) / 10
        lengths = (np.array(values) - start) / (max(values) - start or 1.0)
        return {"bars": list(zip(outcome.levels, lengths, strict=True)), "focus": outcome.focus}
    middles = np.array([slices.typical(column.values[m], weights[m])[0] for m in members])
    spread = stretches.spread_of(target, members, weights, slices.FEWEST_ROWS)
    if spread.get("classes") == []:
        return None
    places = np.asarray(stretches.named(column, middles))
    figure, legend = profile_figure.along(places, spread, of_dates=target.kind == "date"), []
    if "classes" in spread:
        names = [
            labels.text_of(spread["classes"][k]) for k in profile_figure.stacking_order(spread)
        ]
        legend = list(zip(names, profile_figure.COLOURS, strict=False))
    return {"image": embedded(figure), "legend": legend}
