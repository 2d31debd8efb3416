"""A small seeded run of the interval benchmark, with the whole search."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import intervals
from experiments.tasks import calibration
from mienf_tf import estimate_mi
from mienf_tf.data import Groups
from mienf_tf.engine.inference.interval import LEARNER, Scores, infer
from mienf_tf.engine.inference.means import mean
from mienf_tf.engine.inference.term import Term
from mienf_tf.scorers.scorer import Overfitting


def test_intervals_hold_in_every_class(tmp_path):
    rows = []
    for run in calibration.runs("tuning"):
        is_slow = run.task.startswith(("friedman", "ripple"))  # their truths take a minute
        if run.seed < 7 and run.rows <= 1000 and not is_slow:
            arguments, truth = run._replace(seed=run.seed + 5000).draw("tuning")
            found = estimate_mi(**arguments)
            ends = dict(zip(("low", "high"), found.interval, strict=True))
            rows.append({"kind": run.kind, "truth": truth, "estimate": found.mi, **ends})
            rows[-1] |= {"lower_bound": found.lower_bound or 0.0, "warnings": ""}
    table = intervals.summary(pd.DataFrame(rows))
    assert len(table) == 9 and table.runs["all"] > 25
    assert table.coverage["all"] >= 0.85 and table.coverage.min() >= 0.5
    assert table.half_width["all"] < 0.12 and table.bound_above["all"] <= 0.05
    assert len(intervals.figure_of(pd.DataFrame(rows)).axes) == 3


def test_a_paired_difference_has_the_paired_t_interval():
    a, noise = np.random.default_rng(0).normal(size=(2, 500))
    groups, b = Groups(np.arange(500)), a + 0.2 * noise
    first, second = (
        Term(m.value, m.reach(), m.reach(), s, groups) for s in (a, b) for m in [mean(s, groups)]
    )
    expected = stats.ttest_rel(a, b).confidence_interval()
    assert (first - second).signed[1:] == pytest.approx(tuple(expected))


def test_a_gap_alone_raises_the_upper_end_and_not_the_estimate():
    noise = np.random.default_rng(0).normal(0, 0.1, 400)
    scores, groups = Scores(noise - noise.mean(), noise + 0.4), Groups(np.arange(400))
    for theory in (Overfitting(smooths=True), LEARNER):
        found = infer(scores, groups, theory)
        assert found.mi < 1e-6 and found.interval[1] > 0.18
