"""Dependence that a textbook test finds must be found here too."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.tasks import classical, where
from mienf_tf import (
    InputError,
    MISelector,
    independence_test,
    infer_network,
    rank_features,
    transfer_entropy,
)
from mienf_tf.data.column import Column
from mienf_tf.engine.inference import permutation
from mienf_tf.engine.prediction.conditional_independence import few_events
from tests.support import codes


def rejections(draws):
    return sum(independence_test(**each).p_value <= 0.05 for each in draws)


@pytest.mark.parametrize("name", classical.GROUNDS)
def test_on_a_classical_tests_home_ground(name):
    ground = classical.GROUNDS[name]
    draws = [ground.draw(np.random.default_rng(seed), ground.rows[0]) for seed in range(25)]
    textbook = sum(ground.textbook(**each) <= 0.05 for each in draws)
    assert rejections(draws) >= textbook - 5 > 0


@pytest.mark.parametrize("order", ["auto", "series"])
def test_a_rare_cause(order):
    def draw(seed):
        rng = np.random.default_rng(seed)
        cause = rng.random(5000) < 0.01
        return {"x": cause, "y": rng.random(5000) < np.where(cause, 0.3, 0.1), "order": order}

    assert rejections(map(draw, range(20))) >= 17


def test_a_two_by_two_table_has_the_hypergeometric_p_value():
    x, y = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [380, 8, 105, 7], axis=1)
    found = independence_test(x, y, order="independent", permutations=20_000)
    assert found.p_value == pytest.approx(stats.hypergeom.sf(6, 500, 15, 112), rel=0.15)


def test_a_noisy_ring_in_few_rows():
    def draw(seed):
        e = np.random.default_rng(seed).normal(size=(4, 150))
        return dict(zip("xy", e[:2] / np.hypot(*e[:2]) + 0.2 * e[2:], strict=True))

    assert rejections(map(draw, range(10))) == 10


@pytest.mark.parametrize("weighted", [False, True])
def test_only_a_fitted_model_sees_a_product_among_many_columns(weighted):
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(1500, 40)), rng.uniform(1, 2, 1500) if weighted else None
    y = rng.random(1500) < np.where(x[:, 3] * x[:, 30] > 0, 0.8, 0.2)
    assert independence_test(x, y, weights=weights).p_value <= 0.004


def test_an_effect_that_two_given_columns_turn_together():
    x, noise, *z = np.random.default_rng(0).normal(size=(4, 1500))
    y = np.sign(z[0] * z[1]) * x + noise
    assert independence_test(x, y, given=np.transpose(z)).p_value < 0.01


def test_sparse_spike_trains():
    rng = np.random.default_rng(15)
    spikes = rng.random((5000, 5)) < 0.02
    spikes[4:, 1] |= spikes[:-4, 0] & (rng.random(4996) < 0.3)
    spikes[2:, 2] |= spikes[:-2, 1] & (rng.random(4998) < 0.3)
    table = pd.DataFrame(spikes.astype(int), columns=list("abcde"))
    flow = transfer_entropy(table.a, table.b, lag=4, history=1, test=True)
    assert flow.p_value < 1e-12 and flow.interval[0] > 0
    links = infer_network(table, lags=5)[["source", "target", "lag"]].to_numpy().tolist()
    assert sorted(links) == [["a", "b", 4], ["b", "c", 2]]


def test_a_target_that_its_own_past_fixes_gets_no_flow():
    time = np.arange(600) * 0.13
    flow = transfer_entropy(np.sin(time), np.sin(time - 0.9), test=True, effort="fast")
    assert flow.mi < 0.01 and flow.p_value > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_selection_finds_two_genes_that_matter_only_together(seed):
    rng = np.random.default_rng(seed)
    genes = rng.binomial(2, 0.4, (400, 10))
    ill = rng.random(400) < 0.15 + 0.7 * ((genes[:, 0] + genes[:, 1]) % 2)
    assert sorted(MISelector().fit(genes, ill).steps_.index) == [0, 1]


@pytest.mark.filterwarnings("ignore:Doubtful")
def test_a_ranking_reads_the_ishigami_function():
    """The truth is from a histogram of four million draws."""

    def ranked(seed):
        x = np.random.default_rng(seed).uniform(-np.pi, np.pi, (2000, 3))
        y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
        return rank_features(x, y).loc[1]

    found = pd.DataFrame(map(ranked, range(10)))
    assert found.mi.mean() == pytest.approx(0.484, abs=0.03)
    assert np.sum((found.low < 0.484) & (found.high > 0.484)) >= 9


def test_few_events_are_never_a_quiet_large_p_value():
    rng = np.random.default_rng(0)
    x, y, z = np.arange(500) % 100 == 3, np.arange(500) % 50 == 7, rng.normal(size=500)
    for given in (None, z):
        assert "few_events" in codes(independence_test(x, y, given=given).warnings)
        with pytest.warns(UserWarning, match="few_events"):
            found = rank_features(pd.DataFrame({"x": x, "z": z**3 + y}), y, given=given, test=True)
        assert "few_events" in found.warnings["x"] and "few_events" not in found.warnings["z"]
    assert not independence_test(z, rng.random(500) < 0.1).warnings
    with pytest.raises(InputError, match="Too few rows"):
        independence_test(z[:12], z[12:24])


@pytest.mark.filterwarnings("ignore:Doubtful")
def test_an_interval_is_above_zero_only_where_the_test_rejects():
    table = np.random.default_rng(0).normal(size=(200, 101))
    table[:, 1:] += np.linspace(0, 0.6, 100) * table[:, :1]
    found = rank_features(table, 0, test=True)
    assert (found.p_value[found.low > 0] <= 0.05).all() and (found.low > 0).sum() > 20


def test_ties_count_against_a_finding():
    assert permutation.p_value(np.array([1.0, 1.0, 0.0, 2.0])) == 0.75


@pytest.mark.parametrize(
    ("events", "p_value", "warns"), [(49, 0.051, True), (50, 0.051, False), (49, 0.05, False)]
)
def test_few_events_on_both_sides_of_its_limits(events, p_value, warns):
    x, y = ([Column(1.0 * (np.arange(500) < count))] for count in (50, events))
    assert bool(few_events(x, y, p_value)) == warns


def test_data_that_was_drawn_with_seed_0_does_not_meet_our_own_noise():
    x = np.random.default_rng(0).normal(size=1000)
    assert independence_test(x, np.repeat([0, 1], 500), order="independent").p_value > 0.05


def test_a_change_of_spread_within_one_cluster_is_found():
    rng = np.random.default_rng(1)
    both = np.vstack([where.mixture(2000, spread, rng) for spread in (1.0, 1.3)])
    label = np.repeat(["a", "b"], 2000)
    assert independence_test(label, both, order="independent").p_value < 0.01
