"""The test of independence: by permutations, or with `given` by the covariances of residuals."""

from __future__ import annotations

import dataclasses

import numpy as np

from mienf_tf.data import limits
from mienf_tf.data.column import Column
from mienf_tf.data.sample import Sample
from mienf_tf.errors import InputError
from mienf_tf.estimation import permutation
from mienf_tf.prediction import conditional_independence, design
from mienf_tf.prediction.predictor import Predictor
from mienf_tf.results.result import IndependenceResult
from mienf_tf.settings import Settings

PERMUTATIONS = 499


def test(sample: Sample, settings: Settings, permutations: int | None = None) -> IndependenceResult:
    conditional_independence.require_enough(sample.rows)
    warnings, notes = list(sample.warnings), list(sample.notes)
    if (suspicion := sample.suspicion) and suspicion.groups.serial:
        sample = dataclasses.replace(sample, groups=sample.draws)
        (warnings if suspicion.is_grave else notes).append(suspicion.notice)
    if sample.groups.declared and sample.groups.labels.max() + 1 < 2 * limits.MIN_GROUPS:
        raise InputError(f"Too few groups: the test needs {2 * limits.MIN_GROUPS}.")
    if "given" not in sample.sides:
        count = permutations or PERMUTATIONS
        p_value, statistic, method = permutation.test(sample, settings, count)
        return IndependenceResult(p_value, statistic, count, method, warnings, notes)
    settings.clock.show("Regressing on given")
    x, y, given = (_columns(sample, name) for name in ("x", "y", "given"))
    found = conditional_independence.test(Predictor(sample.groups, settings), x, y, given)
    p_value, method = found.p_value, "covariances of residuals"
    if permutations:
        rng = np.random.default_rng([settings.seed, 11])
        p_value, method = found.covariances.resampled(permutations, rng), "wild bootstrap"
    warnings += [conditional_independence.POOR_REGRESSIONS] * found.is_doubtful
    statistic = found.covariances.statistic
    return IndependenceResult(p_value, statistic, permutations or 0, method, warnings, notes)


def _columns(sample: Sample, name: str) -> list[Column]:
    side, layout = sample.sides[name], sample.layouts[name]
    if layout.is_wide and len(side.shape) > 1:
        return design.leading_components(np.asarray(side.values, float), pixels=True)
    return design.shortened(sample.columns(name))
