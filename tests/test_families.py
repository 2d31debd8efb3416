"""Data that one family alone can read, and the bound that all are judged by."""

import numpy as np
import pytest
from scipy import special, stats

from experiments.tasks import families, suites
from mienf_tf import datasets, estimate_mi
from tests.support import correlated


def test_a_wide_mixture():
    family = families.random_clusters(3, 24, 24, apart=0.3, seed=0)
    x, y, pmi = family(4000, np.random.default_rng(0))
    result = estimate_mi(x, y, base="mixture", flow="linear", effort="fast")
    assert result.mi == pytest.approx(pmi.mean(), rel=0.04)


def test_bent_columns_that_were_mixed():
    x, y, truth = datasets.gaussian(4000, dim=4, mi=3.0)
    first, second = np.random.default_rng(1).normal(size=(2, 4, 4))
    result = estimate_mi(np.exp(x) @ first, special.ndtr(y) @ second, effort="fast")
    assert result.mi == pytest.approx(truth, abs=0.1)


def test_a_checkerboard():
    x, y = np.random.default_rng(0).random((2, 6000))
    black = (6 * x // 1 + 6 * y // 1) % 2 == 0
    assert estimate_mi(x[black], y[black]).mi == pytest.approx(np.log(2), abs=0.03)


def test_one_side_quantised_from_the_other():
    x = np.random.default_rng(0).normal(size=(4000, 2))
    result = estimate_mi(x, special.ndtr(x) * 17 // 1)
    assert result.mi == pytest.approx(2 * np.log(17), rel=0.02) and not result.warnings


def test_a_spread_that_depends_on_a_mix_of_columns():
    family = families.TUNING["funnel-10x1"]
    x, y, pmi = family(2000, np.random.default_rng(0))
    assert estimate_mi(x, y, effort="fast").mi == pytest.approx(pmi.mean(), abs=0.06)


def test_an_inflated_pmi_is_normalised_over_rows():
    x, _, noise = correlated(2000)
    lumps = np.sign(x) + 0.05 * noise
    result = estimate_mi(lumps, np.sign(x) + 0.05 * np.roll(noise, 1), flow="linear")
    assert result.mi == pytest.approx(np.log(2), abs=0.03)


def test_the_lower_bound_is_near_the_truth_and_below_it():
    x, y, truth = datasets.gaussian(3000, dim=3, mi=2.0)
    result = estimate_mi(x, y)
    assert 0.85 * truth < result.lower_bound < min(truth, result.mi)
    assert f"{result.lower_bound:.3f} nats" in str(result)
    assert result.to_dict()["lower_bound"] == result.lower_bound


def test_the_lower_bound_is_zero_without_dependence():
    draws = stats.t(3).rvs((5, 2, 200), random_state=0)
    assert [estimate_mi(*pair, effort="fast").lower_bound for pair in draws] == [0] * 5


def test_a_winner_that_diverges_on_a_later_fold_gives_way():
    """A Student fits this cross on the first fold, and overflows on others."""
    case = dict(suites.coverage())["cross-1400"](0)
    result = estimate_mi(case.x, case.y)
    assert result.interval[0] < case.mi < result.interval[1] < case.mi + 0.2
