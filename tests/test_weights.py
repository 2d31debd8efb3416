import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from mienf_tf import (
    InputError,
    MISelector,
    estimate_mi,
    feature_scores,
    independence_test,
    pairwise_mi,
    rank_features,
)
from tests.support import codes, correlated, python

LINE = -np.log(0.6)


def biased(rows, seed=0):
    """x and y are correlated, and e is not. The sampling ties e to y."""
    x, y, e = correlated(4 * rows, seed)
    chances = 0.1 + 0.9 * special.expit(4 * e * y - 2)
    kept = np.flatnonzero(np.random.default_rng([seed, 1]).random(len(x)) < chances)[:rows]
    return pd.DataFrame({"x": x, "y": y, "e": e, "w": 1 / chances}).iloc[kept]


SAMPLE = biased(4000)


def test_weights_restore_the_population():
    assert estimate_mi(SAMPLE.e, SAMPLE.y).mi > 0.08
    assert estimate_mi(SAMPLE.e, SAMPLE.y, weights=SAMPLE.w).mi < 0.01
    both = estimate_mi(SAMPLE[["x", "e"]], SAMPLE.y, weights=SAMPLE.w)
    assert both.interval[0] < LINE < both.interval[1] and "weighted_rows" in codes(both.notes)
    assert estimate_mi(SAMPLE.e, SAMPLE.y, given=SAMPLE.x, weights=SAMPLE.w).mi < 0.01


def test_a_class_that_was_oversampled():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=3000)
    x = np.c_[9 * y + rng.normal(size=len(y)), rng.normal(size=len(y))]
    weights, truth = np.where(y, 1.0, 9.0), stats.bernoulli(0.1).entropy()
    assert estimate_mi(x, y, weights=weights).mi == pytest.approx(truth, abs=0.02)
    assert feature_scores(x, y, weights=weights)[0] == pytest.approx(truth, abs=0.02)
    entropy = pairwise_mi(np.c_[y, x[:, 1]], weights=weights).iloc[0, 0]
    assert entropy == pytest.approx(truth, abs=0.02)


def test_the_interval_follows_the_effective_number_of_rows():
    x, y, _ = correlated(4000)
    weights = np.where(np.arange(len(x)) % 10, 1.0, 20.0)
    ratio = estimate_mi(x, y, weights=weights).stderr / estimate_mi(x, y).stderr
    assert ratio == pytest.approx(np.sqrt(np.mean(weights**2)) / weights.mean(), rel=0.2)


@pytest.mark.parametrize("scale", [1e-300, 1, 7, 1e300])
def test_equal_weights_change_nothing(scale):
    rows, weights = SAMPLE[:500], np.full(500, scale)
    plain, weighted = (estimate_mi(rows[["x", "e"]], rows.y, weights=w) for w in (None, weights))
    assert (plain.mi, plain.interval) == (weighted.mi, weighted.interval)
    plain, weighted = (rank_features(rows, "y", weights=w, test=True) for w in (None, weights))
    pd.testing.assert_frame_equal(plain, weighted)


def test_rows_of_weight_0_count_nowhere():
    x, y, _ = correlated(600)
    weights = np.r_[np.ones(500), np.zeros(100)]
    x[500:], y[500:550] = 1e6, np.nan
    result = estimate_mi(x, y, weights=weights)
    assert result.mi == estimate_mi(x[:500], y[:500]).mi and np.isnan(result.pmi[500:]).all()
    assert rank_features(x[:, None], y, weights=weights).rows.tolist() == [500]


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (np.r_[-1, np.ones(99)], "negative"),
        (np.r_[np.inf, np.ones(99)], "infinite"),
        (np.r_[np.nan, np.ones(99)], "missing"),
        (np.zeros(100), "above 0"),
        (np.ones(99), "lengths differ"),
        (np.ones((100, 2)), "one number"),
    ],
)
@pytest.mark.parametrize("ask", [estimate_mi, rank_features, MISelector().fit])
def test_bad_weights_are_refused(weights, cause, ask):
    x, y, _ = correlated(100)
    with pytest.raises(InputError, match=cause):
        ask(x[:, None], y, weights=weights)


def test_the_tests_keep_their_level_where_the_sampling_ties_the_sides():
    by_model, by_table = [], []
    for seed in range(40):
        rows = biased(600, seed)
        by_model.append(independence_test(rows.e, rows.y, weights=rows.w, seed=seed).p_value)
        ranking = rank_features(rows[["x", "e"]], rows.y, weights=rows.w, test=True, seed=seed)
        by_table.append(ranking.p_value.e)
        assert ranking.p_value.x < 0.01
    # Of 40 true nulls, more than 6 fall below 0.05 once in 300 times.
    assert np.sum(np.array([by_model, by_table]) <= 0.05, axis=1).max() <= 6
    assert independence_test(rows.e, rows.y).p_value < 0.01
    assert independence_test(rows.x, rows.y, weights=rows.w).p_value < 0.01


def test_a_conditional_test_with_weights():
    ask = {"weights": SAMPLE.w}
    assert independence_test(SAMPLE.e, SAMPLE.y, given=SAMPLE.x, **ask).p_value > 0.01
    assert independence_test(SAMPLE.x, SAMPLE.y, given=SAMPLE.e, **ask).p_value < 0.01


def test_selection_is_for_the_population():
    table = SAMPLE[["x", "e"]]
    assert list(MISelector().fit(table, SAMPLE.y).steps_.index) == ["x", "e"]
    assert list(MISelector().fit(table, SAMPLE.y, weights=SAMPLE.w).steps_.index) == ["x"]


def test_the_flag(tmp_path):
    SAMPLE.to_csv(path := tmp_path / "t.csv", index=False)
    done = python("-m", "mienf_tf", "estimate", path, "--x=e", "--y=y", "--weights=w", "--json")
    assert json.loads(done.stdout)["mi"] < 0.01
    lines = python("-m", "mienf_tf", "rank", path, "--target=y", "--weights=w").stdout.splitlines()
    assert [line[0] for line in lines[1:]] == ["x", "e"] and float(lines[2].split(",")[1]) < 0.01
