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
    outcomes = check_estimator(MISelector(), on_fail=None)
    failed = {own["check_name"]: own["exception"] for own in outcomes if own["status"] == "failed"}
    assert len(outcomes) > 40 and failed == {}


def test_class_numbers_in_no_order_and_a_target_that_names_rows():
    classes = np.array([0, 3, 2, 1])[2 * (X[:, 0] + E[0] / 3 > 0) + (X[:, 1] + E[1] / 3 > 0)]
    assert chosen(X[:, :8], classes) == [0, 1]
    with pytest.raises(InputError, match="identifier"):
        chosen(pd.DataFrame(X), [f"n{row}" for row in range(1000)])


def test_a_doubt_about_row_order_warns_and_does_not_veto():
    label = np.arange(300) % 2
    size = np.repeat([0, 3, 1], 100) + 2 * label + E[0, :300]
    with pytest.warns(UserWarning, match="serial_dependence"):
        assert chosen(np.c_[X[:300, 0], size], label) == [1]
