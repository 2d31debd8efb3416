import itertools

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from mienf_tf import InputError, MISelector

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = np.random.default_rng(0).normal(size=(1000, 30))
E = np.random.default_rng(1).normal(size=(4, 1000))


def chosen(table, target, **options):
    return MISelector(**options).fit(table, target).get_support(indices=True).tolist()


def test_copies_are_passed_over_and_gains_have_their_closed_form(tmp_path):
    table = pd.DataFrame(X[:, :10], columns=list("abcdefghij"))
    table = table.assign(copy=table.a + 0.3 * E[1], name=[f"n{row}" for row in range(1000)])
    selector = MISelector().set_output(transform="pandas").fit(table, 2 * table.a + table.b + E[0])
    steps, gains = selector.steps_, np.log([6 / 2, 2 / 1]) / 2
    assert list(steps.index) == list(selector.transform(table)) == ["a", "b"]
    assert np.all((steps.gain_low < gains) & (gains < steps.gain_high) & (steps.gain_low > 0.25))
    assert steps.mi.to_numpy() == pytest.approx(steps.gain.cumsum())
    assert len(selector.plot(tmp_path / "steps.png").axes[0].patches) == 2


def test_a_pair_that_matters_only_together_is_found():
    assert chosen(X, np.where(X[:, 4] * X[:, 17] + 0.3 * E[0] > 0, "yes", "no")) == [4, 17]


def test_a_stand_in_for_two_columns_is_dropped():
    table = np.c_[X[:, :5], X[:, 0] + X[:, 1] + 0.6 * E[1]]
    assert chosen(table, X[:, 0] + X[:, 1] + 0.5 * E[0]) == [0, 1]
    assert chosen(table, X[:, 0] + X[:, 1] + 0.5 * E[0], n_features_to_select=1) == [5]


def test_noise_yields_nothing():
    assert [chosen(X, noise) for noise in (*E, *(E > 0))] == [[]] * 8


def test_noise_yields_nothing_in_19_runs_of_20():
    noises = np.random.default_rng(1).normal(size=(20, 1000))
    assert sum(bool(chosen(X, noise)) for noise in (*noises, *(noises > 0))) <= 2


def test_words_and_gaps():
    table = pd.DataFrame({"word": np.where(X[:, 0] > 0, "a", "b"), "gappy": X[:, 1], "idle": E[2]})
    target = 2 * (X[:, 0] > 0) + X[:, 1] + E[0]
    table.loc[::10, "gappy"] = np.nan
    assert chosen(table, target, missing="drop") == [0, 1]
    with pytest.raises(InputError, match="gappy"):
        chosen(table, target)
    with pytest.raises(InputError, match="count from 1 to 30"):
        chosen(X, target, n_features_to_select=31)


def test_a_grid_search_finds_the_count():
    search = GridSearchCV(
        make_pipeline(MISelector(), LinearRegression()),
        {"miselector__n_features_to_select": [1, 2]},
        cv=2,
    ).fit(X[:, :6], X[:, 2] + X[:, 5] + E[0])
    assert search.best_estimator_[:-1].get_feature_names_out().tolist() == ["x2", "x5"]


def test_scikit_learns_own_checks():
    reason = "These are sampling weights: a row of weight 2 is less evidence than two rows."
    unlike = {f"check_sample_weight_equivalence_on_{k}_data": reason for k in ("dense", "sparse")}
    outcomes = check_estimator(MISelector(), on_fail=None, expected_failed_checks=unlike)
    failed = {
        each["check_name"]: each["exception"] for each in outcomes if each["status"] == "failed"
    }
    assert len(outcomes) > 40 and failed == {}


def test_class_numbers_in_no_order_and_a_target_that_names_rows():
    classes = np.array([0, 3, 2, 1])[2 * (X[:, 0] + E[0] / 3 > 0) + (X[:, 1] + E[1] / 3 > 0)]
    assert chosen(X[:, :8], classes) == [0, 1]
    with pytest.raises(InputError, match="identifier"):
        chosen(pd.DataFrame(X), [f"n{row}" for row in range(1000)])


def test_a_doubt_about_row_order_warns_and_does_not_veto():
    label = np.repeat([0, 1, 0, 1, 1, 0], 50)
    size = np.repeat([0, 3, 1], 100) + 4 * label + E[0, :300]
    with pytest.warns(UserWarning, match="serial_dependence"):
        assert chosen(np.c_[X[:300, 0], size], label) == [1]


def test_columns_that_matter_only_all_together_are_found():
    """The rule of the second MONK's problem: exactly two of six columns have their first value."""
    table = np.array(list(itertools.product(*map(range, (3, 3, 2, 3, 4, 2)))))
    selector = MISelector().fit(table, (table == 0).sum(axis=1) == 2)
    assert selector.support_.all() and selector.steps_.mi.iloc[-1] == pytest.approx(0.633, abs=0.03)


def test_kept_columns_come_first_and_stay():
    table = pd.DataFrame(X[:, :5], columns=list("abcde")).assign(copy=X[:, 0] + 0.01 * E[1])
    steps = MISelector(keep=["e", "copy"]).fit(table, X[:, 0] + X[:, 1] + E[0]).steps_
    assert list(steps.index) == ["e", "copy", "b"] and steps.gain["e"] < 0.01
    with pytest.raises(InputError, match="only 1"):
        MISelector(1, keep=["a", "b"]).fit(table, E[0])


def test_several_targets():
    assert chosen(X[:, :8], np.c_[X[:, 1] + E[0], X[:, 6] + E[1] > 0]) == [1, 6]


def test_an_exact_relation_ends_the_selection():
    steps = MISelector().fit(X[:, :5], X[:, 1] - 2 * X[:, 3]).steps_
    assert list(steps.index) == [3, 1] and np.isinf(steps.mi).tolist() == [False, True]
