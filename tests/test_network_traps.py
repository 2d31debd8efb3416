"""Tables and series on which a plain search for links goes wrong, and what a user may know."""

import numpy as np
import pandas as pd
import pytest

from experiments.harness.textbook import partial_correlation
from experiments.tasks import graphs
from mienf_tf import infer_network, plots, transfer_entropy

A, B, C, D, E = np.random.default_rng(0).normal(size=(5, 1000))
TABLE = pd.DataFrame({"a": A, "b": B - A, "c": (B - A) ** 2 + C, "d": D, "e": D + E})


def pairs(found):
    return {"".join(sorted(pair)) for pair in zip(found.source, found.target, strict=True)}


def test_faint_lines_are_found_about_as_often_as_by_partial_correlation():
    ours = theirs = 0
    for seed in range(6):
        noise = np.random.default_rng(seed).normal(size=(8, 300))
        for k in range(1, 8):
            noise[k] += 0.19 * noise[k - 1]
        table, true = pd.DataFrame(noise.T), {frozenset([k, k + 1]) for k in range(7)}
        found = infer_network(table)
        ours += len(true & set(map(frozenset, zip(found.source, found.target, strict=True))))
        theirs += len(true & partial_correlation(table))
    assert ours >= 0.85 * theirs > 10


def test_a_doubt_about_the_order_marks_links_and_hides_none():
    rng, batch = np.random.default_rng(0), np.repeat(np.arange(6), 250)
    a, b, c, d = rng.normal(size=(4, 1500))
    a, b = np.array([[0, 2, -1, 1, -2, 0.5], [1, 1, -2, -1, 0, 1]])[:, batch] + [a, b]
    with pytest.warns(UserWarning, match="serial_dependence"):
        found = infer_network(pd.DataFrame({"a": a, "b": b, "c": c, "d": c + d}))
    assert found.set_index("source").warnings.to_dict() == {"a": "serial_dependence", "c": ""}


@pytest.mark.parametrize(("seed", "effect"), [(6, 0.0), (7, 0.0), (8, 0.0), (6, 0.2)])
def test_a_groups_own_level_is_no_link(seed, effect):
    rng, person = np.random.default_rng(seed), np.repeat(np.arange(40), 56)
    level = rng.normal(size=(40, 1)) + 0.4 * rng.normal(size=(40, 3))
    table = pd.DataFrame(level[person] + rng.normal(size=(2240, 3)), columns=list("abc"))
    table["b"] += effect * table.a.shift(fill_value=0)
    assert pairs(infer_network(table, lags=2, groups=person)) == ({"ab"} if effect else set())


def test_dummies_hide_no_link():
    mode = np.random.default_rng(0).integers(3, size=1000)
    table = pd.get_dummies(pd.Series(np.array(list("abc"))[mode]))
    with pytest.warns(UserWarning, match="determine each other.*'a', 'b'.*'c'"):
        found = infer_network(table.assign(m=np.array([2.0, 0, 4])[mode] + A, n=B))
    outside = found[found.warnings != "determined"]
    assert found.attrs["determined"] == [list("abc")] and set(outside.target) == {"m"}


@pytest.mark.parametrize(
    "columns",
    [
        {"a": A, "b": 1.8 * A + 32, "c": A + 273},
        {"a": A, "b": np.exp(A), "c": (1.8 * A).round(3)},
        {"a": A, "b": B, "c": A + B},
        {"a": A > 0.5, "b": B > 0.5, "c": (A > 0.5) | (B > 0.5)},
    ],
    ids=["units", "scales", "total", "or"],
)
def test_columns_that_determine_each_other_count_as_one(columns):
    table = pd.DataFrame(columns | {"y": columns["c"] + C, "z": D})
    with pytest.warns(UserWarning, match="determine each other"):
        found = infer_network(table)
    assert found.attrs["determined"] == [list("abc")]
    assert {*found.source, *found.target} == set("abcy") and len(found) == 3


def test_growing_series_get_a_warning_that_says_what_to_do():
    x, noise = np.zeros((1000, 4)), np.random.default_rng(4).normal(size=(1000, 4))
    for t in range(3, 1000):
        (a, b, c, d), before = x[t - 1], x[t - 2]
        drives = 0.75 * a - 0.7 * b, 0.7 * b + 0.42 * before[0] + 0.6 * d, 0.4 * c + before[1] / 2
        x[t] = noise[t] + [*drives, d / 2]
    with pytest.warns(UserWarning, match="not_stationary.*logarithms"):
        found = infer_network(pd.DataFrame(x, columns=list("abcd")), lags=4)
    assert found.warnings.str.contains("not_stationary").all() and not found.attrs["determined"]


def test_a_shared_trend_is_no_link():
    time = np.linspace(0, 8, 1000)
    assert infer_network(pd.DataFrame({"a": time + A, "b": time + B, "c": C - time}), lags=3).empty


def test_a_cointegrated_links_mi_is_its_transfer_entropy():
    steps, noise = np.random.default_rng(5).normal(size=(2, 1500))
    x = steps.cumsum()
    y = 1 + 2 * np.r_[0, x[:-1]] + noise
    (link,) = infer_network(pd.DataFrame({"x": x, "y": y}), lags=3).itertuples()
    assert link.low < 0.881 < link.high and link.sign == 1
    assert link.mi == pytest.approx(transfer_entropy(x, y, effort="fast").mi, abs=0.06)


def test_rare_spikes():
    table, true = graphs.spike_trains(0.005, 6, 10_000, np.random.default_rng(1))
    found = infer_network(table, lags=5)
    assert set(zip(found.source, found.target, found.lag, strict=True)) == true != set()
    assert (found.sign == 1).all()


def test_signs_and_their_colours():
    found = infer_network(TABLE)
    assert found.set_index("source").sign.to_dict() == {"a": -1, "b": 0, "d": 1}
    figure = plots.network(found)
    assert len({arrow.get_edgecolor() for arrow in figure.axes[0].patches}) == 3
    assert len(figure.legends[0].get_texts()) == 3


def test_what_the_user_knows():
    assert pairs(infer_network(TABLE, targets=["a", "e"])) == {"ab", "de"}
    found = infer_network(TABLE, required=[("e", "a")], forbidden=[("e", "d")])
    assert pairs(found) == {"ab", "bc", "ae"}
    assert found.q_value.iloc[-1] > 0.05 and found.mi.iloc[-1] < 0.01


def test_what_the_user_knows_of_series():
    table = pd.DataFrame({"a": A, "b": np.roll(A, 1) + B, "c": np.roll(A, 2) + C, "d": D})
    assert pairs(infer_network(table, lags=2, targets="c")) == {"ac"}
    found = infer_network(table, lags=2, required=[("d", "a")], forbidden=[("a", "b"), ("c", "a")])
    assert set(zip(found.source, found.target, strict=True)) == {("a", "c"), ("d", "a")}


@pytest.mark.parametrize("lags", [None, 1])
def test_out_of_time_links_are_partial_correlations(lags):
    table = pd.DataFrame({"a": A, "b": np.roll(A, lags or 0) + B, "c": C})
    with pytest.warns(UserWarning, match="cut_short|time_limit"):
        (link,) = infer_network(table, lags=lags, time_limit=1e-6).itertuples()
    assert link.low < np.log(2) / 2 < link.high and (link.sign, link.warnings) == (1, "cut_short")


def test_a_links_mi_is_given_all_other_columns():
    table = pd.DataFrame({"a": A, "b": A + B, "c": A + B + C / 2})
    precision = np.linalg.inv([[1, 1, 1], [1, 2, 2], [1, 2, 2.25]])
    link = infer_network(table).set_index("source").loc["a"]
    truth = -np.log1p(-(precision[0, 1] ** 2) / precision[0, 0] / precision[1, 1]) / 2
    assert link.low < truth < link.high < 0.2
