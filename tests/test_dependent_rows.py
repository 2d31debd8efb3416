"""Trends, seasons, copies, uneven groups and designs, in estimates, rankings and tests."""

import numpy as np
import pytest
from scipy import special
from scipy.signal import lfilter
from scipy.stats import qmc

from experiments import dependent_rows
from mienf_tf import estimate_mi, independence_test, rank_features
from mienf_tf.data import Column
from mienf_tf.numerics import memory


@pytest.mark.parametrize("name", dependent_rows.NULLS)
def test_nulls_give_no_findings(name):
    runs = [dependent_rows.measure(name, seed) for seed in range(100, 103)]
    assert np.mean([run["found"] for run in runs]) <= 0.05


def test_sorting_and_uneven_groups_cost_no_power():
    shuffled, in_order, grouped = (
        dependent_rows.measure(n, 100) for n in dependent_rows.ALTERNATIVES
    )
    assert in_order["found"] >= shuffled["found"] - 0.1 > 0.3 and grouped["found"] == 1


@pytest.mark.parametrize("period", [1, 12])
def test_the_design_effect_is_bartletts(period):
    noise = np.random.default_rng(0).normal(size=(2, 30_000, 1))
    x, y = lfilter([1], np.r_[1, np.zeros(period - 1), -0.8], noise, axis=1)
    found = memory.between(*(Column(side[:, 0]).autocorrelation for side in (x, y)))
    assert found.design_effect == pytest.approx((1 + 0.64) / (1 - 0.64), rel=0.15)
    assert 3 * period < found.span < 6 * period


def test_a_sobol_design_is_no_series():
    x = special.ndtri(qmc.Sobol(2, seed=0).random(1024))
    found = rank_features(x, x[:, 0] + x[:, 1])
    assert (found.low > 0.25).all() and found.high.between(np.log(2) / 2, 0.45).all()
    assert not found.warnings.str.contains("serial").any()


@pytest.mark.parametrize(
    ("sizes", "method"),
    [([1] * 10 + [100] * 20, "permutations of groups"), (range(1, 120, 4), "wild bootstrap")],
)
def test_the_test_of_one_pair_uses_all_rows_of_uneven_groups(sizes, method):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), sizes)
    y, noise = rng.normal(size=(2, len(groups)))
    found = independence_test(0.5 * y + noise, y, groups=groups)
    assert found.p_value < 0.02 and found.method == method


def test_few_groups_do_not_make_the_bound_one_on_mi_within_them():
    """Within groups the sides correlate at 0.9, and the groups' levels cancel that exactly."""
    for seed in range(5):
        rng, groups = np.random.default_rng(seed), np.arange(1200) % 6
        level, (shared, a, b) = rng.normal(size=6)[groups], rng.normal(size=(3, 1200))
        x, y = shared + a / 3 + level, shared + b / 3 - level
        assert estimate_mi(x, y, groups=groups, effort="fast").lower_bound == 0


@pytest.mark.parametrize("order", ["auto", "series"])
def test_seasonal_nulls_have_a_bound_of_zero(order):
    for seed in range(3):
        noise = np.random.default_rng(seed).normal(size=(2, 3000))
        x, y = lfilter([1], [1, *[0] * 6, -0.95], noise)[:, -1000:]
        result = estimate_mi(x, y, order=order, effort="fast")
        assert result.lower_bound == result.interval[0] == 0
