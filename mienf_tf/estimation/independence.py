"""The one test of independence. Its statistics are covariances of scores, and a fitted model's.

Their null distribution comes from reordering the rows. Where `given`, weights or uneven groups
rule that out, they are studentised instead.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from mienf_tf.data import limits
from mienf_tf.data.column import Column
from mienf_tf.data.rows import Groups
from mienf_tf.data.sample import Sample
from mienf_tf.errors import InputError
from mienf_tf.estimation import split_model
from mienf_tf.inference import permutation, shuffles, statistics
from mienf_tf.prediction import conditional_independence, design
from mienf_tf.prediction.conditional_independence import LEVEL
from mienf_tf.prediction.predictor import Columns, Predictor
from mienf_tf.results.result import IndependenceResult, Result, changed
from mienf_tf.settings import Settings

PERMUTATIONS = 499
# Once the rows beat every draw by this factor in p, no further statistic would change that.
_DECIDED = 10


def test(sample: Sample, settings: Settings, permutations: int | None = None) -> IndependenceResult:
    warnings, notes = list(sample.warnings), list(sample.notes)
    if (suspicion := sample.suspicion) and suspicion.groups.serial:
        sample = dataclasses.replace(sample, groups=sample.draws)
        (warnings if suspicion.is_grave else notes).append(suspicion.notice)
    if sample.groups.declared and sample.groups.labels.max() + 1 < 2 * limits.MIN_GROUPS:
        raise InputError(f"Too few groups: the test needs {2 * limits.MIN_GROUPS}.")
    x, y = _columns(sample, "x"), _columns(sample, "y")
    if "given" in sample.sides:
        settings.clock.show("Regressing on given")
        given = design.shortened(_columns(sample, "given"))
        found = _studentised(x, y, given, sample.groups, settings, permutations)
    else:
        count, model = permutations or PERMUTATIONS, None
        if len(x) + len(y) > 2 and sample.rows >= 2 * limits.MIN_ROWS:
            model = functools.partial(split_model.evidence, sample, settings)
        found = of_columns(x, y, sample.groups, settings, count, model=model)
    return dataclasses.replace(found, warnings=warnings + found.warnings, notes=notes)


def _columns(sample: Sample, name: str) -> list[Column]:
    side, layout = sample.sides[name], sample.layouts[name]
    if layout.is_wide and len(side.shape) > 1:
        return design.leading_components(np.asarray(side.values, float), pixels=True)
    return sample.columns(name)


def of_columns(
    x: Columns,
    y: Columns,
    groups: Groups,
    settings: Settings,
    count: int,
    *,
    model: Callable[[int], np.ndarray] | None = None,
) -> IndependenceResult:
    """With no `given`, from `count` draws. `model` gives the evidence of a fitted model."""
    if not shuffles.can_reorder(groups):
        return _studentised(x, y, [], groups, settings, count)
    shuffler = shuffles.Shuffler(groups, np.random.default_rng([settings.seed, 11]))
    x, y = ([column for column in side if column.levels > 1] for side in (x, y))
    p_value, largest = 1.0, 0.0
    if x and y:
        of_x, of_y = _scores(*x), _scores(*y)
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
    return IndependenceResult(p_value, largest, count, shuffler.method, doubts, [])


@functools.lru_cache(2)  # a ranking's target serves every pair
def _scores(*columns: Column) -> statistics.Scores:
    return statistics.Scores(design.shortened(columns))


def _studentised(
    x: Columns, y: Columns, given: Columns, groups: Groups, settings: Settings, count: int | None
) -> IndependenceResult:
    found = conditional_independence.test(Predictor(groups, settings), x, y, given, with_model=True)
    p_value, method = found.p_value, "covariances of residuals"
    if count:
        rng = np.random.default_rng([settings.seed, 11])
        p_value, method = found.covariances.resampled(count, rng), "wild bootstrap"
    statistic = found.covariances.statistic
    return IndependenceResult(p_value, statistic, count or 0, method, [*found.warnings], [])


def agreeing(result: Result, p_value: float) -> Result:
    """An interval or a bound stays above 0 only if the test on the same rows rejects."""
    if p_value <= LEVEL or math.isinf(result.mi):
        return result
    bound = None if result.lower_bound is None else 0.0
    return changed(result, interval=(0.0, result.interval[1]), lower_bound=bound)
