"""The one test of independence. Its statistics are covariances of scores, and a fitted model's.

Their null distribution comes from reordering the rows. Where `given`, weights or uneven groups
rule that out, they are studentised instead.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from mienf_tf.data import Column, Groups, Table, limits
from mienf_tf.engine import estimation, split_model
from mienf_tf.engine.ask import Ask
from mienf_tf.engine.inference import permutation, shuffles, statistics
from mienf_tf.engine.prediction import conditional_independence, signs
from mienf_tf.engine.prediction.predictor import Columns, Predictor
from mienf_tf.engine.preprocessing import coding, design
from mienf_tf.engine.search.preprocessor import prepared, useful
from mienf_tf.engine.settings import Settings
from mienf_tf.errors import InputError
from mienf_tf.notices import Notice
from mienf_tf.options import Stream

_PERMUTATIONS = 499
# Once the rows beat every draw by this factor in p, no further statistic would change that.
_DECIDED = 10


@dataclasses.dataclass(frozen=True)
class Test:
    """`statistic` is the largest covariance of the two sides' scores, in standard errors.

    `permutations` is 0 if nothing was resampled. A studentised test of two single columns has a
    `sign`: 1 or −1 if y rises or falls with x, and else 0.
    """

    __test__ = False  # for pytest

    p_value: float
    statistic: float = 0.0
    permutations: int = 0
    method: str = "covariances of residuals"
    sign: int = 0
    warnings: tuple[Notice, ...] = ()
    notes: tuple[Notice, ...] = ()


def test(table: Table, asked: Ask, settings: Settings, permutations: int | None) -> Test:
    """Of columns that are known in every row. With 0 `permutations`, nothing is resampled."""
    sample = (
        table if asked.is_pair and settings.tolerance is not None else table.sampled(asked.width)
    )
    ask = asked.on(sample, table)
    under = sample.assumptions(*ask[:3])[0]
    ask, groups = ask.on(under.table, sample), under.draws
    if groups.declared and not groups.serial and groups.labels.max() + 1 < 2 * limits.MIN_GROUPS:
        raise InputError(f"Too few groups: the test needs {2 * limits.MIN_GROUPS}.")
    columns = useful(prepared(under.table, ask, settings))
    notes, warnings = estimation.remarks(under, ask, columns)
    if under.series is not None:
        (warnings if under.series.is_grave else notes).append(under.series.notice)
    x, y = _side(ask.x, columns.x), _side(ask.y, columns.y)
    if not (x and y):
        found = Test(1.0)
    elif ask.given or permutations == 0 or not shuffles.can_reorder(groups):
        count = _PERMUTATIONS if permutations is None and not ask.given else permutations
        predictor = Predictor(under.table, groups, settings)
        found = _studentised(predictor, columns._replace(x=x, y=y), count)
    else:
        has_model = len(x) + len(y) > 2 and under.table.rows >= 2 * limits.MIN_ROWS
        model = functools.partial(split_model.evidence, under.table, ask, groups, settings)
        count = permutations or _PERMUTATIONS
        found = _permuted(x, y, groups, settings.seed, count, model if has_model else None)
    return dataclasses.replace(found, warnings=(*warnings, *found.warnings), notes=tuple(notes))


def _side(side: Sequence[Column], columns: Columns) -> list[Column]:
    """A picture's leading components, or else the columns that vary."""
    if coding.has_pixels(side):
        return design.leading_components(side[0].filled, pixels=True)
    return [column for column in columns if column.levels > 1]


def _permuted(
    x: Columns,
    y: Columns,
    groups: Groups,
    seed: int,
    count: int,
    model: Callable[[int], np.ndarray] | None,
) -> Test:
    """From `count` reorderings. `model` gives the evidence of a fitted model."""
    shuffler = shuffles.Shuffler(groups, Stream.REORDERINGS.rng(seed))
    of_x, of_y = _functions(*x), _functions(*y)
    each = [statistics.covariances(of_x, of_y)]
    if not statistics.are_designed(of_x, of_y):
        each.append(statistics.neighbours(of_x, of_y))
    if of_x.local:
        each.append(statistics.regions(of_x, of_y))
    if of_y.local:
        each.append(statistics.swapped(statistics.regions(of_y, of_x)))
    if len(x) == len(y) == 1:
        each.append(statistics.smoothed_table(x[0], y[0], groups))
    evidence = permutation.evidence(each, shuffler, count)
    if model and evidence[0] < evidence[1:].max() + math.log(_DECIDED):
        evidence = np.maximum(evidence, model(count))
    p_value, largest = permutation.p_value(evidence), statistics.largest_covariance(of_x, of_y)
    doubts = conditional_independence.few_events(x, y, p_value)
    return Test(p_value, largest, count, shuffler.method, warnings=tuple(doubts))


@functools.lru_cache(2)  # a ranking's target serves every pair
def _functions(*columns: Column) -> statistics.ScoreFunctions:
    return statistics.ScoreFunctions(design.shortened(columns))


def _studentised(predictor: Predictor, ask: Ask, count: int | None) -> Test:
    """One of many tests fits no model of its own, since the regressions on `given` are shared."""
    x, y, given, beside = ask
    settings = predictor.settings
    settings.clock.show("Regressing on given")
    found = conditional_independence.test(
        predictor,
        x,
        y,
        design.shortened(given),
        beside_x=beside or None,
        with_model=settings.tolerance is None or bool(count),
    )
    sign = signs.sign_of(x[0], y[0], found.residuals, found.known) if len(x) == len(y) == 1 else 0
    made = Test(
        found.p_value, found.covariances.statistic, sign=sign, warnings=tuple(found.warnings)
    )
    if not count:
        return made
    p_value = found.covariances.resampled(count, Stream.REORDERINGS.rng(settings.seed))
    return dataclasses.replace(made, p_value=p_value, permutations=count, method="wild bootstrap")
