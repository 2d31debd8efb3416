"""Adjusted rankings, comparisons, shares, decompositions and entropies, against closed forms."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.tasks import explanations as known
from mienf_tf import (
    InputError,
    Result,
    compare,
    decompose,
    entropy,
    estimate_mi,
    explain,
    o_information,
    pairwise_mi,
    plots,
    rank_features,
    total_correlation,
)
from mienf_tf.engine.prediction.predictions import Predictions
from mienf_tf.questions import shapley

A, B, C, E, F = np.random.default_rng(0).normal(size=(5, 2000))
TABLE = pd.DataFrame({"age": A, "echo": A**2 + B, "cause": A + C, "luck": F, "y": A**2 + C + E})
HALF = np.log(2) / 2


def test_an_adjusted_ranking_drops_what_the_confounder_explains():
    found = rank_features(TABLE, "y", given="age", test=True)
    assert list(found.index[found.q_value < 0.05]) == ["cause"] and "age" not in found.index
    assert found.low["cause"] < HALF < found.high["cause"] and found.mi["echo"] < 0.01
    by_values = rank_features(TABLE.drop(columns="age"), "y", given=A, n_jobs=2)
    assert by_values.mi.to_dict() == pytest.approx(found.mi.to_dict())
    assert rank_features(TABLE, "y").mi["echo"] > 0.1


def test_an_adjusted_ranking_reads_labels_and_moderated_effects():
    coin = A > 0
    flipped = np.where(coin ^ (B > 0) ^ (stats.norm.isf(0.1) < C), "yes", "no")
    found = rank_features(np.c_[B > 0, F], flipped, given=coin)
    assert found.mi[0] == pytest.approx(np.log(2) - stats.entropy([1, 9]), abs=0.04)
    assert found.mi[1] < 0.01
    assert rank_features(B[:, None], np.sign(A) * B + E, given=A).mi[0] == pytest.approx(
        HALF, abs=0.05
    )


def test_adjusted_pairs_fit_each_column_once(monkeypatch):
    fits, of_numbers = [], Predictions.of_numbers
    monkeypatch.setattr(Predictions, "of_numbers", lambda *a: fits.append(1) or of_numbers(*a))
    found = pairwise_mi(TABLE, given=["age"], test=True)
    q_values = pd.DataFrame(found.attrs["q_value"], found.index, found.columns)
    assert found.loc["y", "cause"] == pytest.approx(HALF, abs=0.04) and 0 < len(fits) <= 2 * 4
    assert (q_values < 0.05).sum().to_dict() == {"echo": 0, "cause": 1, "luck": 0, "y": 1}
    assert np.array(pairwise_mi(TABLE, test=True).attrs["q_value"])[1, 4] < 0.05


def test_the_uncertainty_coefficient():
    label = np.where((A > 0) ^ (stats.norm.isf(0.1) < C), "yes", "no")
    result, share = estimate_mi(A > 0, label), 1 - stats.entropy([1, 9], base=2)
    assert result.uncertainty_coefficient == pytest.approx(share, abs=0.05)
    stored = Result.from_dict(json.loads(json.dumps(result.to_dict())))
    assert stored.uncertainty_coefficient == result.uncertainty_coefficient
    assert rank_features(np.c_[A > 0], label).uncertainty_coefficient[0] == pytest.approx(
        share, abs=0.05
    )
    assert estimate_mi(label, A).uncertainty_coefficient is None
    assert rank_features(TABLE, "y").uncertainty_coefficient.isna().all()


def test_a_comparison_is_paired_and_agrees_with_the_estimates(tmp_path):
    sets = {"old": A + 0.5 * B, "y": A + 0.4 * B}
    found, truth = compare(sets, A + E), np.log((2 - 1 / 1.25) / (2 - 1 / 1.16)) / 2
    alone = [estimate_mi(x, A + E).mi for x in sets.values()]
    assert list(found.mi) == pytest.approx(alone)
    assert list(found.difference) == pytest.approx([0, alone[1] - alone[0]])
    low, high = found.difference_low["y"], found.difference_high["y"]
    assert 0 < low < truth < high < low + (found.high - found.low).min() / 2
    assert len(plots.comparison(found, tmp_path / "c.png").axes) == 2


def test_a_comparison_drops_the_same_rows_from_all():
    gappy = np.where(np.abs(A) > 1, np.nan, A)
    assert compare({"all": A, "some": gappy}, A + E, missing="drop").difference["some"] == 0


def test_least_squares_over_all_coalitions_gives_the_shapley_values():
    values, masks = np.r_[0, np.random.default_rng(0).random(31)], shapley.all_coalitions(5)
    exact = known.exact_shapley(lambda members: values[sum(2**k for k in members)], 5)
    worth = np.r_[values[masks @ 2 ** np.arange(5)], values[-1]]
    assert shapley.factors(masks, is_sample=False) @ worth == pytest.approx(exact)


def test_shares_are_the_exact_ones_and_add_up(tmp_path):
    x, y, exact = known.correlated_table(2000, 8, np.random.default_rng(0))
    found = explain(x, y).sort_index()
    assert np.abs(found.shapley - exact).max() < 0.04 and found.shapley[8:].max() <= 0.005
    assert found.shapley.sum() == pytest.approx(found.attrs["mi"])
    assert found.shapley[0] == pytest.approx(found.shapley[7], abs=0.02)
    assert found.unique[0] < 0.01 < found.alone[0]
    assert (found.shapley_low <= found.shapley).all() and (
        found.shapley <= found.shapley_high
    ).all()
    assert len(plots.explanation(found, tmp_path / "e.png").axes[0].patches) == 20


def test_a_block_counts_as_one_and_synergy_is_shared():
    table = pd.DataFrame({"up": A > 0, "down": A <= 0, "other": B > 0, "luck": F})
    found = explain(table, (A > 0) ^ (B > 0), blocks={"side": ["up", "down"]})
    assert found.shapley.to_dict() == pytest.approx(
        {"side": HALF, "other": HALF, "luck": 0}, abs=0.01
    )
    assert found.alone.max() < 0.01 and found.unique["side"] == pytest.approx(2 * HALF, abs=0.01)


def test_noise_explains_nothing():
    found = explain(np.c_[A, B], E)
    assert (
        found.attrs["mi"] < 0.002
        and (found.shapley_low == 0).all()
        and (found.shapley_high > 0).all()
    )


@pytest.mark.parametrize("name", ["two-readings", "suppressor", "xor", "and"])
def test_known_decompositions(name):
    *sides, truth = known.decompositions(4000, np.random.default_rng(0))[name]
    found = decompose(*map(np.exp, sides))
    assert list(found.index) == ["redundant", "unique_a", "unique_b", "synergy"]
    assert list(found.mi) == pytest.approx(truth, abs=0.03)
    assert (found.low <= found.mi).all() and (found.mi <= found.high).all()


@pytest.mark.parametrize("family", ["gaussian", "student", "uniform", "mixture", "labels"])
def test_entropy_and_total_correlation(family):
    x, joint, total = known.with_entropy(family, 3000, 2, np.random.default_rng(0))
    found = entropy(x)
    assert (
        found.value == pytest.approx(joint, abs=0.07)
        and found.interval[0] < joint < found.interval[1]
    )
    assert found.is_differential == (family != "labels") == ("differential" in str(found))
    assert float(total_correlation(x)) == pytest.approx(total, abs=0.03)


@pytest.mark.parametrize("mean", [3, 3000])
def test_counts_have_shannons_entropy(mean):
    found = entropy(np.random.default_rng(0).poisson(mean, 1000))
    truth = stats.entropy(stats.poisson(mean).pmf(np.arange(5000)))
    assert found.value == pytest.approx(truth, abs=0.06) and not found.is_differential


def test_conditional_entropy_and_o_information():
    assert float(entropy(A + 0.1 * E, given=A)) == pytest.approx(
        stats.norm(0, 0.1).entropy(), abs=0.05
    )
    echoes = np.c_[A + B, A + C, A + E]
    # For three columns it is I(a; b) − I(a; b | c), with correlations of 1/2 and 1/3.
    truth = (np.log1p(-1 / 9) - np.log1p(-1 / 4)) / 2
    low, high = o_information(echoes).interval
    assert 0 < low < truth < high


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: rank_features(TABLE, "y", given="y"), "names the target"),
        (lambda: rank_features(TABLE, "y", given="agee"), "Did you mean 'age'"),
        (lambda: rank_features(TABLE, "y", given=A[1:]), "lengths differ"),
        (lambda: rank_features(TABLE, "y", given=np.where(A > 2, np.nan, A)), "missing"),
        (lambda: compare([A, B], E), "by name"),
        (lambda: compare({"a": A, "b": B[1:]}, E), "b has 1,999"),
        (lambda: explain(TABLE, "y", blocks={"p": ["age"], "q": ["age"]}), "twice"),
        (lambda: explain(TABLE, "y", blocks={"luck": ["age"]}), "named 'luck'"),
        (lambda: explain(TABLE, E[1:]), "lengths differ"),
        (lambda: o_information(TABLE[["age", "y"]]), "3 to 64 columns"),
        (lambda: entropy([1.0, np.nan] * 50), "missing"),
    ],
)
def test_bad_input_names_its_cause(ask, cause):
    with pytest.raises(InputError, match=cause):
        ask()


def test_the_heat_map_puts_dependent_columns_side_by_side():
    table = pd.DataFrame({"a1": A, "b1": B, "a2": A + E / 3, "b2": B + F / 3})
    labels = [
        label.get_text()[0]
        for label in plots.pairwise(pairwise_mi(table)).axes[0].get_xticklabels()
    ]
    assert len(list(itertools.groupby(labels))) == 2


def test_the_winner_does_not_appear_to_lose():
    scores = estimate_mi(A[:500], A[:500] ** 2 + E[:500]).plot().axes[2]
    labels = [label.get_text() for label in scores.get_yticklabels()]
    assert (
        len(set(labels)) == len(labels) > 1 and scores.collections[0].get_offsets()[:, 0].max() == 0
    )


def test_an_exact_relation_given_other_columns_is_unbounded():
    with pytest.warns(UserWarning, match="unbounded"):
        assert np.isinf(rank_features(np.c_[B, C], A + B, given=A).mi[0])


def test_noise_columns_tell_nothing_alone():
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.integers(4, size=(2000, 6))).add_prefix("noise")
    found = explain(noise.assign(cause=A), np.exp(A + E).round(1))
    assert found.alone.drop("cause").max() < 0.01 and found.alone_low["cause"] > 0.2
    assert found.alone_low.drop("cause").max() < 0.001


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("names", [["a", "copy"], ["copy", "a"]])
def test_equal_shares_keep_the_tables_order(names, seed):
    a, b, c, noise = np.random.default_rng(seed).normal(size=(4, 2000))
    table = pd.DataFrame({**dict.fromkeys(names, a), "b": b, "c": c})
    assert list(explain(table, a + b + noise).index) == ["b", *names, "c"]


def test_shares_among_more_players_than_an_integer_can_count_the_coalitions_of():
    rng = np.random.default_rng(0)
    worths, drawn = rng.random(80), shapley.sampled(80, rng)
    masks = np.array([next(drawn) for _ in range(300)])
    values = np.r_[masks @ worths, worths.sum()]
    assert shapley.factors(masks, is_sample=True) @ values == pytest.approx(worths)


def test_a_worth_that_follows_the_size_alone_adds_no_noise_to_sampled_shares():
    own, drawn = (rng := np.random.default_rng(0)).random(60) / 50, shapley.sampled(60, rng)
    masks = np.array([next(drawn) for _ in range(200)])
    sizes = np.r_[masks.sum(axis=1), 60]
    values = np.r_[masks @ own, own.sum()] + np.log1p(sizes / 4) / 2
    exact = own + np.log1p(15) / 2 / 60
    assert shapley.factors(masks, is_sample=True) @ values == pytest.approx(exact, abs=5e-4)
