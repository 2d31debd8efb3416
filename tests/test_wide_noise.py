import numpy as np
import pytest
from scipy import stats

from mienf_tf.data import Groups
from mienf_tf.engine.inference import interval
from mienf_tf.numerics import cca


def test_wilks_p_of_one_pair_is_pearsons():
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    found = stats.pearsonr(x, y)
    mi = -np.log1p(-(found.statistic**2)) / 2
    assert cca.wilks_p(mi, 1, 1, 30 - 2.5) == pytest.approx(found.pvalue)


def test_wilks_p_is_uniform_on_noise_nearly_as_wide_as_it_is_long():
    rng = np.random.default_rng(0)
    sums = [cca.canonical(*rng.normal(size=(2, 200, 70))).pair_mi.sum() for _ in range(60)]
    assert stats.kstest([cca.wilks_p(mi, 70, 70, 200 - 71.5) for mi in sums], "uniform")[1] > 0.01


def test_a_model_that_fails_every_held_out_row_proves_nothing():
    held_out, floor = np.arange(100) < 20, 1e-4
    scores = interval.Scores(
        np.where(held_out, np.log(floor), np.nan), np.where(held_out, np.nan, 60)
    )
    found = interval.infer(
        scores, Groups(np.arange(100)), interval.Overfitting(), floor=np.log(floor)
    )
    assert found.mi == 0
